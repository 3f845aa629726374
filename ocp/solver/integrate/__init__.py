"""Integration of states and costates by explicit Runge-Kutta methods."""
