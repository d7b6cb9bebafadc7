"""Gauss-Newton for many groups, such as subjects, that have variables of their own.

One evaluation gives the value of every group. So at given shared variables, all groups try a step, or any
other point, at once, and each keeps what is best for itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fastcal._ext.meter import Meter
from fastcal.problems.base import Floats
from fastcal.search.base import Answer, LocalSearch, LocalSolver
from fastcal.search.local.arrow import ArrowModel, Groups
from fastcal.search.space import Space

# Radii are in typical sizes of the variables, as those of the dense solver are.
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.2, 1e3, 1e-9
_GROWTH, _SHRINKAGE = 3.0, 0.2
_QUIET_ITERATIONS = 2  # without a gain, in a row: after the first, the radii may only have been too large
_FIRST_DRAWS = 6  # random points for each group at the start
_DONORS = 4  # other groups whose values each group tries
_BORROWING_INTERVAL = 6  # in iterations; by then most groups have come near an optimum


@dataclass(frozen=True, kw_only=True)
class GroupedNewton(LocalSolver):
    max_iterations: int
    tolerance: float
    explores: bool = False
    """Whether groups also try random points and each other's values, which frees those on a plateau."""
    holds_shared: bool = False

    def minimize(self, objective: Meter, space: Space, request: LocalSearch) -> Answer:
        assert space.traits.sparsity is not None
        groups, rng = Groups(space, space.traits.sparsity), np.random.default_rng(request.seed)
        points, values = request.starts.copy(), request.values.copy()
        converged, last = np.zeros(len(values), bool), objective.evaluations + request.budget
        for row in np.flatnonzero(np.isfinite(values)):
            descent = _Descent(objective, space, groups, points[row], self.holds_shared)
            converged[row] = descent.run(self, rng, last)
            if descent.value < values[row]:
                points[row], values[row] = descent.x, descent.value
        return Answer(points, values, converged)


def best_of_each(groups: Groups, points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Of points with the same shared variables, and their groups' values: each group's best, as one point."""
    chosen = values.argmin(axis=0)
    return points[chosen[groups.of_variable], np.arange(points.shape[1])], values.min(axis=0)


class _Descent:
    def __init__(
        self, objective: Meter, space: Space, groups: Groups, start: Floats, holds_shared: bool
    ) -> None:
        self.moves_shared = len(groups.shared) > 0 and not holds_shared
        self.objective, self.space, self.groups = objective, space, groups
        self.x, self.value = start, math.inf
        self.radii, self.shared_radius = np.full(groups.count, _FIRST_RADIUS), _FIRST_RADIUS

    def run(self, options: GroupedNewton, rng: Generator, last_evaluation: int) -> bool:
        """Returns whether it has converged."""
        if options.explores:
            self._try(self.space.sample(rng, _FIRST_DRAWS, inward=True))
        quiet = 0
        for iteration in range(1, options.max_iterations + 1):
            if self.objective.evaluations >= last_evaluation:
                break
            before = self.value
            if not self._iterate():
                break
            negligible = options.tolerance * max(abs(self.value), 1)
            quiet = quiet + 1 if before - self.value <= negligible else 0
            if options.explores and (quiet == _QUIET_ITERATIONS or iteration % _BORROWING_INTERVAL == 0):
                before = self.value
                self._try(self._borrowed(rng))
                quiet = quiet if before - self.value <= negligible else 0
            if quiet == _QUIET_ITERATIONS:
                return True
        return False

    def _record(self, x: Floats) -> None:
        """The meter sees only whole points. A rough one also gets its noise and scales from closed forms."""
        points, values = self.objective.refined(x[None])
        if values[0] < self.value:
            self.x, self.value = points[0], float(values[0])

    def _try(self, others: Floats) -> None:
        points = np.vstack([self.x, others])
        points[:, self.groups.shared] = self.x[self.groups.shared]
        values = self.groups.values(self.objective, points)
        self.radii[values.argmin(axis=0)[:-1] > 0] = _FIRST_RADIUS
        self._record(best_of_each(self.groups, points, values)[0])

    def _borrowed(self, rng: Generator) -> Floats:
        """Groups of one size are most likely alike, with their variables in the same order."""
        groups, points = self.groups, []
        order = np.argsort(groups.sizes, kind="stable")
        for _ in range(_DONORS):
            donors = np.empty_like(order)
            donors[order] = np.lexsort((rng.random(groups.count), groups.sizes))
            points.append(groups.scatter(groups.gather(self.x)[donors], self.x[groups.shared]))
        return self.space.snap(np.array(points))

    def _iterate(self) -> bool:
        """Returns whether there was a model to step by."""
        x, space, groups = self.x, self.space, self.groups
        model = groups.model(self.objective, x)
        if not all(np.isfinite(each).all() for each in vars(model).values()):
            return False
        is_held = np.where(model.gradient > 0, x <= space.lower, x >= space.upper) | space.integers
        scale = np.where(is_held, 0, space.typical(x))
        model = groups.scaled(model, scale)
        found, values = self._step(model, scale, self.shared_radius * self.moves_shared)
        if self.moves_shared:
            has_gained = values.sum() < model.values.sum()
            self.shared_radius = float(_resized(self.shared_radius, _GROWTH if has_gained else _SHRINKAGE))
            if not has_gained:
                found, values = self._step(model, scale, 0)
        self._record(found)
        return True

    def _step(self, model: ArrowModel, scale: Floats, shared_radius: float) -> tuple[Floats, Floats]:
        """Each group takes the better of a long and a short step, and its radius follows."""
        x, groups = self.x, self.groups
        long, short = (groups.step(model, self.radii * share, shared_radius) for share in (1, _SHRINKAGE))
        short[groups.shared] = long[groups.shared]
        points = self.space.snap(x + scale * np.array([long, short]))
        values = groups.values(self.objective, points)
        factors = np.where(values[0] <= values[1], _GROWTH, _SHRINKAGE)
        if not long[groups.shared].any():
            factors[values.min(axis=0) > model.values] = _SHRINKAGE**2
            points, values = np.vstack([x, points]), np.vstack([model.values, values])
        self.radii = _resized(self.radii, factors[:-1])
        return best_of_each(groups, points, values)


def _resized(radii: Floats | float, factors: Floats | float) -> Floats:
    return np.clip(np.multiply(radii, factors), _SMALLEST_RADIUS, _LARGEST_RADIUS)
