"""From the labels in a travel table to the scenario's regions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ocp.scenario.parsing.shapes import as_name


class Labels:
    """Letter case does not matter, except between regions that differ in nothing else."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: region for region, name in enumerate(names)}
        forms = Counter(name.casefold() for name in names)
        self._folded = {name.casefold(): region for name, region in self._exact.items() if forms[name.casefold()] == 1}

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, label: str) -> bool:
        return self.region(label) >= 0

    def region(self, label: str) -> int:
        """The region's number, or -1."""
        name = as_name(label)
        return self._exact.get(name, self._folded.get(name.casefold(), -1))

    def count(self, cells: Iterable[str]) -> int:
        """How many different regions these cells name."""
        return len({self.region(cell) for cell in set(cells)} - {-1})
