"""The best design under constraints, for each case."""
