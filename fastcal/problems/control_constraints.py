"""The constraints of a control problem, with tolerances that do not depend on their units.

Output times alone miss what happens between them. So an event keeps each path constraint's peak: the solver
finds the time at which a formula turns from rising to falling, however long its steps are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fastcal.model import expression as ex
from fastcal.model.expression import TIME, ZERO, Expr, symbol
from fastcal.model.ode import Event, Model
from fastcal.model.reach import nodes_through_rules
from fastcal.model.study import Period, Study
from fastcal.problems.base import Floats

# A peak must beat the last by this many tolerances. Near a steady state the rate's sign is only rounding, and
# would set off event after event.
_LEAST_RISE = 10
# A state that decays to 0 ends on either side of it, by less than this share of rtol times its usual size.
_NEAR_ZERO = 0.1


class Constraint:
    """`gap` is the difference of its two sides. It is solved from the first of `times` to the last."""

    def __init__(self, label: str, gap: Expr, model: Model, times: Floats) -> None:
        self.gap, self.times, self.duration = gap, times, float(times[-1] - times[0])
        self.terms = gap.args if gap.op == "add" else (gap,)
        self.changes: dict[str, Expr] = {}
        """From one interval to the next."""
        self._squares = f"#squares_{label}"
        self._bound = _magnitude([term for term in self.terms if _is_constant(model, term)])

    def size(self, share: float = 1.0) -> Expr:
        """Of its bound. Where that is 0, this share of the root mean square of its terms so far."""
        usual = ex.call("sqrt", ex.maximum(symbol(self._squares), 0))
        return ex.select(self._bound, self._bound, share * usual)

    @property
    def relative_gap(self) -> Expr:
        return ex.select(self.size(), self.gap / self.size(), self.gap)

    def added_to(self, model: Model) -> Model:
        if self._bound.value > 0:
            return model
        rate = ex.add(*(term * term for term in self.terms)) / self.duration
        return _with_integral(model, self._squares, rate)


class PathConstraint(Constraint):
    """`gap` must never be positive."""

    def __init__(self, label: str, gap: Expr, model: Model, times: Floats, checks: int, rtol: float) -> None:
        super().__init__(label, gap, model, times)
        self._rtol = rtol
        self._checks = np.linspace(times[:-1], times[1:], checks + 1, axis=1)[:, 1:].ravel()
        self._peak, self._last_peak, self._excess = (
            f"#{role}_{label}" for role in ("peak", "last", "excess")
        )
        self._largest = ex.maximum(symbol(self._peak), gap)
        self._tolerance = rtol * self.size(_NEAR_ZERO)
        self.changes = {self._last_peak: self._largest, self._peak: gap}

    def added_to(self, model: Model) -> Model:
        gap, update = self.gap, {self._peak: self._largest}
        excess = ex.select(ex.less(0, gap), gap, 0) if _hides_peaks(model, gap) else ZERO
        model = _with_integral(super().added_to(model), self._excess, excess / self.duration)
        # The model's own events may cut a rise short.
        events = [
            replace(event, assignments=event.assignments | update) if event.delay is None else event
            for event in model.events
        ]
        if not model.constraints:
            error = self._tolerance + self._rtol * _magnitude(self.terms)
            shortfall = symbol(self._peak) + _LEAST_RISE * error - gap
            # One comparison, since the solver would stop for each of two.
            trigger = ex.less_equal(ex.maximum(ex.rate_of(gap), shortfall), 0)
            events.append(Event("a path constraint", trigger, update, values_at_trigger=False))
        return replace(model, initial=model.initial | {self._peak: gap, self._last_peak: ZERO}, events=events)

    def outputs(self) -> Iterator[tuple[Expr, Floats]]:
        """What `inequalities` needs: formulas, each with its times."""
        end = self.times[-1:]
        yield self._tolerance, end
        yield symbol(self._excess), end
        if len(self.times) > 2:
            yield symbol(self._last_peak), self.times[1:-1]
        yield self._largest, end
        yield self.gap, self._checks

    def inequalities(self, outputs: Floats) -> Floats:
        """For each point: the peak in each interval, and then the checks, which guide a local solver."""
        tolerance, excess, gaps = outputs[:, 0], outputs[:, 1], outputs[:, 2:].copy()
        # A start exactly on its bound is feasible, but a local solver would try in vain to move it inside.
        first_peak = np.where(gaps[:, 0] == 0, gaps[:, len(self.times) - 1], gaps[:, 0])
        gaps[:, 0] = np.where(excess > tolerance, np.maximum(first_peak, excess), first_peak)
        return gaps - tolerance[:, None]


def with_constraints(study: Study, constraints: Sequence[Constraint]) -> Study:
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


def _with_integral(model: Model, name: str, rate: Expr) -> Model:
    return replace(model, initial=model.initial | {name: ZERO}, rates=model.rates | {name: rate})


def _magnitude(terms: Sequence[Expr]) -> Expr:
    return ex.add(*(ex.call("abs", term) for term in terms))


def _is_constant(model: Model, term: Expr) -> bool:
    nodes = nodes_through_rules(model, [term])
    return not any(
        node is TIME or node.name in model.rates or node.name in model.constraints for node in nodes
    )


def _hides_peaks(model: Model, gap: Expr) -> bool:
    """Whether a peak may pass without an event. The mean excess over the bound then tells of it.

    Algebraic rules give no rate, and nothing is evaluated just before a formula or a delayed event jumps.
    """
    if model.constraints or any(event.delay is not None for event in model.events):
        return True
    return any(node.op in (*ex.COMPARISONS, "select", "floor") for node in nodes_through_rules(model, [gap]))
