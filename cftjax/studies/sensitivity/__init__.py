"""Sensitivity: which inputs an output depends on, near one point and over their ranges."""
