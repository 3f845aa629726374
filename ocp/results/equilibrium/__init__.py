"""Open-loop Nash equilibria, in which each region chooses its own controls and pays its own costs."""
