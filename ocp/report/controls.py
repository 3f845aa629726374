"""A policy in words. Controls whose meaning the model declares get its verbs; others go by their names and levels."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import partial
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
NARROW_SPREAD = 45  # days; the median of a narrower spread of starts is not worth giving
MOST_WINDOWS = 3  # in a sentence of the report
MOST_LINES = 10  # on the controls of a compartment model
NEGLIGIBLE_LEVEL = 0.05  # of the greatest level in use: the lower end of a range is not worth giving
NO_CONTROL = "No control is optimised in this scenario, so this is the result of its fixed policy."

Arcs = Mapping[str, Sequence[Arc]]  # by the name of a control


def policy_sections(outputs: Outputs, policy: Policy, horizon: float, held: bool) -> list[Section]:
    """For the verdict. `held` says that the policy is known to keep to the periods of `decide_every`."""
    arcs = policy.arcs
    if not outputs.regions:
        rows = [(name, text.arcs_in_words(own, MOST_ARCS, policy.pieces[name])) for name, own in arcs.items()]
        lines = first_lines(columns(rows), MOST_CONTROLS) + ([held_in_words(outputs)] if held and arcs else [])
        return [("Controls", lines), ("Horizon", [f"{horizon:.8g}"])]
    period = ("Period", [period_in_words(outputs)] if outputs.start else [])
    if held and arcs:
        period[1].append(held_in_words(outputs))
    if not arcs:
        return [period, ("Policy", [f"no control is optimised; {outputs.no_control_cure}"])]
    if not outputs.control_words:
        rows = [(text.shortened(name, 32), words) for name, words, _ in _summary(outputs, policy, arcs, exact=True)]
        return [period, ("Controls", first_lines(columns(rows), MOST_LINES))]
    sections, most = [period], MOST_ARCS if outputs.decide_every is None else 2
    for variable, own in by_variable(outputs, arcs).items():
        if len(arcs) > MOST_CONTROLS and len(own) > MOST_ITEMS:
            where, *when = _many_regions(own, partial(_spread, start=outputs.start))
            lines = [_with_level(where, outputs, policy, own), *when]
        else:
            lines = columns(
                (text.shortened(outputs.controls[name].region, 24), described(outputs, policy, name, each, most))
                for name, each in own.items()
            )
        sections.append((outputs.control_words[variable].verb.capitalize(), lines))
    return sections


def policy_sentences(outputs: Outputs, policy: Policy, used: Callable[[Iterable[str]], str]) -> list[str]:
    """For the report, to the day: a sentence for each control, or one for each variable where there are many.

    `used` says what some controls use up, or nothing.
    """
    arcs = policy.arcs
    if not outputs.regions:
        sentences = [f"{name}: {text.arcs_in_words(own, 8, policy.pieces[name])}." for name, own in arcs.items()]
        return first_lines(sentences, MOST_CONTROLS)
    rows: list[tuple[str, Iterable[str]]] = []
    if not outputs.control_words:
        summary = _summary(outputs, policy, arcs, exact=False)
        rows = [(f"{text.capitalized_name(label)}: {words}", names) for label, words, names in summary]
    for variable, own in by_variable(outputs, arcs).items() if outputs.control_words else ():
        if len(own) <= MOST_CONTROLS:
            rows += [(_region_sentence(outputs, policy, name, each), [name]) for name, each in own.items()]
        elif any(map(text.active_arcs, own.values())):
            where, start, end = _many_regions(own, partial(_spread_roughly, start=outputs.start))
            rows.append((f"{_action(outputs, policy, list(own)).capitalize()} {where}, {start} and {end}", own))
        else:
            rows.append((f"Do not {outputs.control_words[variable].action} in any of the {len(own)} regions", own))
    sentences = [f"{words}." + (f" That is {total}." if (total := used(names)) else "") for words, names in rows]
    return first_lines(sentences, 2 * MOST_CONTROLS) or [NO_CONTROL]


def period_in_words(outputs: Outputs) -> str:
    horizon = outputs.horizon[1]
    return f"{outputs.start} (day 0) to {iso_date(outputs.start, horizon)} (day {horizon:g})"


def held_in_words(outputs: Outputs) -> str:
    days = outputs.decide_every
    if not outputs.time_unit:
        return f"each control is held for {days:g} at a time"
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
    if not outputs.regions:
        return text.arcs_in_words(arcs, most, policy.pieces[name])
    return _with_level(times_in_words(outputs, name, arcs, most), outputs, policy, [name])


def times_in_words(outputs: Outputs, name: str, arcs: Sequence[Arc], most: int) -> str:
    if not outputs.regions:
        return text.arcs_in_words(arcs, most)
    if outputs.control_words and outputs.decide_every is None:
        return text.windows_in_words(arcs, most, outputs.start)
    return _above_minimum(text.windows_in_words(_joined(arcs), most, outputs.start), outputs.controls[name].lower)


def _times_roughly(outputs: Outputs, name: str, arcs: Sequence[Arc]) -> str:
    when = text.windows_roughly(_joined(arcs), MOST_WINDOWS, outputs.start)
    return _above_minimum(when, outputs.controls[name].lower)


def _joined(arcs: Sequence[Arc]) -> list[Arc]:
    """The level is given beside the times, so arcs of different kinds make one window."""
    runs = [(used, list(run)) for used, run in groupby(arcs, key=lambda arc: arc.kind != "min")]
    return [Arc(run[0].start, run[-1].end, "max" if used else "min") for used, run in runs]


def _above_minimum(when: str, lower: float) -> str:
    if not lower or when in ("always", "throughout"):
        return when
    if when == "never":
        return f"always at its minimum, {lower:.3g}"
    return f"above its minimum of {lower:.3g} {'on ' * when.startswith('days')}{when}"


def plain_name(outputs: Outputs, name: str) -> str:
    """`vaccination in north for 65+`, for `vaccination[north][65+]`."""
    variable, region, group = outputs.controls[name][:3]
    return variable + f" in {region}" * (len(outputs.regions) > 1 and bool(region)) + f" for {group}" * bool(group)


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
    shown = (lambda level: text.percent(float(f"{level:.2g}"))) if words else lambda level: text.number(level, 2)
    if shown(least) == shown(most):
        return f"about {shown(most)} {words.share_of}" if words else f"at about {shown(most)}"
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
    return f"{words.verb} {level}" if level else f"{words.verb} all {words.share_of.removeprefix('of ')}"


def _region_sentence(outputs: Outputs, policy: Policy, name: str, arcs: Sequence[Arc]) -> str:
    region, action = outputs.controls[name].region, _action(outputs, policy, [name])
    if (when := _times_roughly(outputs, name, arcs)) == "never":
        return f"In {region}, do not {outputs.control_words[outputs.controls[name].variable].action} at all"
    return f"In {region}, {action} {when}"


def _many_regions(arcs: Arcs, spread: Callable[[Sequence[float]], str]) -> list[str]:
    """Where and when a variable is in use, for too many regions to list."""
    windows = [active for own in arcs.values() if (active := text.active_arcs(own))]
    if not windows:
        return [f"never, in any of the {len(arcs)} regions"]
    split = sum(any(arc.kind == "min" for arc in own[1:-1]) for own in arcs.values())
    return [
        _share(len(windows), len(arcs), "regions") + (f", {split} of them in more than one window" if split else ""),
        "starting " + spread([active[0].start for active in windows]),
        "ending " + spread([active[-1].end for active in windows]),
    ]


def _share(count: int, total: int, things: str) -> str:
    return f"in {count:,} of {total:,} {things}" if count < total else f"in all {total:,} {things}"


def _spread(days: Sequence[float], start: date | None) -> str:
    first, last = text.day(min(days)), text.day(max(days))
    if first == last:
        return f"on day {text.dated_day(min(days), start)}"
    dates = f"{text.dates(min(days), max(days), start)}; " if start else ""
    return f"between days {first} and {last} ({dates}median {text.day(float(quantile(np.array(days), 0.5)))})"


def _spread_roughly(days: Sequence[float], start: date | None) -> str:
    first, last = text.whole_days(min(days), max(days), start)
    if first == last:
        return f"on {first}"
    if max(days) - min(days) < NARROW_SPREAD:
        return f"between {first} and {last}"
    return f"between {first} and {last} (half by {text.whole_day(float(quantile(np.array(days), 0.5)), start)})"


def _summary(outputs: Outputs, policy: Policy, arcs: Arcs, exact: bool) -> list[tuple[str, str, Arcs]]:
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
            by_group.setdefault(f"{variable}{',' if exact else ' for'} {group}" if group else variable, {})[name] = each
        choices: list[Mapping[str, Arcs]] = [{name: {name: each} for name, each in own.items()}, by_group]
        parts[variable] = next((choice for choice in choices if len(choice) - 1 <= spare), {variable: own})
        spare -= len(parts[variable]) - 1
    for label, some in (item for variable in whole for item in parts[variable].items()):
        (name, first), *others = some.items()
        if others:
            rows.append((label, _together(outputs, policy, some, exact), some))
        elif exact:
            rows.append((name, described(outputs, policy, name, first, 2), some))
        else:
            when = _times_roughly(outputs, name, first)
            rows.append((plain_name(outputs, name), _with_level(when, outputs, policy, [name]), some))
    return rows


def _together(outputs: Outputs, policy: Policy, arcs: Arcs, exact: bool) -> str:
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
    since, until = text.whole_days(first, last, outputs.start)
    if same and not gaps:
        when = f"on {span}" if exact else f"from {since} until {until}"
    else:
        when = f"within {span}" if exact else f"at times between {since} and {until}"
    return _with_level(f"{where}, {when}", outputs, policy, arcs)
