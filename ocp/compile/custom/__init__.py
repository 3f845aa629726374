"""A user's own problem as a system."""

from ocp.compile.custom.system import custom_system

__all__ = ["custom_system"]
