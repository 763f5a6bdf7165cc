"""Plane frames: elements, assembly, sizing, and static and dynamic stepping."""
