"""Checks a fit's best point before it is reported, and searches on where a check shows it to be wrong."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.meter import Stopped
from fastcal.problems.base import Diagnostics, Findings, Floats
from fastcal.problems.diagnostics import listed
from fastcal.run import cautions, cooperation
from fastcal.run.continuation import Continuation
from fastcal.run.island import meter_for
from fastcal.run.noise import Estimate
from fastcal.run.optima import ALTERNATIVE_WITHIN, Optima
from fastcal.search import plateaus
from fastcal.search.alternatives import Basins, Point
from fastcal.search.auto import Auto

# How often the checks may send the search on. Each time the best value has fallen, or the solve is tighter.
MOST_ROUNDS = 8
# Each widens a prior's range fourfold, so these reach any tail.
MOST_WIDENINGS = 100
CONFIRMATION_SOLVES = 30  # what a tighter solve costs, about
# Searches of the default method that follow a named one, which may have seen too few optima to find a twin.
SURVEY_SEARCHES = 40
# Sorting out alternatives may take this much work, in evaluations times variables, but no more than this
# multiple of the search's evaluations. Small fits then sort out all, and large ones are not held up.
SORTING_WORK, SORTING_MULTIPLE = 60_000, 5
# A gain in log-likelihood along a plateau that is not the solver's error, and is worth a local search.
LEAST_GAIN = 0.01
# Evaluations for each variable after which a search that explains nothing is stuck, and not just short.
STUCK_AFTER = 200


class Review:
    def __init__(self, further: Continuation, diagnostics: Diagnostics) -> None:
        self.further, self.diagnostics = further, diagnostics
        self.ledger, self.meter, self.plan = further.ledger, further.meter, further.plan
        self._doubt: str | None = None
        self._findings = Findings()
        self._flat = self._inert = self._ridge = np.empty(0, np.intp)
        self._was_surveyed = cooperation.method_name(self.plan.options) == Auto.name
        self._has_persisted = False

    @property
    def _x(self) -> Floats:
        return self.ledger.whole(self.ledger.best.point)

    def run(self) -> None:
        try:
            for _ in range(MOST_ROUNDS):
                # A run that met its target claims that value, and no optimum.
                if not (self._check_solve() or (self.further.reason != "target" and self._check_optimum())):
                    break
        except Stopped:
            if not self.further.rank.is_signalled:
                self.ledger.warnings.append(cautions.UNCHECKED)
        if self.further.reason == "converged" and self._findings.explains_nothing:
            self.further.reason = "stagnation"
        self.ledger.warnings += self._sentences()

    # Each check returns whether it has moved the best point, so that all must be made again.

    def _check_optimum(self) -> bool:
        checks = (
            self._check_tails,
            self._check_fit,
            self._check_plateaus,
            self._survey,
            self._check_alternatives,
        )
        return any(check() for check in checks)

    def _check_solve(self) -> bool:
        ledger, meter = self.ledger, self.meter
        cost = CONFIRMATION_SOLVES * self.further.rank.seconds / max(ledger.evaluations, CONFIRMATION_SOLVES)
        if meter.stop_reason is not None or meter.seconds + cost > meter.max_time:
            raise Stopped
        is_tightened, self._doubt = self.diagnostics.confirm(self._x)
        if not is_tightened:
            return False
        # Every value so far is stale, and none may be reported, whatever the limits.
        self.further.is_tightened = True
        earlier = [] if ledger.earlier is None else [ledger.earlier.x[self.further.space.variables]]
        starts = np.vstack([ledger.best.point, *filter(len, earlier), ledger.optima.ends().points[:3]])
        ledger.optima, ledger.alternatives = Optima(self.further.space), []
        values = meter_for(self.ledger.problem, self.plan.seed).evaluate(starts)
        self.further.revise(Estimate(starts[values.argmin()], float(values.min())))
        meter.restore_best(ledger.best.value, ledger.best.point)
        self.further.space = self.further.space.widened(ledger.best.point)
        self.further.go_on(starts)
        return True

    def _check_tails(self) -> bool:
        """Follows a best point that lies at the end of a prior's range, until it lies inside."""
        before = self.ledger.best.value
        for _ in range(MOST_WIDENINGS):
            if not self.further.space.at_open_ends(self.ledger.best.point).any():
                break
            self.further.space = self.further.space.widened(self.ledger.best.point)
            self.further.polish(self.ledger.best.point[None])
        return self._go_on_from_gain(before)

    def _go_on_from_gain(self, before: float) -> bool:
        if has_gained := self.further.has_gained_on(before):
            self.further.go_on(self.ledger.best.point[None])
        return has_gained

    def _check_fit(self) -> bool:
        self._findings = self.diagnostics.findings(self._x)
        if self._has_persisted or self.further.reason != "converged" or not self._findings.explains_nothing:
            return False
        # Searches agree on such a plateau however good a fit there is elsewhere.
        self._has_persisted = True
        return self.further.search(None, is_patient=True)

    def _check_plateaus(self) -> bool:
        ledger, space, x = self.ledger, self.further.space, self._x
        # Where next to nothing was searched, the point is an arbitrary one.
        if ledger.evaluations <= space.dimension or not space.dimension:
            return False

        def differs(points: Floats) -> NDArray[np.bool_]:
            if self.meter.stop_reason is not None:
                raise Stopped
            return self.diagnostics.differs(x, np.array([ledger.whole(each) for each in points]))

        best, has_prior = ledger.best, self.diagnostics.has_prior[space.variables]
        _, (gradient,), (matrix,) = self.meter.models(best.point[None])
        self._flat, self._inert = plateaus.without_effect(space, best.point, matrix, has_prior, differs)
        # One that is pressed against a bound is held by that.
        is_loose = (space.lower < best.point) & (best.point < space.upper)
        is_loose |= np.abs(gradient) * space.typical(best.point) < LEAST_GAIN
        is_loose[self._flat] = False
        self._ridge = plateaus.on_ridges(matrix, np.flatnonzero(is_loose))
        is_stuck = self._findings.explains_nothing and ledger.evaluations > STUCK_AFTER * space.dimension
        if not (self._claims_optimum or is_stuck):
            return False
        found = plateaus.scan(self.meter, space, best.point, self._flat, (best.value, LEAST_GAIN))
        starts = found.points[found.values < best.value - LEAST_GAIN]
        if len(starts):
            self.further.space = space.widened(starts[0])
            self.further.polish(starts)
        return self._go_on_from_gain(best.value)

    @property
    def _claims_optimum(self) -> bool:
        """A run that was ended on the way down says nothing of optima."""
        return self.ledger.optima.times_found(self.ledger.best.value) > 0

    def _survey(self) -> bool:
        """The default method follows a named one that stopped by itself: briefly, if that has converged."""
        if self._was_surveyed or not self.plan.budget.open_ended or not self.further.space.dimension:
            return False
        self._was_surveyed = True
        if self.further.reason == "converged":
            return self.further.search(None, trial_searches=SURVEY_SEARCHES)
        return self.further.reason == "stagnation" and self.further.search(None)

    def _check_alternatives(self) -> bool:
        ledger, meter, best = self.ledger, self.meter, self.ledger.best
        ledger.alternatives = []
        if not self._claims_optimum:
            return False
        ends = ledger.optima.ends()
        basins = Basins(meter, self.further.space, Point(best.value, best.point))
        allowed = min(SORTING_WORK // self.further.space.dimension, SORTING_MULTIPLE * ledger.evaluations)
        unlimited, meter.max_evals = meter.max_evals, meter.evaluations + allowed
        with suppress(Stopped):
            basins.sort_out(
                replace(ends, points=self.further.space.snap(ends.points)), best.value + ALTERNATIVE_WITHIN
            )
        meter.max_evals = unlimited
        if meter.stop_reason == "max_evals":
            meter.resume()

        first, *others = basins.optima
        self.further.adopt(Estimate(first.x, first.value))
        if self._go_on_from_gain(best.value):
            return True
        highest = first.value + ALTERNATIVE_WITHIN
        ledger.alternatives = [Estimate(each.x, each.value) for each in others if each.value <= highest]
        return False

    def _sentences(self) -> Iterator[str]:
        ids, ledger = self.ledger.problem.parameter_ids, self.ledger
        yield from filter(None, [self._doubt, *self._findings.warnings])
        if self.further.is_tightened and self.further.is_spent:
            yield cautions.SEARCHED_LOOSELY
        for template, variables in (
            (cautions.WITHOUT_EFFECT, self._inert),
            (cautions.ON_PLATEAU, np.setdiff1d(self._flat, self._inert) if len(self._flat) else self._flat),
            (cautions.ON_RIDGE, self._ridge),
            (cautions.IN_TAIL, np.flatnonzero(ledger.space.at_open_ends(ledger.best.point).any(axis=0))),
        ):
            if len(variables):
                yield template.format(listed([ids[k] for k in self.further.space.variables[variables]]))
