"""Direct single shooting: controls on a grid, with the states eliminated."""
