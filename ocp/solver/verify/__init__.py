"""The checks of a candidate. Only they may call it optimal."""
