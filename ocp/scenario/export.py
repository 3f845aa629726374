"""A scenario and its tables as the files of one folder."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp.errors import ScenarioError
from ocp.scenario.parsing.document import write_document
from ocp.scenario.parsing.sizes import MAX_TABLE_BYTES

_LARGEST_INLINE = 50  # regions; a larger matrix goes to a table, which is far quicker to write and read than YAML
_MATRIX_KEYS = ("weights", "flows", "susceptible", "infectious", "matrices")


def export_files(data: Mapping[str, Any], tables: Mapping[str, bytes]) -> dict[str, bytes]:
    folder = _Folder(tables, decimal=data.get("travel", {}).get("decimal", "."))
    document = folder.with_files_moved(data)
    if isinstance(data.get("contacts"), str):
        document["contacts"] = folder.moved(data["contacts"], "contacts")
    if "travel" in data:
        travel = data["travel"].items()
        document["travel"] = {key: folder.moved(value, key) if key in _MATRIX_KEYS else value for key, value in travel}
    return {"scenario.yaml": write_document(document), **folder.files}


class _Folder:
    def __init__(self, tables: Mapping[str, bytes], decimal: str) -> None:
        self.tables, self.decimal = tables, decimal
        self.files: dict[str, bytes] = {}

    def with_files_moved(self, value: Any) -> Any:
        """A copy in which each key `file` names its table under inputs/."""
        if isinstance(value, list):
            return [self.with_files_moved(item) for item in value]
        if not isinstance(value, Mapping):
            return value
        return {
            key: self.moved(item, key) if key == "file" and str(item) in self.tables else self.with_files_moved(item)
            for key, item in value.items()
        }

    def moved(self, value: Any, key: str) -> Any:
        """The value of a key, with its tables put under inputs/."""
        if isinstance(value, dict):
            return {status: self.moved(item, f"{key}_{status}") for status, item in value.items()}
        if isinstance(value, str):
            return self.add(value.rpartition("/")[2], self.tables[value])
        if isinstance(value, np.ndarray) and len(value) > _LARGEST_INLINE:
            return self.add(f"{key}.txt", self.matrix_text(value))
        return value

    def add(self, name: str, content: bytes) -> str:
        name = re.sub(r"[^\w.-]", "_", name)
        path, copy = f"inputs/{name}", 1
        # Names that differ only in case are one file on Windows and macOS.
        while self.files.get(path) != content and path.casefold() in map(str.casefold, self.files):
            copy += 1
            path = f"inputs/{copy}_{name}"
        self.files[path] = content
        return path

    def matrix_text(self, matrix: np.ndarray) -> bytes:
        text = io.StringIO()
        for row in matrix.tolist():
            # An exponent on every number keeps 1.234 from looking like a thousand and more.
            cells = ("0" if cell == "0.0" else cell if "e" in cell else cell + "e0" for cell in map(repr, row))
            text.write("\t".join(cells).replace(".", self.decimal) + "\n")
            if text.tell() > MAX_TABLE_BYTES:
                raise ScenarioError(
                    "travel: this matrix is too large to save as a table. Round it, or drop small entries."
                )
        return text.getvalue().encode()
