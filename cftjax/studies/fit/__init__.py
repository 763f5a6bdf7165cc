"""Calibration: fitting a function, a formula or an analysis to a table."""
