"""The default for fits in which many groups, such as subjects, have parameters of their own.

Of hundreds of groups, some miss their best optimum in any one search. So each round searches from a fresh
random point, and then every group keeps the better of its new values and its best ones so far.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fastcal._ext.meter import Meter
from fastcal.problems.base import SHARED, Floats
from fastcal.search.base import (
    Answer,
    Batch,
    LocalSearch,
    LocalSolver,
    Method,
    MethodOptions,
    Request,
    best_of,
)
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
    solver: GroupedNewton

    def minimize(self, objective: Meter, space: Space, request: LocalSearch) -> Answer:
        assert space.traits.sparsity is not None
        groups = Groups(space, space.traits.sparsity)
        x = objective.roughly(self.solver.minimize, objective, space, request).points
        if len(self.best):
            # The shared variables stay the new ones, so that ending at the best value confirms them.
            points = np.vstack([self.best, x])
            points[:, groups.shared] = x[:, groups.shared]
            values = groups.values(objective, points)
            values[0] -= _LEAST_GAIN
            x = best_of_each(groups, points, values)[0][None]
        return _EXACT_SOLVER.minimize(
            objective, space, replace(request, starts=x, values=objective.evaluate(x))
        )


@dataclass
class GroupedState:
    points: Floats
    values: Floats | None
    """None while `points` are candidates; then they are the start."""
    best: Floats
    best_value: float = math.inf
    seed: int = 0
    is_fresh: bool = True
    """Whether the round has shared variables of its own, so that it can confirm the best ones."""


class GroupedMethod(Method[GroupedState]):
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        first = space.sample(rng, _CANDIDATES, inward=True)
        super().__init__(space, rng, GroupedState(first, None, first[:0]))

    def ask(self) -> Request:
        state = self.state
        if state.values is None:
            return Batch(state.points)
        solver = replace(_ROUGH_SOLVER, holds_shared=not state.is_fresh)
        return local_search(_Round(state.best, solver), state.points, state.values, math.inf, state.seed)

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
        before = state.best_value
        has_confirmed = state.values is not None and self._take_optimum(found)
        # Where searches disagree, the groups get further tries at the best shared variables, while those pay.
        is_paying = state.is_fresh or state.best_value < before - _SAME_OPTIMUM
        state.is_fresh = has_confirmed or not is_paying or before == math.inf
        state.points, state.values = self.space.sample(self.rng, _CANDIDATES, inward=True), None
        if not state.is_fresh:
            assert self.space.traits.sparsity is not None
            is_shared = self.space.traits.sparsity.groups[self.space.variables] == SHARED
            state.points[:, is_shared] = state.best[:, is_shared]

    def _take_optimum(self, found: Answer) -> bool:
        """Returns whether it confirms the best one."""
        state, value = self.state, float(found.values.min(initial=math.inf))
        is_same = abs(value - state.best_value) <= _SAME_OPTIMUM
        if is_same:
            self.evidence = np.array([min(value, state.best_value) if state.is_fresh else math.inf])
            self.refined += [(state.best_value, value)] * (value < state.best_value)
        if value < state.best_value:
            state.best, state.best_value = found.points, value
        return is_same and state.is_fresh
