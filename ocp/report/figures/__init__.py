"""The pictures. Importing any module here imports Matplotlib."""
