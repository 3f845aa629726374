"""What the solver found, in the terms of the user's scenario."""
