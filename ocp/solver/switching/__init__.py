"""Switching-time optimisation: with the arcs of a bang-bang policy fixed, its switch times are the variables.

See Kaya and Noakes (2003), and Maurer, Buskens, Kim and Kaya (2005).
"""
