"""Files in: scenarios, their tables and their expressions."""

from ocp.scenario.document import parse_value
from ocp.scenario.loading import Scenario, load
from ocp.scenario.tables import Table, read_table

__all__ = ["Scenario", "Table", "load", "parse_value", "read_table"]
