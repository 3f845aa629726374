"""The epidemic model, its cost, and the paper's equation and search."""
