"""The `travel` block as matrices of weights."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place, shown
from ocp.structs import struct

if TYPE_CHECKING:
    from ocp.scenario.tables.travel_table import Pairs

_ROW_SUM = 1e-6  # how far from 1 a row may sum: room for weights rounded to seven or more decimals
_ROUNDING = 1e-12  # a region may send away all its residents


class Travel(NamedTuple):
    weights: Array
    susceptible: tuple[Array, ...]  # for each status
    infectious: tuple[Array, ...]


def read_travel(
    block: Mapping[str, Any],
    place: Place,
    names: tuple[str, ...],
    population: Array,
    statuses: tuple[str, ...],
    inputs: Inputs,
    notices: list[str],
) -> Travel:
    reader = _Reader(block, place, names, inputs, notices)
    weights = reader.base(population)
    return Travel(weights, *(reader.stage(stage, weights, statuses) for stage in ("susceptible", "infectious")))


def read_matrices(
    block: Mapping[str, Any],
    place: Place,
    names: tuple[str, ...],
    population: Array,
    inputs: Inputs,
    notices: list[str],
) -> Iterator[tuple[str, Array]]:
    """The weights of a compartment model by name. The default ones, named "", come first."""
    reader = _Reader(block, place, names, inputs, notices)
    weights = reader.base(population)
    yield "", weights
    for name, setting in block.get("matrices", {}).items():
        del reader.distinct[1:]  # so that the caller can free each in turn
        yield name, reader.variant(setting, place.at("matrices").at(name), weights)


@struct
class _Reader:
    block: Mapping[str, Any]
    place: Place
    names: tuple[str, ...]
    inputs: Inputs
    notices: list[str]
    distinct: list[Array] = field(default_factory=list)

    def base(self, population: Array) -> Array:
        if "weights" in self.block and "flows" in self.block:
            raise self.place.at("flows").error("weights are given as well. Keep one of the two.")
        if "scale" in self.block and "weights" in self.block:
            raise self.place.at("scale").error("this multiplies flows, and weights are given. Remove it.")
        if self.block.get("where") and not self.has_table("flows", "weights"):
            raise self.place.at("where").error("this chooses rows of a table, and none is named. Remove it.")
        if "flows" in self.block:
            return self.shared(self.from_flows(population))
        if "weights" in self.block:
            return self.shared(self.checked_weights(self.block["weights"], self.place.at("weights")))
        if self.block:
            raise self.place.error("neither weights nor flows are given. Add one of the two.")
        if len(self.names) > 1:
            self.notices.append(self.place.says("not given, so nobody travels and there is nobody to test."))
        return self.shared(np.eye(len(self.names)))

    def has_table(self, *keys: str) -> bool:
        return any(isinstance(self.block.get(key), str) for key in keys)

    def stage(self, stage: str, weights: Array, statuses: tuple[str, ...]) -> tuple[Array, ...]:
        setting, place = self.block.get(stage, 1.0), self.place.at(stage)
        if not isinstance(setting, dict):
            return (self.variant(setting, place, weights),) * len(statuses)
        if setting and len(statuses) == 1:
            raise place.error("only the model seir_vaccination has values by status. Give one factor or matrix.")
        return tuple(self.variant(setting.get(status, 1.0), place.at(status), weights) for status in statuses)

    def variant(self, setting: Any, place: Place, weights: Array) -> Array:
        if not isinstance(setting, float):
            return self.shared(self.checked_weights(setting, place))
        if setting == 1:
            return weights
        away = _off_diagonal(weights) * setting
        shares = away.sum(axis=1)
        if shares.max() > 1 + _ROUNDING:
            raise place.error(
                f"the factor {setting:g} sends {shares.max():.1%} of {shown(self.names[shares.argmax()])} away. "
                f"Keep it at or below {setting / shares.max():.4g}."
            )
        return self.shared(_rest_at_home(away))

    def shared(self, matrix: Array) -> Array:
        """One object for equal matrices, which lets the model multiply by each just once."""
        for known in self.distinct:
            if np.array_equal(known, matrix):
                return known
        self.distinct.append(matrix)
        return matrix

    def from_flows(self, population: Array) -> Array:
        matrix, where = self.pairs(self.block["flows"], self.place.at("flows"), flows=True)
        flows = _off_diagonal(matrix)
        flows *= self.block.get("scale", 1.0)
        away = flows.sum(axis=1)
        for row in np.flatnonzero(away > population * (1 + _ROUNDING)).tolist():
            raise where(row, int(flows[row].argmax())).error(
                f"{away[row]:,.10g} travelers leave {shown(self.names[row])}, more than its {population[row]:,.10g} "
                "residents. Give persons away on a typical day, from where they live, or convert with travel.scale."
            )
        if 0 < flows.max() < 1:
            self.notices.append(
                self.place.at("flows").says("all are below one person. If they are shares, use weights.")
            )
        return _rest_at_home(flows / population[:, None])

    def checked_weights(self, setting: Any, place: Place) -> Array:
        matrix, where = self.pairs(setting, place, flows=False)
        sums = matrix.sum(axis=1)
        for row in np.flatnonzero(abs(sums - 1) > _ROW_SUM).tolist():
            rest = 1 - (sums[row] - matrix[row, row])
            cure = f"Make its share at home {rest:.10g}." if rest >= 0 else "Give shares here, or persons as flows."
            raise where(row, row).error(
                f"the weights of {shown(self.names[row])} sum to {sums[row]:.10g}, not 1. {cure}"
            )
        return matrix

    def pairs(self, setting: Any, place: Place, *, flows: bool) -> Pairs:
        if isinstance(setting, str):
            from ocp.scenario.tables.travel_table import read_pairs  # scenarios without tables start sooner

            content = self.inputs.read(setting, place)
            is_base = place.path[-1] in ("flows", "weights")
            return read_pairs(content, setting, self.block, self.names, self.notices, flows=flows, is_base=is_base)
        if len(setting) != len(self.names):
            size, count = len(setting), len(self.names)
            raise place.error(f"the matrix is {size} x {size}, for {count} regions. Give each a row and a column.")
        return setting.copy(), lambda row, column: place.at(row)


def _off_diagonal(matrix: Array) -> Array:
    away = matrix.copy()
    np.fill_diagonal(away, 0.0)
    return away


def _rest_at_home(away: Array) -> Array:
    np.fill_diagonal(away, np.maximum(1 - away.sum(axis=1), 0.0))
    return away
