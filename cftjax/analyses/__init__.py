"""Analyses: their declarations, the catalogue, and one module per subject."""
