"""Earthquake records: PEER, K-NET and KiK-net, JMA, ESM, CSMIP, USGS SMC, and plain numbers."""

from cftjax.io.records.reading import read_record
from cftjax.io.units import acceleration_factor

__all__ = ["acceleration_factor", "read_record"]
