"""What is said of an epidemic model's trajectory: its totals, warnings, supplies and parameters."""
