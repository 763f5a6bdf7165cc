"""The searches for a fit's least loss."""
