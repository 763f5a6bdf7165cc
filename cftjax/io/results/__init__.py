"""The files that a study writes: tables, documents and checkpoints.

Each result is stored with its *record*, which says what the result holds and how it was made.
"""
