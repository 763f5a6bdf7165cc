"""Earthquake records as they are published: PEER, K-NET and KiK-net, JMA, and plain columns."""

from cftjax.io.records.reading import read_record
from cftjax.io.records.units import acceleration_factor

__all__ = ["acceleration_factor", "read_record"]
