"""The scenario files of the three built-in models."""
