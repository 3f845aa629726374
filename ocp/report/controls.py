"""A policy in words. Controls whose meaning the model declares get its verbs; others go by their names and levels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import groupby

import numpy as np

from ocp.arrays import quantile
from ocp.policy import Arc, Policy
from ocp.report import text
from ocp.report.screen import MOST_ITEMS, Section, columns, first_lines
from ocp.results.names import iso_date
from ocp.results.outputs import Outputs

MOST_CONTROLS = 6  # listed one by one; more are summed up
MOST_ARCS = 5
MOST_LINES = 10  # on the controls of a compartment model
NEGLIGIBLE_LEVEL = 0.01  # of the greatest level in use: the lower end of a range is not worth giving
NO_CONTROL = "No control is optimised in this scenario, so this is the result of its fixed policy."

Arcs = Mapping[str, Sequence[Arc]]  # by the name of a control


def policy_sections(outputs: Outputs, policy: Policy, horizon: float, held: bool) -> list[Section]:
    """For the verdict. `held` says that the policy is known to keep to the periods of `decide_every`."""
    arcs = policy.arcs
    if not outputs.regions:
        rows = [(name, text.arcs_in_words(own, MOST_ARCS)) for name, own in arcs.items()]
        return [("Controls", first_lines(columns(rows), MOST_CONTROLS)), ("Horizon", [f"{horizon:.8g}"])]
    period = ("Period", [period_in_words(outputs)] if outputs.start else [])
    if held and arcs:
        period[1].append(held_in_words(outputs))
    if not arcs:
        return [period, ("Policy", [f"no control is optimised; {outputs.no_control_cure}"])]
    if not outputs.control_words:
        rows = [(text.shortened(name, 32), words) for name, words in _summary(outputs, policy, arcs, 2)]
        return [period, ("Controls", first_lines(columns(rows), MOST_LINES))]
    sections, most = [period], MOST_ARCS if outputs.decide_every is None else 2
    for variable, own in by_variable(outputs, arcs).items():
        if len(arcs) > MOST_CONTROLS and len(own) > MOST_ITEMS:
            where, *when = _many_regions(own, outputs.start)
            lines = [_with_level(where, outputs, policy, own), *when]
        else:
            lines = columns(
                (text.shortened(outputs.controls[name].region, 24), described(outputs, policy, name, each, most))
                for name, each in own.items()
            )
        sections.append((outputs.control_words[variable].verb.capitalize(), lines))
    return sections


def policy_sentences(outputs: Outputs, policy: Policy) -> list[str]:
    """For the report: a sentence for each control, or one for each variable where there are many."""
    arcs = policy.arcs
    if not outputs.regions:
        return [f"{name}: {text.arcs_in_words(own, 8)}." for name, own in arcs.items()][:MOST_CONTROLS]
    if not outputs.control_words:
        sentences = [f"{name}: {words}." for name, words in _summary(outputs, policy, arcs, 4)]
        return first_lines(sentences, MOST_LINES) or [NO_CONTROL]
    sentences = []
    for variable, own in by_variable(outputs, arcs).items():
        if len(own) <= MOST_CONTROLS:
            sentences += [_region_sentence(outputs, policy, name, each) for name, each in own.items()]
        elif any(map(text.active_arcs, own.values())):
            where, start, end = _many_regions(own, outputs.start)
            sentences.append(f"{_action(outputs, policy, list(own)).capitalize()} {where}, {start} and {end}.")
        else:
            sentences.append(f"Do not {outputs.control_words[variable].action} in any of the {len(own)} regions.")
    return sentences or [NO_CONTROL]


def period_in_words(outputs: Outputs) -> str:
    horizon = outputs.horizon[1]
    return f"{outputs.start} (day 0) to {iso_date(outputs.start, horizon)} (day {horizon:g})"


def held_in_words(outputs: Outputs) -> str:
    days = outputs.decide_every
    return f"each control is held for {'a day' if days == 1 else f'{days:g} days'} at a time"


def by_variable(outputs: Outputs, arcs: Arcs) -> dict[str, dict[str, Sequence[Arc]]]:
    """The arcs of each variable's controls, in the model's order."""
    found: dict[str, dict[str, Sequence[Arc]]] = {}
    for name, control in outputs.controls.items():
        if name in arcs:
            found.setdefault(control.variable, {})[name] = arcs[name]
    return found


def described(outputs: Outputs, policy: Policy, name: str, arcs: Sequence[Arc], most: int) -> str:
    """When one control is in use, and at what level."""
    when = times_in_words(outputs, name, arcs, most)
    return _with_level(when, outputs, policy, [name]) if outputs.regions else when


def times_in_words(outputs: Outputs, name: str, arcs: Sequence[Arc], most: int) -> str:
    if not outputs.regions:
        return text.arcs_in_words(arcs, most)
    if outputs.control_words and outputs.decide_every is None:
        return text.windows_in_words(arcs, most, outputs.start)
    # The level is given beside the times, so arcs of different kinds make one window.
    runs = [(used, list(run)) for used, run in groupby(arcs, key=lambda arc: arc.kind != "min")]
    joined = [Arc(run[0].start, run[-1].end, "max" if used else "min") for used, run in runs]
    when, lower = text.windows_in_words(joined, most, outputs.start), outputs.controls[name].lower
    if not lower or when == "always":
        return when
    return f"always at its minimum, {lower:.3g}" if when == "never" else f"above its minimum of {lower:.3g} on {when}"


def level_in_words(outputs: Outputs, policy: Policy, names: Iterable[str]) -> str:
    """The level of some controls of one variable while they are in use. Empty for no use, or an implied level."""
    names = list(names)
    used = [piece for name in names for piece in policy.pieces[name] if piece.kind != "min"]
    if not used:
        return ""
    least, most = min(piece.value for piece in used), max(piece.value for piece in used)
    words = outputs.control_words.get(outputs.controls[names[0]].variable)
    if words and least == words.implied_level:
        return ""
    shown = text.percent if words else lambda level: text.number(level, 3)
    if shown(least) == shown(most):
        return f"{shown(most)} {words.share_of}" if words else f"at {shown(most)}"
    span = f"up to {shown(most)}" if 0 <= least < NEGLIGIBLE_LEVEL * most else f"{shown(least)} to {shown(most)}"
    days = sum(piece.end - piece.start for piece in used) or 1.0
    mean = shown(sum(piece.value * (piece.end - piece.start) for piece in used) / days)
    if words:
        return f"{span} {words.share_of}" + f" (mean {mean})" * (outputs.decide_every is not None)
    if all(piece.kind == "max" for piece in used):
        return f"at the maximum, {span}"
    return f"level {span}, mean {mean}"


def _with_level(words: str, outputs: Outputs, policy: Policy, names: Iterable[str]) -> str:
    level = level_in_words(outputs, policy, names)
    return f"{words}; {level}" if level else words


def _action(outputs: Outputs, policy: Policy, names: Sequence[str]) -> str:
    words, level = outputs.control_words[outputs.controls[names[0]].variable], level_in_words(outputs, policy, names)
    return f"{words.verb} {level}" if level else words.action


def _region_sentence(outputs: Outputs, policy: Policy, name: str, arcs: Sequence[Arc]) -> str:
    region, action = outputs.controls[name].region, _action(outputs, policy, [name])
    if (when := times_in_words(outputs, name, arcs, 8)) == "never":
        return f"In {region}, do not {action} at all."
    return f"In {region}, {action} {'throughout' if when == 'always' else f'on {when}'}."


def _many_regions(arcs: Arcs, start: date | None) -> list[str]:
    """Where and when a variable is in use, for too many regions to list."""
    windows = [active for own in arcs.values() if (active := text.active_arcs(own))]
    if not windows:
        return [f"never, in any of the {len(arcs)} regions"]
    split = sum(any(arc.kind == "min" for arc in own[1:-1]) for own in arcs.values())
    return [
        _share(len(windows), len(arcs), "regions") + (f", {split} of them in more than one window" if split else ""),
        "starting " + _spread([active[0].start for active in windows], start),
        "ending " + _spread([active[-1].end for active in windows], start),
    ]


def _share(count: int, total: int, things: str) -> str:
    return f"in {count} of {total} {things}" if count < total else f"in all {total} {things}"


def _spread(days: Sequence[float], start: date | None) -> str:
    first, last = text.day(min(days)), text.day(max(days))
    if first == last:
        return f"on day {text.dated_day(min(days), start)}"
    dates = f"{text.dates(min(days), max(days), start)}; " if start else ""
    return f"between days {first} and {last} ({dates}median {text.day(float(quantile(np.array(days), 0.5)))})"


def _summary(outputs: Outputs, policy: Policy, arcs: Arcs, most: int) -> list[tuple[str, str]]:
    """A name and a description for each control; where that is too long, for each group or each whole variable."""
    whole = by_variable(outputs, arcs)
    spare = MOST_LINES - len(whole)
    rows = []
    # Lines go first to the variables that need few.
    parts: dict[str, Mapping[str, Arcs]] = {}
    for variable, own in sorted(whole.items(), key=lambda item: len(item[1])):
        by_group: dict[str, dict[str, Sequence[Arc]]] = {}
        for name, each in own.items():
            group = outputs.controls[name].group
            by_group.setdefault(f"{variable}, {group}" if group else variable, {})[name] = each
        choices: list[Mapping[str, Arcs]] = [{name: {name: each} for name, each in own.items()}, by_group]
        parts[variable] = next((choice for choice in choices if len(choice) - 1 <= spare), {variable: own})
        spare -= len(parts[variable]) - 1
    for label, some in (item for variable in whole for item in parts[variable].items()):
        (name, first), *others = some.items()
        rows.append(
            (label, _together(outputs, policy, some))
            if others
            else (name, described(outputs, policy, name, first, most))
        )
    return rows


def _together(outputs: Outputs, policy: Policy, arcs: Arcs) -> str:
    """Many controls of one variable: how many are used, the days within which they are, and their levels."""
    controls = [outputs.controls[name] for name in arcs]
    regions, groups = ({control[axis] for control in controls} for axis in (1, 2))
    things = "regions" if len(groups) == 1 else "groups" if len(regions) == 1 else "pairs of region and group"
    raised = any(control.lower for control in controls)
    windows = [active for own in arcs.values() if (active := text.active_arcs(own))]
    if not windows:
        return (
            f"always at its minimum, in all {len(arcs)} {things}"
            if raised
            else f"never, in any of the {len(arcs)} {things}"
        )
    first, last = min(active[0].start for active in windows), max(active[-1].end for active in windows)
    same = len({(active[0].start, active[-1].end) for active in windows}) == 1
    gaps = any(arc.kind == "min" for own in arcs.values() for arc in own[1:-1])
    span = text.windows_in_words([Arc(first, last, "max"), Arc(last, last, "min")], start=outputs.start)
    where = "above its minimum " * raised + _share(len(windows), len(arcs), things)
    return _with_level(f"{where}, {'on' if same and not gaps else 'within'} {span}", outputs, policy, arcs)
