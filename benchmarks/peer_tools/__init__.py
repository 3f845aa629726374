"""The peers' side of peers.py. It runs in their own environment, so nothing here imports ocp."""
