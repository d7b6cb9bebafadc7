"""The whole job's counts, best point and history, from its islands' news."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastcal.problems.base import INFEASIBLE, Problem
from fastcal.problems.origin import fingerprint_of
from fastcal.problems.shortlist import shortlist_for
from fastcal.run import cooperation
from fastcal.run.cooperation.base import Event
from fastcal.run.island import FAILURES_KEPT
from fastcal.run.messages import News
from fastcal.run.noise import Estimate
from fastcal.run.plan import Plan
from fastcal.run.result import CUT_SHORT, Improvement, Result
from fastcal.search.space import Space, checked_bounds

# An estimate this close to a bound, relative to its range, is on it.
BOUND_DISTANCE = 1e-6
OPTIMA_KEPT = 200
SEARCHES_KEPT = 5000


def estimate_of(result: Result, space: Space) -> Estimate:
    if not math.isfinite(result.value):
        return Estimate(space.lower, math.inf)
    parts = tuple(result.objectives.values())
    return Estimate(result.x[space.variables], result.value, result.standard_error, result.violation, parts)


class Ledger:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.space = problem, plan, Space.of(problem)
        self.evaluations = self.failed_evaluations = 0
        self.counts = [(0, 0)] * plan.count
        self.bests = [Estimate(self.space.lower, math.inf)] * plan.count
        self.final: Estimate | None = None
        """For a noisy objective: the fresh mean at the end."""
        self.history: list[Improvement] = []
        self.island_history: list[tuple[int, int, float, float]] = []
        self.events: list[tuple[int, float, str, int, int, float]] = []
        self.failures: list[str] = []
        self.optima: list[float] = []
        self.searches: list[tuple[int, float, float]] = []
        self.shortlist = shortlist_for(problem)
        self.earlier: Result | None = None
        """What the run had reported before it was resumed. No later report falls behind it."""
        self._fingerprint = fingerprint_of(problem)
        self._island_levels = [math.inf] * plan.count

    def take(self, news: News, seconds: float) -> None:
        evaluations, failed = self.counts[news.island]
        others = self.evaluations - evaluations
        self.evaluations = others + news.evaluations
        self.failed_evaluations += news.failed_evaluations - failed
        self.counts[news.island] = news.evaluations, news.failed_evaluations
        if news.best is not None:
            self.bests[news.island] = news.best
        for count, time, value in news.improvements:
            if value < self._island_levels[news.island] and (
                value < INFEASIBLE or not self.space.traits.constrained
            ):
                self._island_levels[news.island] = value
                self.island_history.append((news.island, count, min(time, seconds), value))
                _extend(self.history, Improvement(others + count, min(time, seconds), value))
        if news.failures:
            self.failures = list(dict.fromkeys(self.failures + news.failures))[:FAILURES_KEPT]
        if news.optima:
            self.optima = sorted(self.optima + news.optima)[:OPTIMA_KEPT]
        if self.shortlist is not None:
            self.shortlist.add(news.networks)
        room = SEARCHES_KEPT - len(self.searches)
        self.searches += ((news.island, began, ended) for began, ended in news.searches[:room])
        self.record(news.events, seconds)

    def record(self, events: list[Event], seconds: float) -> None:
        for event in events:
            self.events.append((self.evaluations, seconds, *event))

    @property
    def best(self) -> Estimate:
        best = self.final or min(self.bests, key=lambda each: each.score)
        if self.earlier is None or (self.plan.noisy and best.score < math.inf):
            return best
        return min(best, estimate_of(self.earlier, self.space), key=lambda each: each.score)

    def result(self, stop_reason: str, seconds: float) -> Result:
        ids, best, earlier, target = (
            self.problem.parameter_ids,
            self.best,
            self.earlier,
            self.plan.budget.target,
        )
        lower, upper = checked_bounds(self.problem)
        x = lower.copy()
        x[self.space.variables] = best.point
        near = BOUND_DISTANCE * (upper - lower)
        # A binary has nowhere else to be.
        near[self.space.variables[self.space.integers & (self.space.width == 1)]] = 0
        sides = np.select([x - lower < near, upper - x < near], ["lower", "upper"], "").tolist()
        history = list(self.history)
        for step in earlier.history if earlier else ():
            _extend(history, step)
        missed = target is not None and best.value > target
        return Result(
            value=best.value,
            parameters=dict(zip(ids, self.problem.to_linear(x).tolist(), strict=True)),
            x=x,
            at_bounds={name: side for name, side in zip(ids, sides, strict=True) if side},
            evaluations=max(self.evaluations, earlier.evaluations if earlier else 0),
            failed_evaluations=max(self.failed_evaluations, earlier.failed_evaluations if earlier else 0),
            seconds=seconds,
            stop_reason=stop_reason,
            method=cooperation.method_name(self.plan.options),
            seed=self.plan.seed,
            history=tuple(history),
            success=not (stop_reason in CUT_SHORT or missed or best.violation),
            violation=best.violation,
            objectives=dict(zip(self.space.traits.objectives, best.objectives, strict=False)),
            standard_error=best.standard_error,
            failures=tuple(self.failures),
            islands=self.plan.count,
            ranks=self.plan.ranks,
            optima=tuple(self.optima),
            networks=() if self.shortlist is None else self.shortlist.led_by(x, best.value),
            fingerprint=self._fingerprint,
        )

    def save(self) -> dict[str, Any]:
        """What its result and the islands' states do not hold."""
        evaluations, failed = map(sum, zip(*self.counts, strict=True))
        return {
            "lost_evaluations": self.evaluations - evaluations,
            "lost_failures": self.failed_evaluations - failed,
            "island_history": list(self.island_history),
            "events": list(self.events),
            "optima": self.optima,
            "searches": list(self.searches),
        }

    def restore(self, checkpoint: dict[str, Any] | None, earlier: Result | None) -> None:
        self.evaluations, self.earlier = self.plan.evaluations, earlier
        if checkpoint is not None:
            saved = checkpoint["ledger"]
            for number, state in enumerate(checkpoint["islands"]):
                self.counts[number] = state["evaluations"], state["failed_evaluations"]
            self.failed_evaluations = saved["lost_failures"] + sum(failed for _, failed in self.counts)
            self.events = list(map(tuple, saved["events"]))
            self.optima = list(saved.get("optima", ()))
            self.searches = list(map(tuple, saved.get("searches", ())))
            for island, count, seconds, value in saved["island_history"]:
                if count <= self.counts[island][0]:
                    self.island_history.append((island, count, seconds, value))
                    self._island_levels[island] = value
        if earlier is not None:
            # A replay finds the later improvements again.
            self.history = [step for step in earlier.history if step.evaluations <= self.evaluations]
            self.failures = list(earlier.failures)
            if self.shortlist is not None:
                self.shortlist.add(earlier.networks)
            if not self.plan.replays:
                self.failed_evaluations = max(self.failed_evaluations, earlier.failed_evaluations)


def _extend(history: list[Improvement], step: Improvement) -> None:
    """News from different islands comes in no particular order."""
    if not history:
        history.append(step)
    elif step.value < (last := history[-1]).value:
        history.append(
            Improvement(max(step.evaluations, last.evaluations), max(step.seconds, last.seconds), step.value)
        )
