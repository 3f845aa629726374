"""Every key of the built-in models and of custom problems."""

from __future__ import annotations

import math

from ocp.scenario.parsing.days import Date, Day, Series, Steps
from ocp.scenario.parsing.shapes import (
    Choice,
    Constant,
    Factor,
    File,
    Flag,
    Items,
    Key,
    Keys,
    Matrix,
    Named,
    Number,
    OneOf,
    Row,
    Shape,
    Text,
)
from ocp.scenario.parsing.sizes import MAX_DEFINITIONS, MAX_HORIZON, MAX_NAMES, MAX_NUMBER, MAX_REGIONS

FORMAT = 1
EPIDEMIC_MODELS = ("sir", "seir", "seir_vaccination")
STATUSES = ("unvaccinated", "vaccinated")
CONTACTS = ("uu", "uv", "vu", "vv")

# Keys of a region that hold one number for all statuses, or a number for each.
FAMILIES = {
    "beta": CONTACTS,
    **dict.fromkeys(("sigma", "gamma", "cost.fatality_removed", "cost.fatality_infectious"), STATUSES),
}

_AMOUNT = Number()
_POSITIVE = Number(above=True)
_SHARE = Number(greatest=1)
_SIGNED = Number(least=-MAX_NUMBER)
_BOUND = Number(least=-math.inf, greatest=math.inf)
_CEILING = Number(greatest=math.inf)
_EXPRESSION = Text("an expression", keep_spaces=True)


def _by_status(shape: Shape) -> Shape:
    cures = dict.fromkeys(("steps", "file"), f"The built-in models take no series here. {_CONVERT}")
    return OneOf(shape, Keys({status: Key(shape, f"For {status} people.") for status in STATUSES}, cures))


def _control(level: Number) -> Shape:
    piece = Row({"start": Day(_AMOUNT), "end": Day(_CEILING), "level": level})
    return OneOf(level, Choice("optimize"), Items(piece, "[start, end, level] pieces", 100_000))


def _one_or_more(item: Shape, noun: str) -> OneOf:
    return OneOf(item, Items(item, noun, 100_000, may_be_empty=False))


_VALUES = _one_or_more(Text("a value"), "values")
_CONDITION = OneOf(*_VALUES.options, Keys({"not": Key(_VALUES, "The values to leave out.", required=True)}))
TABLE_OPTIONS = {
    "where": Key(
        Named(_CONDITION, "columns", MAX_NAMES, null_is_absent=True),
        "Keeps the rows that have one of these values in each column.",
    ),
    "scale": Key(Factor(), "Multiplies the populations, flows, contacts or values of a series. Default 1."),
    "decimal": Key(Choice(".", ","), "The decimal mark, where the numbers do not show it."),
    "encoding": Key(Text("the name of an encoding"), "The code page, such as cp1250, of a table that is not Unicode."),
    "sheet": Key(Text("the name of a sheet"), "The sheet to read, where a workbook has several."),
}


def series(value: Number) -> Series:
    keys = {
        "steps": Key(Steps(value), "Values by day or date. Each holds until the next."),
        "file": Key(File(), "A table with days or dates in its first column, in place of steps."),
        "column": Key(Text("the header of a column"), "Default: the one other column, or one for each region."),
    }
    return Series(Keys(keys | TABLE_OPTIONS))


def _beyond(*keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, f"The built-in models lack it. {_CONVERT}")


_CONVERT = "Run `ocp convert SCENARIO` without it, and add it to the compartments file that this writes."
_WISHES = _beyond(
    *("compartments", "groups", "contacts", "parameters", "controls", "definitions", "transitions", "constraints"),
    *("running_cost", "terminal_cost", "outcomes", "ages", "age_groups", "waning", "immunity", "omega", "births"),
    *("season", "seasonality", "variant", "variants", "strains", "distancing", "lockdown", "hospital", "mortality"),
)
_DAILY = OneOf(_CEILING, series(_AMOUNT))
_BETA = OneOf(_AMOUNT, series(_AMOUNT))
_PRICES = {
    "test": Key(_AMOUNT, "Price of testing one visitor. Default 0."),
    "positive": Key(_AMOUNT, "Added price for each infectious visitor tested. Default 0."),
    "dose": Key(_AMOUNT, "Price of vaccinating one person. Default 0."),
    "death": Key(_AMOUNT, "Price of one death. Default 0."),
    "fatality_removed": Key(_by_status(_SHARE), "Deaths for each person removed by the horizon. Default 0."),
    "fatality_infectious": Key(_by_status(_SHARE), "Deaths for each person still infected then. Default 0."),
}
_LIMITS = Keys(
    {
        "tests_per_day": Key(_DAILY, "Most tests on any day."),
        "tests_total": Key(_CEILING, "Most tests over the horizon."),
        "doses_per_day": Key(_DAILY, "Most doses on any day."),
        "doses_total": Key(_CEILING, "Most doses over the horizon."),
        "spending_total": Key(_CEILING, "Most that tests, positives and doses may cost over the horizon."),
        "infectious": Key(_DAILY, "Most people infectious at any time."),
    }
)
_BETAS = Keys({pair: Key(_BETA, "Status of the susceptible person, then the infectious one.") for pair in CONTACTS})
_INITIAL = Keys(
    {name: Key(_AMOUNT, "Persons.") for name in ("S_v", "E", "I", "R", "E_v", "I_v", "R_v")}, _beyond(*"ACDHPQV")
)

REGION = Keys(
    {
        "population": Key(_POSITIVE, "Residents, in persons."),
        "beta": Key(OneOf(*_BETA.options, _BETAS), "Transmission rate of contacts in this region, per day."),
        "R0": Key(_AMOUNT, "In place of beta, which is then R0 times the gamma of the unvaccinated."),
        "sigma": Key(_by_status(_AMOUNT), "Rate from exposed to infectious, per day."),
        "gamma": Key(_by_status(_AMOUNT), "Rate from infectious to removed, per day."),
        "initial": Key(_INITIAL, "Persons in each compartment on day 0. S takes the rest."),
        "testing": Key(_control(_SHARE), "Share of visitors tested. Default 0."),
        "max_testing": Key(_SHARE, "Greatest share of visitors tested. Default 1."),
        "test_sensitivity": Key(_SHARE, "Chance that a test finds an infectious visitor. Default 1."),
        "vaccination": Key(_control(_AMOUNT), "Rate at which susceptible people are vaccinated, per day. Default 0."),
        "max_vaccination": Key(_AMOUNT, "Greatest vaccination rate, per day. Needed to optimize it."),
        "cost": Key(Keys(_PRICES), "Prices that differ in this region."),
        "limits": Key(_LIMITS, "Limits on this region alone."),
    },
    _WISHES,
)


def _key_paths(shape: Shape, prefix: str = "") -> dict[str, Shape]:
    """Every dotted key below a shape."""
    paths: dict[str, Shape] = {}
    for option in shape.options if isinstance(shape, OneOf) else (shape,):
        for name, key in option.keys.items() if isinstance(option, Keys) else ():
            paths |= {prefix + name: key.shape, **_key_paths(key.shape, f"{prefix}{name}.")}
    return paths


REGION_PATHS = _key_paths(REGION)
REGION_COLUMNS = {path: shape for path, shape in REGION_PATHS.items() if not isinstance(shape, Keys)}


_HEADERS = _one_or_more(Text("the header of a column"), "headers")
_PADDED_ID = Keys(
    {
        "id": Key(_HEADERS, "The columns whose cells are run together.", required=True),
        "digits": Key(_one_or_more(Number(1, 30, whole=True), "numbers"), "The width of each.", required=True),
    }
)
NAME_COLUMNS = OneOf(*_HEADERS.options, _PADDED_ID)
_REGION_LIST = Items(
    Keys({"name": Key(Text(), "The region's name or id.", required=True), **REGION.keys}, _WISHES),
    "regions",
    MAX_REGIONS,
)
REGION_TABLE = Keys(
    {
        "file": Key(File(), "A table with a row for each region, relative to the scenario file.", required=True),
        "columns": Key(
            Keys(
                {
                    "name": Key(NAME_COLUMNS, "Its header, several to join by a space, or a zero-padded id."),
                    **{path: Key(_HEADERS, "Its header, or a list or pattern to sum.") for path in REGION_COLUMNS},
                }
            ),
            "The column of each key, where the headers do not say it.",
        ),
        **TABLE_OPTIONS,
        "overrides": Key(Named(REGION, "regions", MAX_REGIONS), "Keys for single regions. They win over the table."),
    }
)

_MATRIX = OneOf(Matrix(), File())
_STAGE_TRAVEL = _by_status(OneOf(_AMOUNT, Matrix(), File()))
_TRAVEL_COLUMNS = {
    "origin": Key(NAME_COLUMNS, "Where the travelers live."),
    "destination": Key(NAME_COLUMNS, "Where they go."),
    "travelers": Key(_HEADERS, "Their number, or their share in a table of weights."),
}
TRAVEL = Keys(
    {
        "weights": Key(_MATRIX, "Share of each row's residents who are in each column's region. Rows sum to 1."),
        "flows": Key(_MATRIX, "Persons away on a typical day, in place of weights. The diagonal is ignored."),
        "susceptible": Key(_STAGE_TRAVEL, "Weights of susceptible people, or a factor on their travel. Default 1."),
        "infectious": Key(_STAGE_TRAVEL, "Weights of infectious people, or a factor on their travel. Default 1."),
        "stay": Key(_POSITIVE, "The days that a visit lasts. A visitor is tested once. Default 1."),
        "columns": Key(Keys(_TRAVEL_COLUMNS), "The columns of a long table, where the headers do not say them."),
        "unknown_regions": Key(Choice("refuse", "drop"), "What to do with unlisted regions. Default refuse."),
        **TABLE_OPTIONS,
    }
)

SOLVER = Keys(
    {
        "method": Key(Choice("auto", "collocation", "condensed"), "The transcription. Default auto."),
        "optimizer": Key(Choice("ipopt", "fatrop"), "IPOPT is always used; fatrop is accepted with a notice."),
        "intervals": Key(Number(2, 100_000, whole=True), "Intervals of the first mesh."),
        "tolerance": Key(Number(0, 1, above=True, below=True), "Largest optimality gap that is called optimal."),
        "max_iterations": Key(Number(0, 10**9, whole=True), "Most iterations of any one optimisation."),
        "time_limit": Key(_POSITIVE, "Seconds after which the solve stops."),
    }
)
_HEAD = {
    "format": Key(Number(1, FORMAT, whole=True), "The version of this file format. Default 1."),
    "name": Key(Text(), "Names the result folder. Default: the file's name without its ending."),
}
_SOLVER = {"solver": Key(SOLVER, "Settings of the solver.")}
_PAYING = Key(Items(Text(), "region names", MAX_REGIONS), "Who pays. Default: those that optimise, or else all.")
_MAP = Keys(
    {
        "file": Key(File(), "A GeoJSON or TopoJSON file.", required=True),
        "id": Key(Text(), "The property that holds the regions' names.", required=True),
    }
)

EPIDEMIC = Keys(
    {
        **_HEAD,
        "model": Key(Choice(*EPIDEMIC_MODELS), "The compartments of each region.", required=True),
        "start": Key(Date(), "The date of day 0. Wherever a day is given, a date then serves too."),
        "horizon": Key(Day(Number(0, MAX_HORIZON, above=True)), "Days, or the last date.", required=True),
        "decide_every": Key(_POSITIVE, "Days for which each control is held. Default: it may change at any moment."),
        "incidence": Key(Choice("frequency", "density"), "Frequency, the default, divides beta by the population."),
        "compatriot_contacts": Key(Flag(), "Whether travelers from one region infect each other. Default true."),
        "defaults": Key(REGION, "Region keys for every region that does not give its own."),
        "regions": Key(OneOf(_REGION_LIST, REGION_TABLE), "A list of regions, or a table of them.", required=True),
        "travel": Key(TRAVEL, "Who is where on a typical day. Default: nobody travels."),
        "cost": Key(Keys({**_PRICES, "regions": _PAYING}), "Prices, in any one currency.", required=True),
        "limits": Key(_LIMITS, "Limits on the sum over the paying regions."),
        "map": Key(_MAP, "The outlines of the regions, on which the report draws the policy and the outcome."),
        **_SOLVER,
    },
    _WISHES,
)

_LIMIT, _VALUE, _SPAN = Constant(_BOUND), Constant(_SIGNED), Constant(_POSITIVE)
_RANGE = Keys({"min": Key(_LIMIT, "Least value. Default: none."), "max": Key(_LIMIT, "Greatest value. Default: none.")})
_ENDS = {
    "initial": Key(OneOf(_VALUE, _RANGE), "Value at time 0, or its range. Default: free."),
    "final": Key(OneOf(_VALUE, _RANGE), "Value at T, or its range. Default: free."),
}
_FREE_HORIZON = Keys(
    {
        "min": Key(Constant(_AMOUNT), "Least. Default 0."),
        "max": Key(Constant(Number(greatest=math.inf, above=True)), "Greatest. Default: none."),
    }
)
_RELATION = Text("a relation", keep_spaces=True)
_RELATIONS = OneOf(Items(_RELATION, "relations", MAX_NAMES), Named(_RELATION, "relations", MAX_NAMES))

CUSTOM = Keys(
    {
        **_HEAD,
        "model": Key(Choice("custom"), "A problem of your own.", required=True),
        "objective": Key(Choice("minimize", "maximize"), "What to do with the cost. Default minimize."),
        "horizon": Key(OneOf(_SPAN, _FREE_HORIZON), "The final time T, or its range when free.", required=True),
        "decide_every": Key(_SPAN, "Time for which each control is held. Default: it may change at any moment."),
        "states": Key(Named(Keys(_ENDS | _RANGE.keys), "states", MAX_NAMES), "The states.", required=True),
        "controls": Key(Named(_RANGE, "controls", MAX_NAMES), "The controls.", required=True),
        "parameters": Key(
            Named(OneOf(_VALUE, _RANGE), "numbers", MAX_NAMES), "Named constants. The solver chooses one with a range."
        ),
        "definitions": Key(Named(_EXPRESSION, "expressions", MAX_DEFINITIONS), "Named expressions, in order."),
        "dynamics": Key(Named(_EXPRESSION, "expressions", MAX_NAMES), "Each state's time derivative.", required=True),
        "running_cost": Key(_EXPRESSION, "Integrated from 0 to T. Default 0."),
        "terminal_cost": Key(_EXPRESSION, "Paid at T. Default 0."),
        "constraints": Key(_RELATIONS, "Relations, with <=, >= or ==, that hold at all times."),
        "end_conditions": Key(_RELATIONS, "Relations among the final states, T, start(x) and cumulative(x)."),
        "guess": Key(Named(_EXPRESSION, "expressions", MAX_NAMES), "Expressions of t for states and controls."),
        **_SOLVER,
    }
)
