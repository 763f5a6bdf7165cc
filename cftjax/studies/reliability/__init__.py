"""Probabilities of failure, and the resistance factors that reach a target."""
