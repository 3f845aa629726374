"""A compartment model as a system, derived from its expression graph."""
