"""A custom problem in an equivalent form that suits the solver, and the way back to the form that the user stated."""
