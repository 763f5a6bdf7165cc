"""Running a planned sweep: on which devices, in what precision, in batches, to files."""
