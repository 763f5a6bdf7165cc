"""Planning a sweep, and running it in memory, to a file or on a cluster."""
