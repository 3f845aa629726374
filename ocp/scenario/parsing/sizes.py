"""Limits on the size of input: well above real use, and low enough to refuse before memory runs out."""

from ocp.model.builder import MAX_GROUPS as MAX_GROUPS
from ocp.model.builder import MAX_HORIZON as MAX_HORIZON
from ocp.model.builder import MAX_REGIONS as MAX_REGIONS
from ocp.model.expressions.parser import MAX_EXPRESSION_DEPTH as MAX_EXPRESSION_DEPTH
from ocp.model.expressions.parser import MAX_EXPRESSION_LENGTH as MAX_EXPRESSION_LENGTH
from ocp.model.expressions.parser import MAX_POWER as MAX_POWER

MAX_NUMBER = 1e30  # of any rate, price or head count, so that their products stay finite

MAX_SCENARIO_BYTES = 32_000_000
MAX_KEYS = 200_000
MAX_NESTING = 20
MAX_VALUES = 2_000_000  # in a scenario file, counting an alias as all that it stands for

MAX_TABLE_BYTES = 128_000_000  # after unpacking
MAX_ROWS = 2_000_000
MAX_CELLS = 17_000_000

MAX_NAMES = 2_000  # of states, and likewise of controls, parameters and constraints
MAX_DEFINITIONS = 100_000
