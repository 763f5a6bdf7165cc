"""Pytrees, array types, safe extremes, and what XLA still needs."""
