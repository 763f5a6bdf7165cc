"""The strength of a filled tube by three design codes, which share one interface."""
