"""Users' tables as they come: ``open_table`` reads cells, and ``quantities`` makes numbers."""
