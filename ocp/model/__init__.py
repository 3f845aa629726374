"""Models as data: what a user states, before anything is compiled or solved."""
