"""Refits for many groups, such as subjects, that have parameters of their own and share a few.

Holding one group's parameter barely moves the shared ones. So only that group is simulated, and all others
are a parabola in the shared parameters. Any other fit takes the block-arrow steps of the search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastcal._ext.meter import Meter
from fastcal.analysis.coordinates import Coordinates
from fastcal.analysis.refit import MOST_ITERATIONS, NEGLIGIBLE, Hold, Penalty, Refitter, minimize_densely
from fastcal.codegen.plan import build_plan
from fastcal.model.comparison import Comparison
from fastcal.problems.base import SHARED, Floats, Sparsity, traits_of
from fastcal.problems.calibration import CalibrationProblem, compiled_of, study_of
from fastcal.problems.compiled import Compiled
from fastcal.search.base import LocalSearch
from fastcal.search.local.grouped_newton import GroupedNewton
from fastcal.search.space import Space

# The parabola may make this much of a profile's rise. Were it off by a fifth, an end would move by 0.5 %.
_MOST_APPROXIMATED = 0.1
# Curvatures for an e-fold. The first keeps a group from following the shared parameters far along a flat
# direction; the second only keeps its matrix regular.
_DAMPING, _LEAST_DAMPING = 1.0, 1e-9


def refitter_of(
    problem: CalibrationProblem,
    comparison: Comparison,
    is_late: Callable[[], bool],
    compiled: Compiled | None = None,
) -> Refitter:
    kind = Refitter if traits_of(problem).sparsity is None else GroupedRefitter
    return kind(problem, comparison, is_late, compiled)


class GroupedRefitter(Refitter):
    _centre: _Centre | None = None

    def centre_on(self, x: Floats, box: Coordinates) -> None:
        self._centre = _Centre(self._problem, x, box)

    def minimize(
        self, box: Coordinates, guesses: Floats, holds: Sequence[Hold], level: float
    ) -> tuple[Floats, Floats]:
        points, values = np.empty_like(guesses[:, 0]), np.empty(len(holds))
        for k, (own, hold) in enumerate(zip(guesses, holds, strict=True)):
            self._heed_clock()
            found = None if self._centre is None else self._centre.refit(own, hold)
            # A better optimum must be a real one.
            if found is None or found[1] < level - NEGLIGIBLE:
                found = self._refit_all(box, own, hold, level)
            points[k], values[k] = found
        return points, values

    def _refit_all(self, box: Coordinates, guesses: Floats, hold: Hold, level: float) -> tuple[Floats, float]:
        if isinstance(hold, Penalty):  # it may tie groups together
            points, values = super().minimize(box, guesses[None], [hold], level)
            return points[0], float(values[0])
        values = self.values(box.to_x(guesses))
        u = guesses[values.argmin()]
        x, is_free = box.to_x(u), (box.lower < box.upper) & (np.arange(len(u)) != hold)
        lower, upper = (np.where(is_free, box.to_x(end), x) for end in (box.lower, box.upper))
        problem, meter = self._problem, Meter(self.engine, lower, upper)
        meter.on_tick = self._heed_clock
        space = Space(
            lower[is_free],
            upper[is_free],
            traits_of(problem),
            is_free=tuple(is_free.tolist()),
            scales=tuple(problem.scales),
        )
        solver = GroupedNewton(max_iterations=MOST_ITERATIONS, tolerance=NEGLIGIBLE / max(abs(level), 1))
        request = LocalSearch(solver, space.snap(x[None, is_free]), values.min(keepdims=True), 2**62)
        x = x.copy()
        x[is_free] = solver.minimize(meter, space, request).points[0]
        return np.where(is_free, np.clip(box.to_u(x), box.lower, box.upper), u), float(
            self.values(x[None])[0]
        )


class _Centre:
    """The quadratic model at an optimum, with each group's own parameters eliminated."""

    def __init__(self, problem: CalibrationProblem, x: Floats, box: Coordinates) -> None:
        sparsity = traits_of(problem).sparsity
        assert sparsity is not None
        self.problem, self.x, self.box = problem, x, box
        self.sparsity: Sparsity = sparsity
        self.shared = shared = np.flatnonzero(sparsity.groups == SHARED)
        (self.value,), (self.gradient,), (matrix,) = compiled_of(problem).engine.models(x[None])
        self._is_known = bool(np.isfinite(matrix).all())
        self._parts: dict[int, _Part] = {}

        count, u = int(sparsity.groups.max()) + 1, box.to_u(x)
        self.responses = np.zeros((len(x), len(shared)))
        """How each group's parameters follow the shared ones."""
        self.absorbed = np.zeros((count, len(shared), len(shared)))
        """What each group takes from the shared parameters' curvature by following them."""
        e_folds = box.e_folds * box.slopes(u)
        can_move = (np.array(box.sides(u)) == "") & (box.lower < box.upper)
        for group in range(count if self._is_known else 0):
            own = np.flatnonzero((sparsity.groups == group) & can_move)
            block, border = matrix[np.ix_(own, own)], matrix[np.ix_(own, shared)]
            unit = np.diag(e_folds[own] ** -2)
            self.responses[own] = -np.linalg.solve(block + _DAMPING * unit, border)
            regular = block + _LEAST_DAMPING * (unit + np.diag(block.diagonal()))
            self.absorbed[group] = border.T @ np.linalg.solve(regular, border)
        corner = matrix[np.ix_(shared, shared)]
        self.curvature = corner - self.absorbed.sum(axis=0)
        self._damped_curvature = corner + matrix[shared] @ self.responses

    def refit(self, guesses: Floats, hold: Hold) -> tuple[Floats, float] | None:
        """None unless the hold is on one group, and the others are as good as a parabola."""
        if hold is None or not (self._is_known and self._is_near(guesses[-1])):
            return None
        held = np.flatnonzero(hold.gradient(guesses[-1])) if isinstance(hold, Penalty) else [hold]
        groups = set(self.sparsity.groups[held].tolist()) - {SHARED}
        if len(groups) != 1:
            return None
        group = groups.pop()
        if group not in self._parts:
            self._parts[group] = _Part(self, group)
        part = self._parts[group]
        own = _Restricted(hold, part) if isinstance(hold, Penalty) else part.indices.tolist().index(hold)
        points, values = minimize_densely(part, part.box, guesses[None, :, part.indices], [own], self.value)
        u = part.whole(points[0])
        return (u, float(values[0])) if math.isfinite(values[0]) and self._is_near(u) else None

    def _is_near(self, u: Floats) -> bool:
        step = (self.box.to_x(u) - self.x)[self.shared]
        return bool(step @ self._damped_curvature @ step / 2 <= _MOST_APPROXIMATED)


class _Part:
    """The objective by the shared parameters and then one group's own, with the other groups refitted."""

    def __init__(self, centre: _Centre, group: int) -> None:
        self._centre, self._shared = centre, slice(len(centre.shared))
        self.indices = np.append(centre.shared, np.flatnonzero(centre.sparsity.groups == group))
        self.box, self._x = centre.box.take(self.indices), centre.x[self.indices]

        study, compiled = study_of(centre.problem), compiled_of(centre.problem)
        # The first terms are those of the experiments that have measurements.
        _, terms = np.unique(study.measurements.experiment, return_inverse=True)
        own = replace(
            study,
            parameters=tuple(study.parameters[k] for k in self.indices),
            measurements=study.measurements.take(np.flatnonzero(centre.sparsity.term_groups[terms] == group)),
        )
        self._engine = compiled.variant(replace(compiled.settings, threads=1), build_plan(own)).engine

        (value,), (gradient,), (matrix,) = self._engine.models(self._x[None])
        self._offset = centre.value - value
        self._slope = centre.gradient[centre.shared] - gradient[self._shared]
        self._curvature = centre.curvature - matrix[self._shared, self._shared] + centre.absorbed[group]

    def values(self, points: Floats) -> Floats:
        return self._engine.terms(points)[:, 0] + self._others(points)

    def models(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        values, gradients, matrices = self._engine.models(points)
        gradients[:, self._shared] += self._slope + (points - self._x)[:, self._shared] @ self._curvature
        matrices[:, self._shared, self._shared] += self._curvature
        return values + self._others(points), gradients, matrices

    def whole(self, u: Floats) -> Floats:
        centre, box = self._centre, self._centre.box
        x = centre.x + centre.responses @ (self.box.to_x(u) - self._x)[self._shared]
        whole = np.clip(box.to_u(x), box.lower, box.upper)
        whole[self.indices] = u
        return whole

    def _others(self, points: Floats) -> Floats:
        steps = (points - self._x)[:, self._shared]
        return np.asarray(self._offset + ((self._slope + steps @ self._curvature / 2) * steps).sum(axis=1))


@dataclass(frozen=True)
class _Restricted(Penalty):
    penalty: Penalty
    part: _Part

    def residual(self, u: Floats) -> float:
        return self.penalty.residual(self.part.whole(u))

    def gradient(self, u: Floats) -> Floats:
        return self.penalty.gradient(self.part.whole(u))[self.part.indices]
