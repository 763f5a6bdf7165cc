"""Users' tables as they come: ``open_table`` reads cells, and ``reader`` makes numbers."""
