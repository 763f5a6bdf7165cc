"""Fragility curves, from the table of an incremental analysis."""
