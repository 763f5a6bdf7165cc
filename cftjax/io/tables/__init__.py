"""Users' tables as they come.

A table is read in two steps. ``opening`` turns a file into a ``Sheet`` of cells as they were typed.
``reader`` then finds the wanted columns in the sheet, and converts them to numbers.
"""
