"""Switching-time optimisation of bang-bang policies."""
