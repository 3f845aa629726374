"""Direct collocation, solved by IPOPT."""
