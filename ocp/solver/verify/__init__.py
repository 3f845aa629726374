"""Verification of a candidate against the optimality conditions. Nothing else may declare it optimal."""
