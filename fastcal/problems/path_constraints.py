"""Constraints that must hold along a whole trajectory.

Output times alone miss what happens between them. So an event keeps each constraint's peak: the solver finds
the time at which a formula turns from rising to falling, however long its steps are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fastcal.model import expression as ex
from fastcal.model.expression import TIME, ZERO, Expr, symbol
from fastcal.model.ode import Event, Model
from fastcal.model.study import Period, Study
from fastcal.problems.base import Floats

# A peak must beat the last by this many tolerances. Near a steady state the rate's sign is only rounding, and
# would set off event after event.
_LEAST_RISE = 10
# A state that decays to 0 ends on either side of it, by less than this share of rtol times its usual size.
_NEAR_ZERO = 0.1


class PathConstraint:
    """`gap` must not be positive, from the first of `times` to the last."""

    def __init__(self, number: int, gap: Expr, model: Model, times: Floats, checks: int, rtol: float) -> None:
        self.gap, self.times, self.rtol = gap, times, rtol
        self.terms = gap.args if gap.op == "add" else (gap,)
        self.checks = np.linspace(times[:-1], times[1:], checks + 1, axis=1)[:, 1:].ravel()
        self.peak, self.last_peak, self.squares, self.excess = (
            f"#{role}{number}" for role in ("peak", "last_peak", "squares", "excess")
        )
        self.largest = ex.maximum(symbol(self.peak), gap)
        bound = _size([term for term in self.terms if _is_constant(model, term)])
        usual_size = ex.call("sqrt", ex.maximum(symbol(self.squares), 0))
        self.tolerance = rtol * ex.select(bound, bound, _NEAR_ZERO * usual_size)
        """What the solver cannot tell from a gap of zero."""

    def added_to(self, model: Model) -> Model:
        gap, duration = self.gap, float(self.times[-1] - self.times[0])
        initial = {self.peak: gap} | dict.fromkeys((self.last_peak, self.squares, self.excess), ZERO)
        rates = {self.squares: ex.add(*(term * term for term in self.terms)) / duration}
        if _hides_peaks(model, gap):
            rates[self.excess] = ex.select(ex.less(0, gap), gap, 0) / duration
        # The model's own events may cut a rise short.
        update = {self.peak: self.largest}
        events = [
            replace(event, assignments=event.assignments | update) if event.delay is None else event
            for event in model.events
        ]
        if not model.constraints:
            error = self.tolerance + self.rtol * _size(self.terms)
            shortfall = symbol(self.peak) + _LEAST_RISE * error - gap
            # One comparison, since the solver would stop for each of two.
            trigger = ex.less_equal(ex.maximum(ex.rate_of(gap), shortfall), 0)
            events.append(Event("a path constraint", trigger, update, values_at_trigger=False))
        return replace(model, initial=model.initial | initial, rates=model.rates | rates, events=events)

    @property
    def changes(self) -> dict[str, Expr]:
        """From one interval to the next."""
        return {self.last_peak: self.largest, self.peak: self.gap}

    def outputs(self) -> Iterator[tuple[Expr, Floats]]:
        """What `inequalities` needs: formulas, each with its times."""
        end = self.times[-1:]
        yield self.tolerance, end
        yield symbol(self.excess), end
        if len(self.times) > 2:
            yield symbol(self.last_peak), self.times[1:-1]
        yield self.largest, end
        yield self.gap, self.checks

    def inequalities(self, outputs: Floats) -> Floats:
        """For each point: the peak in each interval, and then the checks, which guide a local solver."""
        tolerance, excess, gaps = outputs[:, 0], outputs[:, 1], outputs[:, 2:].copy()
        # A start exactly on its bound is feasible, but a local solver would try in vain to move it inside.
        first_peak = np.where(gaps[:, 0] == 0, gaps[:, len(self.times) - 1], gaps[:, 0])
        gaps[:, 0] = np.where(excess > tolerance, np.maximum(first_peak, excess), first_peak)
        return gaps - tolerance[:, None]


def with_constraints(study: Study, constraints: Sequence[PathConstraint]) -> Study:
    """`study` has one experiment, with a period for each interval."""
    model = study.model
    changes: dict[str, Expr] = {}
    for constraint in constraints:
        model = constraint.added_to(model)
        changes |= constraint.changes
    (experiment,) = study.experiments
    first, *later = experiment.periods
    periods = (first, *(Period(period.start, period.changes | changes) for period in later))
    return replace(study, model=model, experiments=(replace(experiment, periods=periods),))


def _size(terms: Sequence[Expr]) -> Expr:
    return ex.add(*(ex.call("abs", term) for term in terms))


def _is_constant(model: Model, term: Expr) -> bool:
    moving = (model.rates, model.rules, model.constraints)
    return not any(node is TIME or any(node.name in names for names in moving) for node in ex.walk([term]))


def _hides_peaks(model: Model, gap: Expr) -> bool:
    """Whether a peak may pass without an event. The mean excess over the bound then tells of it.

    Algebraic rules give no rate, and nothing is evaluated just before a formula or a delayed event jumps.
    """
    if model.constraints or any(event.delay is not None for event in model.events):
        return True
    formulas, seen = [gap], set()
    while formulas:
        for node in ex.walk([formulas.pop()]):
            if node.op in (*ex.COMPARISONS, "select", "floor"):
                return True
            if node.name in model.rules and node.name not in seen:
                seen.add(node.name)
                formulas.append(model.rules[node.name])
    return False
