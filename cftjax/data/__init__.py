"""The papers' published numbers, each module with its citation."""
