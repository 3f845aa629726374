"""Values by region, on the outlines of the key `map`."""
