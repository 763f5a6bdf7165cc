"""Stress-strain laws. Stress is in MPa, and compression is positive."""

from cftjax.materials.concrete import FafitisShah, JSCEConcrete
from cftjax.materials.law import CurvedPiece, Law, LinearPiece, PowerPiece
from cftjax.materials.steel import Elastic, ElasticPlastic, JSCESteel

__all__ = [
    "CurvedPiece",
    "Elastic",
    "ElasticPlastic",
    "FafitisShah",
    "JSCEConcrete",
    "JSCESteel",
    "Law",
    "LinearPiece",
    "PowerPiece",
]
