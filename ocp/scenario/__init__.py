"""Files in: scenarios, their tables and their expressions."""

from typing import TYPE_CHECKING, Any

from ocp.scenario.loading import Scenario, load
from ocp.scenario.parsing.document import parse_value

if TYPE_CHECKING:
    from ocp.scenario.tables.table import Table, read_table

__all__ = ["Scenario", "Table", "load", "parse_value", "read_table"]


def __getattr__(name: str) -> Any:
    # The table readers load on first use, so that scenarios without tables start sooner.
    if name in ("Table", "read_table"):
        from ocp.scenario.tables import table

        return getattr(table, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
