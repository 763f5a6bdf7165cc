"""Analyses that are made for a user's own section or frame."""
