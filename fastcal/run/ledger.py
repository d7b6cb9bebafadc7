"""The whole job's counts, best point and history, from its islands' news."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastcal.problems.base import INFEASIBLE, Floats, Problem
from fastcal.problems.origin import fingerprint_of
from fastcal.problems.shortlist import shortlist_for
from fastcal.run import cautions, cooperation
from fastcal.run.cooperation.base import Event
from fastcal.run.island import FAILURES_KEPT
from fastcal.run.messages import News
from fastcal.run.noise import Estimate
from fastcal.run.optima import Optima
from fastcal.run.plan import Plan
from fastcal.run.result import CUT_SHORT, Alternative, Improvement, Result
from fastcal.search.bounds import BOUND_DISTANCE, bound_sides
from fastcal.search.space import Space, checked_bounds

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
        """What took the place of the islands' best at the end: a noisy objective's mean, or a review's."""
        self.searched_space = self.space
        """Narrower, if a function's optimum was found among the small magnitudes."""
        self.warnings: list[str] = []
        self.alternatives: list[Estimate] = []
        self.history: list[Improvement] = []
        self.island_history: list[tuple[int, int, float, float]] = []
        self.events: list[tuple[int, float, str, int, int, float]] = []
        self.failures: list[str] = []
        self.optima = Optima(self.space)
        self.searches: list[tuple[int, float, float]] = []
        self.shortlist = shortlist_for(problem)
        self.earlier: Result | None = None
        """What the run had reported before it was resumed. No later report falls behind it."""
        self._lower = checked_bounds(problem)[0]
        self._fingerprint = fingerprint_of(problem)
        self._island_levels = [math.inf] * plan.count

    def take(self, news: News, seconds: float) -> None:
        """All but its steps, which go to `optima` one by one."""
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
        if self.earlier is None or ((self.plan.noisy or self.final) and best.score < math.inf):
            return best
        return min(best, estimate_of(self.earlier, self.space), key=lambda each: each.score)

    def revise(self, best: Estimate, seconds: float) -> None:
        """Takes a review's best point. After a tighter solve its value may be higher than those before."""
        self.final = best
        self.history = [step for step in self.history if step.value >= best.value]
        _extend(self.history, Improvement(self.evaluations, seconds, best.value))

    def whole(self, point: Floats) -> Floats:
        """A point of the searched variables, with the fixed ones."""
        x = self._lower.copy()
        x[self.space.variables] = point
        return x

    def _named(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.problem.parameter_ids, self.problem.to_linear(x).tolist(), strict=True))

    def _bound_sides(self, x: Floats, stop_reason: str) -> dict[str, str]:
        sides = bound_sides(self.problem, x, may_evaluate=stop_reason not in CUT_SHORT)
        if (space := self.searched_space) is not self.space:
            point = x[space.variables]
            is_inside = np.minimum(point - space.lower, space.upper - point) > BOUND_DISTANCE * space.width
            for k in space.variables[is_inside]:
                sides.pop(self.problem.parameter_ids[k], None)
        return sides

    def result(self, stop_reason: str, seconds: float) -> Result:
        best, earlier, target = self.best, self.earlier, self.plan.budget.target
        x = self.whole(best.point)
        history = list(self.history)
        for step in earlier.history if earlier else ():
            if self.final is None or self.plan.noisy or step.value >= best.value:
                _extend(history, step)
        missed = target is not None and best.value > target
        others = [(each.value, self.whole(each.point)) for each in self.alternatives]
        result = Result(
            value=best.value,
            parameters=self._named(x),
            x=x,
            at_bounds=self._bound_sides(x, stop_reason),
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
            optima=self.optima.reported(best.score),
            networks=() if self.shortlist is None else self.shortlist.led_by(x, best.value),
            alternatives=tuple(Alternative(value, self._named(other), other) for value, other in others),
            fingerprint=self._fingerprint,
        )
        return replace(result, warnings=(*cautions.about(result, self.space.traits), *self.warnings))

    def save(self) -> dict[str, Any]:
        """What its result and the islands' states do not hold."""
        evaluations, failed = map(sum, zip(*self.counts, strict=True))
        return {
            "lost_evaluations": self.evaluations - evaluations,
            "lost_failures": self.failed_evaluations - failed,
            "island_history": list(self.island_history),
            "events": list(self.events),
            **self.optima.save(),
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
            self.optima.restore(saved)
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
