"""From the labels in files and tables to a model's groups."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.scenario.parsing.places import Place, listed, shown
from ocp.scenario.parsing.shapes import as_name


class Groups:
    """Letter case, spaces and the kind of dash do not matter, except between groups that differ in nothing else."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        forms = Counter(map(_form, names))
        self._exact = {name: index for index, name in enumerate(names)}
        self._alike = {_form(name): index for name, index in self._exact.items() if forms[_form(name)] == 1}

    def __len__(self) -> int:
        return len(self.names)

    def find(self, label: str) -> int | None:
        return self._exact[label] if label in self._exact else self._alike.get(_form(label))

    def index(self, label: str, place: Place) -> int:
        index = self.find(label)
        if index is None:
            raise place.error(f"{shown(label)} is not a group. Use {listed(self.names, 20)}, or change groups.")
        return index

    def fill(self, values: Array, given: Any, place: Place) -> None:
        """Write a number, a list with one for each group, or a mapping of some groups into `values`."""
        if isinstance(given, float):
            values[:] = given
        elif not self.names:
            raise place.error("this has values by group, and the model has no groups. Give one number, or add groups.")
        elif isinstance(given, list):
            if len(given) != len(self):
                raise place.error(f"{len(given)} numbers do not fit {len(self)} groups. Give one for each group.")
            values[:] = given
        else:
            for label, value in given.items():
                values[self._exact[label] if label in self._exact else self.index(label, place.at(label))] = value

    def lacking(self, values: Array) -> str:
        """The groups whose value is NaN, in words."""
        return listed(
            shown(self.names[index]) if self.names else "it" for index in np.flatnonzero(np.isnan(values)).tolist()
        )


def _form(label: str) -> str:
    return re.sub("[\u2010-\u2015\u2212]", "-", as_name(label).casefold().replace(" ", ""))
