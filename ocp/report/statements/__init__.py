"""What the verdict and the report both say: the answer, and how it stands to other policies."""
