"""`ocp convert`."""

import shlex
import sys
from pathlib import Path

from ocp.cli.example import create
from ocp.cli.status import BAD_INPUT, SUCCESS
from ocp.errors import ScenarioError
from ocp.scenario import load
from ocp.scenario.convert import convert


def write_out(file: Path, out: Path | None) -> int:
    try:
        scenario = load(file)
        for notice in scenario.notices:
            print(f"notice: {notice}", file=sys.stderr)
        folder = out or Path(f"{Path(file.name.removesuffix('.gz')).stem}_compartments")
        files = {folder / path: content for path, content in convert(scenario).items()}
        create(files)
    except ScenarioError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT
    paths = [str(path) for path in files]
    print(f"Wrote {', '.join(paths)}. Edit it, then solve it with: ocp run {shlex.quote(paths[0])}")
    return SUCCESS
