"""`ocp init`."""

import os
import shlex
from pathlib import Path

from ocp.cli.status import BAD_INPUT, SUCCESS
from ocp.cli.streams import write_message, write_output
from ocp.errors import ScenarioError
from ocp.interrupts import uninterrupted
from ocp.results.folder.files import unwritable
from ocp.scenario.examples import example_files, example_names


def init(example: str, out: Path, list_only: bool) -> int:
    if list_only:
        write_output("".join(f"{name}\n" for name in example_names()))
        return SUCCESS
    try:
        files = {out / path: content for path, content in example_files(example).items()}
        create(files)
    except ScenarioError as error:
        write_message(f"{error}\n")
        return BAD_INPUT
    paths = [str(path) for path in files]
    write_output(f"Wrote {', '.join(paths)}. Solve it with: ocp run {shlex.quote(paths[0])}\n")
    return SUCCESS


def create(files: dict[Path, bytes]) -> None:
    for path in files:
        if os.path.lexists(path):
            raise ScenarioError(f"{path}: this already exists. Move it, or choose another folder with --out.")
    with uninterrupted():
        for path, content in files.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as file:
                    file.write(content)
            except OSError as error:
                raise unwritable(path, error) from error
