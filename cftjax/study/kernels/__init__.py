"""A function of one case, compiled for chunks and run over any number of cases."""
