"""Earthquake ground motions: records, their spectra, and an artificial one."""
