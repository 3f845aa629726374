"""Expressions as text: the parser, the functions of compartment models, and the way back to text."""
