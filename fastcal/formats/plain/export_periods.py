"""The experiments of a plain table, in periods that any reader of PEtab can follow.

A study puts things that happen in order, such as a sample and then a dose, at neighbouring floating-point
times. PEtab makes a change before it measures at that time, and other tools cannot part neighbours. So a dose
gets its own time where that changes nothing, and otherwise comes a small gap later.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from fastcal.model import expression as ex
from fastcal.model.expression import NAN, TIME, Expr, symbol
from fastcal.model.flat import estimate_symbol
from fastcal.model.ode import Model
from fastcal.model.periods import just_after, just_before
from fastcal.model.reach import nodes_through_rules
from fastcal.model.resolve import Resolver, same_rate
from fastcal.model.study import Experiment, Period

# The gap, as a share of the experiment's times: far below a solver's error, and far above rounding.
GAP = 1e-11


@dataclass(frozen=True)
class Course:
    periods: list[Period]
    """The first sets its targets from numbers and `estimate_symbol`s alone."""
    moved: dict[float, float]
    """The time to write for a measurement, where it is not the study's."""


def course_of(
    experiment: Experiment, measured: Collection[float], model: Model, estimated: Collection[str]
) -> Course:
    """`measured` are the experiment's times of measurement."""
    protocol = experiment.protocol
    assert protocol is not None
    first, *later = experiment.periods
    # The model itself keeps a value from its first moment, by an initial assignment.
    kept = {each.name for each in protocol.references}
    opening = {name: value for name, value in first.changes.items() if name not in kept}
    periods = [Period(first.start, _in_parameters(opening, model, estimated))]

    times = [
        time for time in (*measured, *(period.start for period in experiment.periods)) if math.isfinite(time)
    ]
    gap = 10.0 ** math.floor(math.log10(GAP * (max(map(abs, (*times, protocol.start))) or 1)))
    dose_times = {just_after(dose.time): dose.time for dose in protocol.doses}
    moved = {just_before(protocol.start): protocol.start - gap}
    for period in later:
        if (time := dose_times.get(period.start)) is None:
            periods.append(Period(moved.get(period.start, period.start), period.changes))
            continue
        moved[period.start], before = time, periods[-1]
        if time not in measured and before.start != time:
            periods.append(Period(time, period.changes))
        elif time not in measured and (joined := _joined(periods, period, model, kept, estimated)):
            periods[-1] = Period(time, joined)
        else:
            moved[period.start] = time + gap
            periods.append(Period(time + gap, period.changes))
    return Course(periods, moved)


def _in_parameters(changes: dict[str, Expr], model: Model, estimated: Collection[str]) -> dict[str, Expr]:
    """A first period's changes, with every other initial value written out."""

    def usual(name: str) -> Expr | None:
        return (
            estimate_symbol(name) if name in estimated else model.initial.get(name) or model.rules.get(name)
        )

    def definition(name: str) -> Expr | None:
        if name in changes:
            return ex.substitute([changes[name]], {symbol(name): usual(name) or NAN})[0]
        return usual(name)

    resolve = Resolver(model.source, definition, same_rate)
    return {name: resolve(symbol(name)) for name, value in changes.items() if value is not symbol(name)}


def _joined(
    periods: list[Period], doses: Period, model: Model, kept: Collection[str], estimated: Collection[str]
) -> dict[str, Expr] | None:
    """The last period's changes and then the doses, as one set of changes; None if that would differ."""
    changes = periods[-1].changes
    resizes = any(name in model.compartments for name in (*changes, *doses.changes))
    if model.events or model.constraints or resizes:
        return None
    if len(periods) > 1:
        return None if depends_on(model, doses.changes.values(), changes) else changes | doses.changes
    # A dose as an initial value would also reach whatever is computed from that.
    derived = [value for name, value in model.initial.items() if value.op != "number" and "#" not in name]
    if kept or any(name in estimated for name in doses.changes) or depends_on(model, derived, doses.changes):
        return None
    before = {symbol(name): changes.get(name, model.initial[name]) for name in doses.changes}
    after = dict(zip(doses.changes, ex.substitute(list(doses.changes.values()), before), strict=True))
    return changes | after if all(value.op == "number" for value in after.values()) else None


def depends_on(model: Model, formulas: Collection[Expr], names: Collection[str]) -> bool:
    """Whether the formulas read one of `names`, or the time, themselves or through rules."""
    nodes = nodes_through_rules(model, formulas)
    return any(node.name in names or node is TIME or node.op == "rate_of" for node in nodes)
