"""Better multipliers for the path constraints. Any that satisfy the conditions prove them."""
