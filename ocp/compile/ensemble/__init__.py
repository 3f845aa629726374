"""Several systems that share their controls, as one system."""
