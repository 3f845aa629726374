"""Which keys a scenario has, by its model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ocp.scenario.compartments.schema import COMPARTMENTS
from ocp.scenario.parsing.places import Place, shown, suggestion
from ocp.scenario.parsing.shapes import Choice, Keys, Number
from ocp.scenario.schema import CUSTOM, EPIDEMIC, EPIDEMIC_MODELS, FORMAT

_MODELS = Choice(*EPIDEMIC_MODELS, "compartments", "custom")
_OWN_KEYS = {"custom": CUSTOM, "compartments": COMPARTMENTS}


def keys_of(model: Any) -> Keys:
    return _OWN_KEYS.get(str(model).strip().lower(), EPIDEMIC)


def validate(data: Mapping[str, Any], place: Place) -> dict[str, Any]:
    """The scenario with each value in its checked form. Defaults are not filled in."""
    # The format comes first: a later one may have keys and models that would otherwise be called misspelt.
    version = data.get("format")
    if version is not None and Number(1, whole=True).check(version, place.at("format")) > FORMAT:
        raise place.at("format").error(f"this ocp reads format {FORMAT}, not {version}. Upgrade epi-ocp.")
    model = data.get("model")
    if model is None:
        return (CUSTOM if "states" in data else COMPARTMENTS if "transitions" in data else EPIDEMIC).check(data, place)
    if not _MODELS.fits(model):
        cure = suggestion(str(model), _MODELS.words)
        if re.fullmatch(r"m?s[aehqdvpr]*i[aehqdvris]*", str(model).lower()):  # such as sirs and seird
            cure += " For other compartments, edit the file that `ocp convert SCENARIO` writes for a built-in model."
        raise place.at("model").error(f"{shown(model)} is not a model. {cure}")
    return keys_of(model).check(data, place)


def json_schema() -> dict[str, Any]:
    schema = EPIDEMIC.json_schema()
    for model, keys in _OWN_KEYS.items():
        chosen = {"properties": {"model": {"const": model}}, "required": ["model"]}
        schema = {"if": chosen, "then": keys.json_schema(), "else": schema}
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "ocp scenario", **schema}
