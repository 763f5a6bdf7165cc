"""The files that a study writes: tables, documents and checkpoints."""
