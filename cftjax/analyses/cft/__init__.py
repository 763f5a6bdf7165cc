"""Filled tubes: their sections and columns, by fibres and by the codes."""
