"""Searches on from a run's best point, on the first rank alone, once all ranks have stopped."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from fastcal._ext.meter import Meter, Stopped
from fastcal.problems.base import Floats
from fastcal.run import cooperation
from fastcal.run.island import Island, meter_for
from fastcal.run.ledger import Ledger
from fastcal.run.noise import Estimate
from fastcal.run.optima import POLISH_GAIN
from fastcal.run.rank import Rank
from fastcal.run.stopping import MOST_SEARCHES, StoppingRule
from fastcal.search.auto import Auto
from fastcal.search.hopping import EXACT_SOLVER
from fastcal.search.local import stretching
from fastcal.search.local.choice import local_search

# After a time limit, the checks get this share of it, but at least so many seconds.
OVERTIME_SHARE, LEAST_OVERTIME = 0.1, 1.0


class Continuation:
    """It keeps what it finds in the ledger. No checkpoint holds it: a run that is killed here repeats it."""

    def __init__(self, rank: Rank, ledger: Ledger, reason: str, tick: Callable[[], None]) -> None:
        self.rank, self.ledger, self.plan, self._tick = rank, ledger, ledger.plan, tick
        self.reason = reason
        """Why the latest search stopped."""
        self.space = ledger.space
        self.searched_until = rank.seconds
        self.is_tightened = False
        """Whether the problem's tolerances have changed since the ranks stopped."""
        self.meter = self._watched(meter_for(ledger.problem, self.plan.seed))
        """For checks, whose evaluations are not the search's."""
        if (limit := self.plan.budget.max_time) is not None:
            self.meter.max_time = max(limit, rank.seconds) + max(OVERTIME_SHARE * limit, LEAST_OVERTIME)

    def _watched(self, meter: Meter) -> Meter:
        meter.seconds, meter.on_tick = self.rank.seconds, self._tick
        meter.restore_best(self.ledger.best.value, self.ledger.best.point)
        self.rank.meters.append(meter)
        if self.rank.is_signalled:
            meter.stop("interrupted")
        return meter

    @property
    def is_spent(self) -> bool:
        return self.reason in ("max_time", "max_evals")

    def has_gained_on(self, value: float) -> bool:
        """Whether the best log-likelihood is now that of another optimum."""
        return self.ledger.best.value + POLISH_GAIN < value

    def adopt(self, found: Estimate) -> None:
        if found.value < self.ledger.best.value:
            self.revise(found)

    def revise(self, best: Estimate) -> None:
        self.searched_until = self.rank.seconds
        self.ledger.revise(best, self.searched_until)

    def polish(self, starts: Floats) -> None:
        starts = self.space.snap(starts)
        request = local_search(EXACT_SOLVER, starts, self.meter.evaluate(starts), math.inf)
        found = stretching.minimize(self.meter, self.space, request)
        self.adopt(Estimate(found.points[found.values.argmin()], float(found.values.min())))

    def go_on(self, starts: Floats) -> None:
        """From better points. If the budget is spent, they are only polished."""
        if self.space.dimension and self.is_spent:
            self.polish(starts)
        elif self.space.dimension:
            self.search(starts)

    def search(
        self, guesses: Floats | None, is_patient: bool = False, trial_searches: float = math.inf
    ) -> bool:
        """Runs the default method on what is left of the budget, and says whether it gained.

        If `is_patient`, it does not stop for agreement until it has. It gives up after `trial_searches`.
        """
        ledger, budget, space = self.ledger, self.plan.budget, self.space
        before, spent, failed = ledger.best.value, ledger.evaluations, ledger.failed_evaluations
        seed = self.plan.island_seed(self.plan.count + 1 + spent)
        plan = replace(self.plan, options=cooperation.arrange(Auto(), space, 1), seed=seed, guesses=guesses)
        island = Island(0, ledger.problem, plan, space)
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
            self.adopt(island.best)
            self.searched_until, has_gained = self.rank.seconds, self.has_gained_on(before)
            for step in island.news().steps:
                ledger.optima.take(step)
                searches += step.searches
                verdict = rule.observe(step, meter.evaluations, ledger.optima, ledger.best.value)
                if searches >= trial_searches and not has_gained:
                    return False
                if verdict and budget.watches and (has_gained or not is_patient or searches >= MOST_SEARCHES):
                    meter.stop(verdict)
        self.reason = reason
        return self.has_gained_on(before)
