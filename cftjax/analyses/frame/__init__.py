"""Plane frames of filled tubes."""
