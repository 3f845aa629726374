"""The nonlinear program of one mesh: its variables, dynamics, constraints and solution."""
