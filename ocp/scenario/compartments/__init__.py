"""`model: compartments`: its keys, its tables, and the way from a model back to a file."""
