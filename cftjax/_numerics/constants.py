"""Constants that code without JAX needs too."""

GRAVITY = 9806.65  # mm/s²
