"""Every key of a `model: compartments` file."""

from __future__ import annotations

from ocp.scenario.parsing.shapes import Choice, File, Items, Key, Keys, Matrix, Named, Number, OneOf, Text
from ocp.scenario.parsing.sizes import MAX_GROUPS, MAX_NAMES, MAX_NUMBER, MAX_REGIONS
from ocp.scenario.schema import CUSTOM, EPIDEMIC, NAME_COLUMNS, TABLE_OPTIONS, TRAVEL, series

AMOUNT = Number()
SIGNED = Number(least=-MAX_NUMBER)
_EXPRESSION = Text("an expression", keep_spaces=True)
_REGION_NAMES = OneOf(Text(), Items(Text(), "region names", MAX_REGIONS))


def _by_group(number: Number) -> tuple[Named, Items]:
    return Named(number, "numbers", MAX_GROUPS, null_is_absent=True), Items(number, "numbers by group", MAX_GROUPS)


_PERSONS = OneOf(AMOUNT, *_by_group(AMOUNT))
REGION = Keys(
    {
        "population": Key(_PERSONS, "Residents on day 0; with groups, a number for each."),
        "parameters": Key(
            Named(OneOf(SIGNED, *_by_group(SIGNED)), "parameters", MAX_NAMES, null_is_absent=True),
            "Parameters that differ in this region.",
        ),
        "initial": Key(
            Named(_PERSONS, "compartments", MAX_NAMES, null_is_absent=True),
            "Persons in each compartment on day 0. One number is spread over the groups by population.",
        ),
    }
)
_REGION_LIST = Items(
    Keys({"name": Key(Text(), "The region's name or id.", required=True), **REGION.keys}), "regions", MAX_REGIONS
)
_REGION_TABLE = Keys(
    {
        "file": Key(File(), "A table with a row for each region, or for each region and group.", required=True),
        "columns": Key(
            Named(NAME_COLUMNS, "columns", MAX_NAMES, null_is_absent=True),
            "The columns of name, group, population, initial.X or a parameter, where the headers do not say them.",
        ),
        **TABLE_OPTIONS,
        "overrides": Key(Named(REGION, "regions", MAX_REGIONS), "Keys for single regions. They win over the table."),
    }
)
_CONTACT_TABLE = Keys({"file": Key(File(), "A matrix, with or without labels.", required=True), **TABLE_OPTIONS})
_TRAVEL = Keys(
    {
        **{name: key for name, key in TRAVEL.keys.items() if name not in ("susceptible", "infectious", "stay")},
        "matrices": Key(
            Named(OneOf(AMOUNT, Matrix(), File()), "matrices", 20, null_is_absent=True),
            "More weights, or factors on travel, for arriving(x, name) and visiting(x, name).",
        ),
    },
    cures={
        **dict.fromkeys(("susceptible", "infectious"), "Put it under matrices, and use it as arriving(x, name)."),
        "stay": "Make it a parameter, and divide the costs of tests by it.",
    },
)
_AXIS = Choice("region", "group")
_CONTROL = Keys(
    {
        "max": Key(_EXPRESSION, "Greatest value: an expression of constants.", required=True),
        "min": Key(_EXPRESSION, "Least value. Default 0."),
        "per": Key(OneOf(_AXIS, Items(_AXIS, "axes", 2)), "Its axes. Default: one control for all."),
        "regions": Key(_REGION_NAMES, "Where it acts; elsewhere it is 0. Default: everywhere."),
    }
)
_TRANSITION = Keys(
    {
        "from": Key(Text(), "The compartment that people leave. Without it they arrive."),
        "to": Key(Text(), "The compartment that people enter. Without it they leave."),
        "rate": Key(_EXPRESSION, "For each person in from, per day."),
        "flow": Key(_EXPRESSION, "Persons a day, in place of a rate."),
    }
)
_COST = OneOf(_EXPRESSION, Named(_EXPRESSION, "expressions", MAX_NAMES, null_is_absent=True))
_INEQUALITY = Text("an inequality", keep_spaces=True)
_OUTCOMES = Keys(
    {
        **{
            name: Key(_EXPRESSION, f"The {name} a day. Default: the transition of this name.")
            for name in ("infections", "deaths", "doses")
        },
        "spending": Key(OneOf(Text(), Items(Text(), "labels", MAX_NAMES)), "The labels of the costs that are money."),
    }
)

COMPARTMENTS = Keys(
    {
        **{name: CUSTOM.keys[name] for name in ("format", "name")},
        "model": Key(Choice("compartments"), "A compartment model of your own.", required=True),
        **{name: EPIDEMIC.keys[name] for name in ("start", "horizon", "decide_every", "map")},
        "compartments": Key(
            Items(Text(), "names", MAX_NAMES, may_be_empty=False),
            "Their names. The first takes whoever is in no other on day 0.",
            required=True,
        ),
        "groups": Key(Items(Text(), "names", MAX_GROUPS), "Their names, such as 0-9 and 65+. Default: one group."),
        "contacts": Key(
            OneOf(Matrix("group"), File(), _CONTACT_TABLE),
            "The daily contacts of one person of the row's group with the column's group.",
        ),
        "regions": Key(OneOf(_REGION_LIST, _REGION_TABLE), "A list of regions, or a table of them.", required=True),
        "travel": Key(_TRAVEL, "Who is where on a typical day. Default: nobody travels."),
        "parameters": Key(
            Named(OneOf(SIGNED, series(SIGNED), *_by_group(SIGNED)), "parameters", MAX_NAMES),
            "By name: a number, a number for each group, or a series.",
        ),
        "controls": Key(Named(_CONTROL, "controls", MAX_NAMES), "What the solver chooses."),
        "definitions": CUSTOM.keys["definitions"],
        "transitions": Key(
            Named(_TRANSITION, "transitions", MAX_NAMES, null_is_absent=True),
            "By name, which then stands for the flow.",
            required=True,
        ),
        "running_cost": Key(_COST, "Parts by label, per day. Each is summed over groups and paying regions."),
        "terminal_cost": Key(_COST, "Parts by label, paid at the horizon."),
        "paying": Key(_REGION_NAMES, "The regions whose costs count. Default: all."),
        "constraints": Key(
            OneOf(
                Items(_INEQUALITY, "inequalities", MAX_NAMES),
                Named(_INEQUALITY, "inequalities", MAX_NAMES, null_is_absent=True),
            ),
            "By label: a <= b or a >= b, for each element and at all times.",
        ),
        "outcomes": Key(_OUTCOMES, "What the report counts."),
        "solver": CUSTOM.keys["solver"],
    },
    cures={
        "defaults": "Put what all regions share under parameters.",
        "cost": "Give running_cost and terminal_cost.",
        "limits": "Give constraints.",
        "dynamics": "Give transitions.",
        "initial": "Give it for a region, under regions.",
    },
)
