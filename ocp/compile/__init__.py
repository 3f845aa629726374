"""A model as a system for the solver: its symbolic form and its native kernels."""
