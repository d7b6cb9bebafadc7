"""Checks a fit's best point before it is reported, and searches on where a check shows it to be wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.meter import Meter, Stopped
from fastcal.problems.base import Diagnostics, Findings, Floats
from fastcal.problems.diagnostics import listed
from fastcal.run import cautions, cooperation
from fastcal.run.island import Island, meter_for
from fastcal.run.ledger import Ledger
from fastcal.run.noise import Estimate
from fastcal.run.optima import ALTERNATIVE_WITHIN, POLISH_GAIN, Optima
from fastcal.run.rank import Rank
from fastcal.run.stopping import MOST_SEARCHES, StoppingRule
from fastcal.search import plateaus
from fastcal.search.alternatives import Basins, Point
from fastcal.search.auto import Auto
from fastcal.search.hopping import EXACT_SOLVER
from fastcal.search.local import stretching
from fastcal.search.local.choice import local_search

# How often the checks may send the search on. Each time the best value has fallen, or the solve is tighter.
MOST_ROUNDS = 8
# Each widens a prior's range fourfold, so these reach any tail.
MOST_WIDENINGS = 100
# After a time limit, the checks get this share of it, but at least so many seconds.
OVERTIME_SHARE, LEAST_OVERTIME = 0.1, 1.0
CONFIRMATION_SOLVES = 30  # what a tighter solve costs, about
# Searches of the default method that follow a named one, which may have seen too few optima to find a twin.
SURVEY_SEARCHES = 40
# Sorting out alternatives may take this much work, in evaluations times variables, but no more than this
# multiple of the search's evaluations. Small fits then sort out all, and large ones are not held up.
SORTING_WORK, SORTING_MULTIPLE = 60_000, 5
# A gain in log-likelihood along a plateau that is not the solver's error, and is worth a local search.
LEAST_GAIN = 0.01
_SPENT = ("max_time", "max_evals")


class Review:
    """It works on the ledger, and runs on the first rank alone. Only further searches count as its cost."""

    def __init__(
        self, rank: Rank, ledger: Ledger, diagnostics: Diagnostics, reason: str, tick: Callable[[], None]
    ) -> None:
        self.rank, self.ledger, self.diagnostics, self.tick = rank, ledger, diagnostics, tick
        self.problem, self.plan, self.reason = ledger.problem, ledger.plan, reason
        self.is_tightened = False
        self.searched_until = rank.seconds
        self.space = ledger.space
        self.meter = self._watched(meter_for(self.problem, self.plan.seed))
        if (limit := self.plan.budget.max_time) is not None:
            self.meter.max_time = max(limit, rank.seconds) + max(OVERTIME_SHARE * limit, LEAST_OVERTIME)
        self._doubt: str | None = None
        self._findings = Findings()
        self._flat = self._inert = self._ridge = np.empty(0, np.intp)
        self._was_surveyed = cooperation.method_name(self.plan.options) == Auto.name
        self._has_persisted = False

    def _watched(self, meter: Meter) -> Meter:
        meter.seconds, meter.on_tick = self.rank.seconds, self.tick
        meter.restore_best(self.ledger.best.value, self.ledger.best.point)
        self.rank.meters.append(meter)
        if self.rank.is_signalled:
            meter.stop("interrupted")
        return meter

    @property
    def _x(self) -> Floats:
        return self.ledger.whole(self.ledger.best.point)

    def run(self) -> None:
        try:
            for _ in range(MOST_ROUNDS):
                # A run that met its target claims that value, and no optimum.
                if not (self._check_solve() or (self.reason != "target" and self._check_optimum())):
                    break
        except Stopped:
            if not self.rank.is_signalled:
                self.ledger.warnings.append(cautions.UNCHECKED)
        if self.rank.is_signalled:
            self.reason = "interrupted"
        elif self.reason == "converged" and self._findings.explains_nothing:
            self.reason = "stagnation"
        self.ledger.warnings += self._sentences()

    # Each check returns whether it has moved the best point, so that all must be made again.

    def _check_optimum(self) -> bool:
        checks = self._check_tails, self._check_fit, self._check_plateaus, self._survey, self._check_alternatives
        return any(check() for check in checks)

    def _check_solve(self) -> bool:
        ledger, meter = self.ledger, self.meter
        cost = CONFIRMATION_SOLVES * self.rank.seconds / max(ledger.evaluations, CONFIRMATION_SOLVES)
        if meter.stop_reason is not None or meter.seconds + cost > meter.max_time:
            raise Stopped
        is_tightened, self._doubt = self.diagnostics.confirm(self._x)
        if not is_tightened:
            return False
        # Every value so far is stale, and none may be reported, whatever the limits.
        self.is_tightened = True
        earlier = [] if ledger.earlier is None else [ledger.earlier.x[self.space.variables]]
        starts = np.vstack([ledger.best.point, *filter(len, earlier), ledger.optima.ends().points[:3]])
        ledger.optima, ledger.alternatives = Optima(self.space), []
        values = meter_for(self.problem, self.plan.seed).evaluate(starts)
        self._revise(starts[values.argmin()], float(values.min()))
        meter.restore_best(ledger.best.value, ledger.best.point)
        self.space = self.space.widened(ledger.best.point)
        self._go_on(starts)
        return True

    def _check_tails(self) -> bool:
        """Follows a best point that lies at the end of a prior's range, until it lies inside."""
        before = self.ledger.best.value
        for _ in range(MOST_WIDENINGS):
            if not self.space.at_open_ends(self.ledger.best.point).any():
                break
            self.space = self.space.widened(self.ledger.best.point)
            self._polish(self.ledger.best.point[None])
        if self.ledger.best.value + POLISH_GAIN < before:
            self._go_on(self.ledger.best.point[None])
        return self.ledger.best.value + POLISH_GAIN < before

    def _check_fit(self) -> bool:
        self._findings = self.diagnostics.findings(self._x)
        if self._has_persisted or self.reason != "converged" or not self._findings.explains_nothing:
            return False
        # Searches agree on such a plateau however good a fit there is elsewhere.
        self._has_persisted = True
        return self._search(None, is_patient=True)

    def _check_plateaus(self) -> bool:
        ledger, space, x = self.ledger, self.space, self._x
        # Where next to nothing was searched, the point is an arbitrary one.
        if ledger.evaluations <= space.dimension or not space.dimension:
            return False

        def differs(points: Floats) -> NDArray[np.bool_]:
            if self.meter.stop_reason is not None:
                raise Stopped
            return self.diagnostics.differs(x, np.array([ledger.whole(each) for each in points]))

        best, has_prior = ledger.best, self.diagnostics.has_prior[space.variables]
        matrix = self.meter.models(best.point[None])[2][0]
        self._flat, self._inert = plateaus.without_effect(space, best.point, matrix, has_prior, differs)
        is_inside = (space.lower < best.point) & (best.point < space.upper)
        is_inside[self._flat] = False
        self._ridge = plateaus.on_ridges(matrix, np.flatnonzero(is_inside))
        if not self._claims_optimum:
            return False
        found = plateaus.scan(self.meter, space, best.point, self._flat)
        starts = found.points[found.values < best.value - LEAST_GAIN]
        if len(starts):
            self.space = space.widened(starts[0])
            self._polish(self.space.snap(starts))
        if ledger.best.value + POLISH_GAIN >= best.value:
            return False
        self._go_on(ledger.best.point[None])
        return True

    @property
    def _claims_optimum(self) -> bool:
        """A run that was ended on the way down says nothing of optima."""
        return self.ledger.optima.times_found(self.ledger.best.value) > 0

    def _survey(self) -> bool:
        """The default method follows a named one that stopped by itself: briefly, if that has converged."""
        if self._was_surveyed or not self.plan.budget.open_ended or not self.space.dimension:
            return False
        self._was_surveyed = True
        if self.reason == "converged":
            return self._search(None, trial_searches=SURVEY_SEARCHES)
        return self.reason == "stagnation" and self._search(None)

    def _check_alternatives(self) -> bool:
        ledger, meter, best = self.ledger, self.meter, self.ledger.best
        ledger.alternatives = []
        if not self._claims_optimum:
            return False
        ends = ledger.optima.ends()
        basins = Basins(meter, self.space, Point(best.value, best.point))
        allowed = min(SORTING_WORK // self.space.dimension, SORTING_MULTIPLE * ledger.evaluations)
        unlimited, meter.max_evals = meter.max_evals, meter.evaluations + allowed
        with suppress(Stopped):
            basins.sort_out(
                replace(ends, points=self.space.snap(ends.points)), best.value + ALTERNATIVE_WITHIN
            )
        meter.max_evals = unlimited
        if meter.stop_reason == "max_evals":
            meter.resume()

        first, *others = basins.optima
        self._adopt(first.x, first.value)
        if first.value + POLISH_GAIN < best.value:
            self._go_on(first.x[None])
            return True
        highest = first.value + ALTERNATIVE_WITHIN
        ledger.alternatives = [Estimate(each.x, each.value) for each in others if each.value <= highest]
        return False

    def _adopt(self, point: Floats, value: float) -> None:
        if value < self.ledger.best.value:
            self._revise(point, value)

    def _revise(self, point: Floats, value: float) -> None:
        self.searched_until = self.rank.seconds
        self.ledger.revise(Estimate(point, value), self.searched_until)

    def _polish(self, starts: Floats) -> None:
        request = local_search(EXACT_SOLVER, starts, self.meter.evaluate(starts), math.inf)
        found = stretching.minimize(self.meter, self.space, request)
        self._adopt(found.points[found.values.argmin()], float(found.values.min()))

    def _go_on(self, starts: Floats) -> None:
        """From better points. If the budget is spent, they are only polished."""
        if self.reason in _SPENT:
            self._polish(self.space.snap(starts))
        elif self.space.dimension:
            self._search(starts)

    def _search(
        self, guesses: Floats | None, is_patient: bool = False, trial_searches: float = math.inf
    ) -> bool:
        """Runs the default method on what is left of the budget, and says whether it gained.

        If `is_patient`, it does not stop for agreement until it has. It gives up after `trial_searches`.
        """
        ledger, budget, space = self.ledger, self.plan.budget, self.space
        before, spent, failed = ledger.best.value, ledger.evaluations, ledger.failed_evaluations
        seed = self.plan.island_seed(self.plan.count + 1 + spent)
        plan = replace(self.plan, options=cooperation.arrange(Auto(), space, 1), seed=seed, guesses=guesses)
        island = Island(0, self.problem, plan, space)
        meter = self._watched(island.meter)
        if budget.max_evals is not None:
            meter.max_evals = min(meter.max_evals, max(budget.max_evals - spent, 0))
        rule, searches = StoppingRule.of(space.dimension, space.traits, budget.stagnation), 0
        if guesses is None:
            rule.level = before
        while (reason := meter.stop_reason) is None:
            with suppress(Stopped):
                island.take(island.evaluate())
            ledger.evaluations, ledger.failed_evaluations = spent + meter.evaluations, failed + meter.failures
            self._adopt(island.best.point, island.best.value)
            has_gained = ledger.best.value + POLISH_GAIN < before
            for step in island.news().steps:
                ledger.optima.take(step)
                searches += step.searches
                verdict = budget.watches and rule.observe(
                    step, meter.evaluations, ledger.optima, ledger.best.value
                )
                self.searched_until = self.rank.seconds
                if searches >= trial_searches and not has_gained:
                    return False
                if verdict and (has_gained or not is_patient or searches >= MOST_SEARCHES):
                    meter.stop(verdict)
        self.reason = reason
        return ledger.best.value + POLISH_GAIN < before

    def _sentences(self) -> Iterator[str]:
        ids, ledger = self.problem.parameter_ids, self.ledger
        yield from filter(None, [self._doubt, *self._findings.warnings])
        if self.is_tightened and self.reason in _SPENT:
            yield cautions.SEARCHED_LOOSELY
        for template, variables in (
            (cautions.WITHOUT_EFFECT, self._inert),
            (cautions.ON_PLATEAU, np.setdiff1d(self._flat, self._inert) if len(self._flat) else self._flat),
            (cautions.ON_RIDGE, self._ridge),
            (cautions.IN_TAIL, np.flatnonzero(ledger.space.at_open_ends(ledger.best.point).any(axis=0))),
        ):
            if len(variables):
                yield template.format(listed([ids[k] for k in self.space.variables[variables]]))
