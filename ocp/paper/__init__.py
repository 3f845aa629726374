"""The paper's own methods, kept apart from the solver so that each can check the other."""
