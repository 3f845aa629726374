"""Initial guesses, and the local optima that coarse collocation reaches from them."""
