"""Prints the JSON Schema of scenario files: python -m ocp.scenario > docs/scenario.schema.json"""

import json

from ocp.scenario.formats import json_schema

print(json.dumps(json_schema(), indent=1))
