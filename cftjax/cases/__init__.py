"""The cases of a study: grids, distributions, samples, and the rows of a table."""
