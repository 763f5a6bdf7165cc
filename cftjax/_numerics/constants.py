"""Constants and types of arrays that code without JAX needs too."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

GRAVITY = 9806.65  # mm/s²

Floats: TypeAlias = NDArray[np.float64]
Places: TypeAlias = NDArray[np.intp]
"""Positions in an array, such as the numbers of some rows."""
