"""Local fits near an optimum: with one parameter held, or to other measurements."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastcal._ext import gauss_newton
from fastcal._ext.callback import CallbackObjective
from fastcal._ext.engine import Engine
from fastcal.analysis.residuals import Comparison, log_bases
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of, study_of
from fastcal.problems.compiled import Compiled
from fastcal.problems.settings import SolverSettings
from fastcal.search.local.gauss_newton import MATRIX_NUMBERS

NOTHING = -1
# A log-likelihood has an absolute meaning, and the solver's tolerance is relative. So the solver sees values
# that start near _OFFSET, which makes its tolerance one of 1e-3 in the log-likelihood.
_OFFSET, _TOLERANCE = 1000.0, 1e-6
_ITERATIONS = 200
# Derivatives only propose steps, so their solves may err by this share of the noise.
_MODEL_ERROR, _ROUGHEST_MODEL = 1e-2, 1e-4


class OutOfTime(Exception):
    pass


class Refitter:
    """Minimises from many starts in lock-step, each with its own parameter held."""

    def __init__(
        self,
        problem: CalibrationProblem,
        comparison: Comparison,
        is_late: Callable[[], bool],
        measured: Floats | None = None,
    ) -> None:
        """With other measurements, it is one of several and has one thread."""
        settings, threads = compiled_of(problem).settings, problem.threads if measured is None else 1
        measured = comparison.measured if measured is None else measured
        self.engine = with_measurements(problem, measured, replace(settings, threads=threads))
        with np.errstate(divide="ignore"):
            sizes = np.where(log_bases(study_of(problem)) > 0, 1, np.abs(comparison.simulated))
            precision = float(np.min(comparison.noise / sizes))
        rtol = max(min(_MODEL_ERROR * precision, _ROUGHEST_MODEL), settings.rtol)
        rough = replace(settings, threads=threads, rtol=rtol, atol=settings.atol * rtol / settings.rtol)
        self._rough, self.is_late = with_measurements(problem, measured, rough), is_late
        self.lower, self.upper = problem.lower, problem.upper
        self._base = 0.0
        self._lowest: tuple[Floats, float] = self.lower, math.inf

    def values(self, points: Floats) -> Floats:
        self._heed_clock()
        values = self.engine.terms(points)[:, 0]
        if values.min() < self._lowest[1]:
            self._lowest = points[values.argmin()], float(values.min())
        return values

    def minimize(
        self, starts: Floats, values: Floats, held: NDArray[np.intp], level: float
    ) -> tuple[Floats, Floats]:
        """The point and value that each start leads to, near `level`. Raises OutOfTime at the deadline."""
        size, fixed = len(self.lower), self.lower == self.upper
        if not np.isfinite(values).any():
            return starts, values
        self._base = level - _OFFSET
        # The solver holds the same variables in all searches, so each point carries its own in a last one.
        points, found, _ = gauss_newton.minimize(
            CallbackObjective(size + 1, lambda rows: self.values(rows[:, :-1]) - self._base, self._models),
            np.column_stack([starts, held]),
            values - self._base,
            np.append(self.lower, NOTHING),
            np.append(self.upper + fixed, size),
            held=np.append(fixed, True),
            model_cost=1,
            slots=MATRIX_NUMBERS // (size + 1) ** 2,
            max_iterations=_ITERATIONS,
            budget=2**62,
            tolerance=_TOLERANCE,
            patience=math.inf,
            incumbent=math.inf,
        )
        return points[:, :-1], found + self._base

    def polish(self, x: Floats) -> tuple[Floats, float]:
        """The best point that a fit from x reaches in the time that is left."""
        values = self.engine.terms(x[None])[:, 0]
        self._lowest = x, float(values[0])
        with suppress(OutOfTime):
            self.minimize(x[None], values, np.array([NOTHING]), float(values[0]))
        return self._lowest

    def _models(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        self._heed_clock()
        values, gradients, matrices = self._rough.models(rows[:, :-1])
        every, held = np.arange(len(rows)), rows[:, -1].astype(np.intp)
        slopes, curvatures = np.zeros(rows.shape), np.zeros((*rows.shape, rows.shape[1]))
        slopes[:, :-1], curvatures[:, :-1, :-1] = gradients, matrices
        slopes[every, held] = curvatures[every, held] = curvatures[every, :, held] = 0
        return values - self._base, slopes, curvatures

    def _heed_clock(self) -> None:
        if self.is_late():
            raise OutOfTime


def with_measurements(problem: CalibrationProblem, measured: Floats, settings: SolverSettings) -> Engine:
    """The objective, but for a constant, of other data: in the table's order, on the observables' scales."""
    compiled = compiled_of(problem)
    plan = replace(compiled.plan, tables=compiled.plan.tables | {"measured": measured[compiled.plan.order]})
    return Compiled(compiled.source, plan, settings).engine
