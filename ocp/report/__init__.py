"""Results for people: the verdict, the figures and the page."""
