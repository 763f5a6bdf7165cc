"""The values of ``Input.typical``: ranges in mm and MPa, wide enough for any real member.

A value outside its range is computed, with a warning that its unit may be wrong.
"""

CONCRETE_STRENGTH = (7.0, 250.0)
STEEL_STRENGTH = (100.0, 2000.0)
STEEL_MODULUS = (50_000.0, 300_000.0)
DEPTH = (40.0, 10_000.0)
WIDTH = (10.0, 30_000.0)
PLATE = (0.5, 300.0)
TUBE = (20.0, 10_000.0)
LENGTH = (50.0, 100_000.0)
CONCRETE_MODULUS = (5_000.0, 80_000.0)
