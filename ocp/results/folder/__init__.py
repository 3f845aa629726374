"""The result folder: its data files, and how they are written and read back."""
