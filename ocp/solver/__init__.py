"""The steps of a solve. Nothing here knows of epidemics, files or terminals."""
