"""Helpers for arrays and pytrees, which know nothing of mechanics."""
