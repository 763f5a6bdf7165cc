"""The analyses that any section has."""
