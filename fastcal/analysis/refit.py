"""Local fits near an optimum: with one parameter held, or to other measurements."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np

from fastcal._ext import gauss_newton
from fastcal._ext.callback import CallbackObjective
from fastcal.analysis.coordinates import Coordinates, coordinates_at
from fastcal.model.comparison import Comparison
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of
from fastcal.problems.compiled import Compiled
from fastcal.search.local.gauss_newton import MATRIX_NUMBERS

# A log-likelihood has an absolute meaning, and the solver's tolerance is relative. So the solver sees values
# that start near _OFFSET, which makes its tolerance one of 1e-3 in the log-likelihood.
_OFFSET, _TOLERANCE = 1000.0, 1e-6
NEGLIGIBLE = _OFFSET * _TOLERANCE
MOST_ITERATIONS = 200
# Derivatives only propose steps, so their solves may err by this share of the noise.
_MODEL_ERROR, _ROUGHEST_MODEL = 1e-2, 1e-4


class OutOfTime(Exception):
    pass


class Penalty(ABC):
    """Adds half the square of a residual to the objective."""

    def __call__(self, u: Floats) -> float:
        residual = self.residual(u)
        return residual * residual / 2

    @abstractmethod
    def residual(self, u: Floats) -> float: ...

    @abstractmethod
    def gradient(self, u: Floats) -> Floats:
        """Of the residual."""


Hold: TypeAlias = int | Penalty | None


class Objective(Protocol):
    """Of a batch of points on the scales that are searched."""

    def values(self, points: Floats) -> Floats: ...

    def models(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Values, gradients and Gauss-Newton matrices."""


class Refitter:
    """Minimises from many starts in lock-step, each with its own parameter held."""

    def __init__(
        self,
        problem: CalibrationProblem,
        comparison: Comparison,
        is_late: Callable[[], bool],
        compiled: Compiled | None = None,
    ) -> None:
        """`compiled` is the problem with other measurements."""
        compiled = compiled or compiled_of(problem)
        settings = replace(compiled.settings, threads=compiled.engine.threads)
        rtol = max(min(_MODEL_ERROR * comparison.precision(), _ROUGHEST_MODEL), settings.rtol)
        self.engine, self.is_late = compiled.engine, is_late
        self._rough = compiled.variant(settings.at_rtol(rtol)).engine
        self._problem = problem
        self._lowest: tuple[Floats, float] = problem.lower, math.inf

    def values(self, points: Floats) -> Floats:
        self._heed_clock()
        values = self.engine.terms(points)[:, 0]
        if values.min() < self._lowest[1]:
            self._lowest = points[values.argmin()], float(values.min())
        return values

    def models(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        self._heed_clock()
        return self._rough.models(points)

    def centre_on(self, x: Floats, box: Coordinates) -> None:
        """Tells it the optimum near which the next fits will lie."""

    def polish(self, x: Floats, others: Floats | None = None) -> tuple[Floats, float]:
        """The best point that a fit reaches in the time that is left.

        It starts from x, or from one of `others` if that is clearly better: along a direction that is flat
        at x, a local fit does not move, however much it could gain further on.
        """
        starts = x[None] if others is None else np.vstack([x, others])
        values = self.engine.terms(starts)[:, 0]
        k = int(values.argmin()) if values.min() < values[0] - NEGLIGIBLE else 0
        start, value = self._lowest = starts[k], float(values[k])
        with suppress(OutOfTime):
            self._heed_clock()
            box = coordinates_at(
                self._problem, start, lambda: np.diag(self._rough.models(start[None])[2][0]), self.values
            )
            self.minimize(box, box.to_u(start)[None, None], [None], value)
        return self._lowest

    def minimize(
        self, box: Coordinates, guesses: Floats, holds: Sequence[Hold], level: float
    ) -> tuple[Floats, Floats]:
        """The point and value that each fit leads to, near `level`. Raises OutOfTime at the deadline.

        Each starts from the best of its own guesses, and holds a parameter, pays a penalty, or is free.
        Points are in the coordinates of `box`, and the values leave the penalties out.
        """
        return minimize_densely(self, box, guesses, holds, level)

    def _heed_clock(self) -> None:
        if self.is_late():
            raise OutOfTime


def minimize_densely(
    objective: Objective, box: Coordinates, guesses: Floats, holds: Sequence[Hold], level: float
) -> tuple[Floats, Floats]:
    """As `Refitter.minimize`, for any objective."""
    count, tries, size = guesses.shape
    base, fixed = level - _OFFSET, box.lower == box.upper

    # The solver treats all its searches alike, so each point carries the number of its own in a last,
    # held variable.
    def penalties(rows: Floats) -> Floats:
        if not any(isinstance(each, Penalty) for each in holds):
            return np.zeros(len(rows))
        own = ((holds[int(row[-1])], row[:-1]) for row in rows)
        return np.array([each(u) if isinstance(each, Penalty) else 0.0 for each, u in own])

    def values(rows: Floats) -> Floats:
        return objective.values(box.to_x(rows[:, :-1])) + penalties(rows) - base

    def models(rows: Floats) -> tuple[Floats, Floats, Floats]:
        found, gradients, matrices = _models(
            objective, box, rows[:, :-1], [holds[int(k)] for k in rows[:, -1]]
        )
        return found - base, gradients, matrices

    rows: Floats = np.column_stack(
        [guesses.reshape(-1, size), np.repeat(np.arange(count, dtype=float), tries)]
    )
    first = values(rows)
    best = first.reshape(count, tries).argmin(axis=1) + tries * np.arange(count)
    rows, found = rows[best], first[best]
    if np.isfinite(found).any():
        rows, found, _ = gauss_newton.minimize(
            CallbackObjective(size + 1, values, models),
            rows,
            found,
            np.append(box.lower, 0),
            np.append(box.upper + fixed, count),
            held=np.append(fixed, True),
            model_cost=1,
            slots=MATRIX_NUMBERS // (size + 1) ** 2,
            max_iterations=MOST_ITERATIONS,
            budget=2**62,
            tolerance=_TOLERANCE,
            patience=math.inf,
            incumbent=math.inf,
        )
    return rows[:, :-1], found + base - np.where(np.isfinite(found), penalties(rows), 0)


def _models(
    objective: Objective, box: Coordinates, points: Floats, holds: Sequence[Hold]
) -> tuple[Floats, Floats, Floats]:
    """With a last row and column of zeros."""
    values, by_x, matrices_by_x = objective.models(box.to_x(points))
    (count, size), slopes = points.shape, box.slopes(points)
    gradients, matrices = np.zeros((count, size + 1)), np.zeros((count, size + 1, size + 1))
    gradients[:, :-1] = by_x * slopes
    matrices[:, :-1, :-1] = matrices_by_x * slopes[:, :, None] * slopes[:, None, :]
    for k, hold in enumerate(holds):
        if isinstance(hold, Penalty):
            residual, gradient = hold.residual(points[k]), hold.gradient(points[k])
            with np.errstate(invalid="ignore"):
                gradients[k, :-1] += residual * gradient
                matrices[k, :-1, :-1] += np.outer(gradient, gradient)
        elif hold is not None:
            gradients[k, hold] = matrices[k, hold] = matrices[k, :, hold] = 0
    return values, gradients, matrices
