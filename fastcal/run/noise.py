"""The result of a noisy objective: the mean of fresh evaluations, since the lowest draw is mostly luck."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcal._ext.meter import Meter, Stopped
from fastcal.problems.base import INFEASIBLE, Floats
from fastcal.run import pooling
from fastcal.run.budget import Budget
from fastcal.search.base import Answer, Method, measure
from fastcal.search.cmaes import CmaMethod
from fastcal.search.space import Space

# The share of a budget that is kept back for the fresh mean, and the most evaluations that it takes.
RESERVE = 0.05
MOST_REPLICATES = 200


@dataclass(frozen=True)
class Estimate:
    """A point of the searched variables, and what is known of its mean value."""

    point: Floats
    value: float
    standard_error: float | None = None
    violation: float = 0.0
    objectives: tuple[float, ...] = ()

    @property
    def score(self) -> float:
        """The one number that orders all points."""
        return INFEASIBLE * (1 + self.violation) if self.violation else self.value


def replicates(budget: Budget) -> int:
    if budget.max_evals is None:
        return MOST_REPLICATES
    return min(MOST_REPLICATES, max(2, int(RESERVE * budget.max_evals)), budget.max_evals - 1)


def search_budget(budget: Budget) -> Budget:
    """What is left for the search. It has no target, which a lucky draw would reach."""
    return Budget(
        None if budget.max_time is None else (1 - RESERVE) * budget.max_time,
        None if budget.max_evals is None else budget.max_evals - replicates(budget),
    )


def measure_noisy(meter: Meter, points: Floats, method: Method[Any]) -> Answer:
    """A method's batch, on a noisy objective."""
    if not pooling.is_pooled(method.space.traits):
        return measure(meter, points)
    # Only CMA-ES adds replicates when it needs them. For the others they grow with the run.
    grown = 0 if isinstance(method, CmaMethod) else math.isqrt(meter.evaluations // len(points))
    return pooling.measure_pooled(meter, points, max(pooling.LEAST_REPLICATES, grown))


def step_estimate(told: Answer, recommended: Floats | None, meter: Meter, space: Space) -> Estimate:
    """The mean of a step in which some draw was feasible, as the value of the point that looks best."""
    value = float(told.values[told.values < INFEASIBLE].mean())
    if not pooling.is_pooled(space.traits):
        return Estimate(meter.best_point[space.variables] if recommended is None else recommended, value)
    # The lowest single draw is not pooled.
    return Estimate(told.points[told.values.argmin()] if recommended is None else recommended, max(value, 0))


def fresh_mean(
    meter: Meter, point: Floats, count: int, batch_size: int, is_pooled: bool = False
) -> Estimate | None:
    """From `count` evaluations, or as many as the meter allows. None if none succeeded."""
    answers: list[Answer] = []
    try:
        for done in range(0, count, batch_size):
            answers.append(measure(meter, np.tile(point, (min(batch_size, count - done), 1))))
    except Stopped:
        pass
    rows = [(answer, row) for answer in answers for row in np.flatnonzero(np.isfinite(answer.values))]
    if not rows:
        return None
    details = [(answer.details, row) for answer, row in rows if answer.details is not None]
    draws = [found.objective[row] for found, row in details] or [answer.values[row] for answer, row in rows]
    if is_pooled:
        draws = pooling.pseudovalues(np.array([found.parts[row] for found, row in details])).tolist()
    error = float(np.std(draws, ddof=1)) / math.sqrt(len(draws)) if len(draws) > 1 else None
    if not details:
        return Estimate(point, float(np.mean(draws)), error)
    violation = float(np.mean([found.violation[row] for found, row in details]))
    parts = np.mean([found.parts[row] for found, row in details], axis=0)
    value = float(np.square(parts).sum() if is_pooled else np.mean(draws))
    return Estimate(point, value, error, violation, tuple(parts.tolist()))
