"""Studies over many cases: sweeps, their execution, and their plots."""
