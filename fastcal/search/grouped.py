"""The default for fits in which many groups, such as subjects, have parameters of their own.

Of hundreds of groups, some miss their best optimum in any one search. So each round searches from a fresh random
point, and then every group keeps the better of its new values and its best ones so far.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastcal._ext.meter import Meter
from fastcal.problems.base import Floats
from fastcal.search.base import Answer, Batch, LocalSearch, LocalSolver, Method, MethodOptions, Request, best_of
from fastcal.search.local.arrow import Groups
from fastcal.search.local.choice import local_search
from fastcal.search.local.grouped_newton import GroupedNewton, best_of_each
from fastcal.search.space import Space

_ROUGH_SOLVER = GroupedNewton(max_iterations=100, tolerance=1e-5, explores=True)
_EXACT_SOLVER = GroupedNewton(max_iterations=60, tolerance=1e-8)
_CANDIDATES = 4  # for the shared variables of a start
# A group gives up its best values only for this much log-likelihood: less is the gain of one more iteration.
_LEAST_GAIN = 1e-3
_SAME_OPTIMUM = 0.1


@dataclass(frozen=True)
class Grouped(MethodOptions):
    name: ClassVar[str] = "auto"

    def start(self, space: Space, rng: np.random.Generator) -> GroupedMethod:
        return GroupedMethod(space, rng)


@dataclass(frozen=True)
class _Round(LocalSolver):
    """A rough search, whose groups are then merged with those of `best` and polished."""

    best: Floats  # no row, or one

    def minimize(self, objective: Meter, space: Space, request: LocalSearch) -> Answer:
        assert space.traits.sparsity is not None
        groups = Groups(space, space.traits.sparsity)
        x = objective.roughly(_ROUGH_SOLVER.minimize, objective, space, request).points
        if len(self.best):
            # The shared variables stay the new ones, so that ending at the best value confirms them.
            points = np.vstack([self.best, x])
            points[:, groups.shared] = x[:, groups.shared]
            values = groups.values(objective, points)
            values[0] -= _LEAST_GAIN
            x = best_of_each(groups, points, values)[0][None]
        return _EXACT_SOLVER.minimize(objective, space, replace(request, starts=x, values=objective.evaluate(x)))


@dataclass
class GroupedState:
    points: Floats
    values: Floats | None
    """None while `points` are candidates; then they are the start."""
    best: Floats
    best_value: float = math.inf
    seed: int = 0


class GroupedMethod(Method[GroupedState]):
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        first = space.sample(rng, _CANDIDATES, inward=True)
        super().__init__(space, rng, GroupedState(first, None, first[:0]))

    def ask(self) -> Request:
        state = self.state
        if state.values is None:
            return Batch(state.points)
        return local_search(_Round(state.best), state.points, state.values, math.inf, state.seed)

    def elite(self, count: int) -> Answer:
        return best_of(self.state.best, np.full(len(self.state.best), self.state.best_value), count)

    def tell(self, answer: Answer) -> None:
        state = self.state
        found = best_of(answer.points, answer.values, 1)
        if state.values is None and len(found.values):
            migrant = self.take_migrants(1)
            if len(migrant.values) and migrant.values[0] < state.best_value:
                state.best, state.best_value = migrant.points, float(migrant.values[0])
            state.points, state.values, state.seed = found.points, found.values, int(self.rng.integers(2**31))
            return
        if state.values is not None and len(found.values):
            self._take_optimum(found.points, float(found.values[0]))
        state.points, state.values = self.space.sample(self.rng, _CANDIDATES, inward=True), None

    def _take_optimum(self, point: Floats, value: float) -> None:
        state = self.state
        if abs(value - state.best_value) <= _SAME_OPTIMUM:
            self.evidence = np.array([min(value, state.best_value)])
            self.refined += [(state.best_value, value)] * (value < state.best_value)
        if value < state.best_value:
            state.best, state.best_value = point, value
