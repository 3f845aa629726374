"""Custom problems, from their files and back to them."""
