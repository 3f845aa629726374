"""Limits on the size of input: well above real use, and low enough to refuse before memory runs out."""

MAX_REGIONS = 4_000  # a travel matrix of this size takes 128 MB
MAX_HORIZON = 36_500  # days, for the epidemic models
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
MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 50
MAX_POWER = 1_000
