"""The bounded trust-region Gauss-Newton solver."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from fastcal._ext import gauss_newton
from fastcal._ext.callback import CallbackObjective
from fastcal._ext.meter import Meter
from fastcal._ext.objective import BatchObjective
from fastcal.errors import InputError
from fastcal.search import checks
from fastcal.search.base import Answer, LocalSearch, LocalSolver
from fastcal.search.local.derivatives import residual_models
from fastcal.search.local.grouped_newton import GroupedNewton
from fastcal.search.space import Space

# Fixed, not taken from the thread count, which must not change a run.
SEARCHES_IN_STEP = 16
# With many variables fewer searches advance at a time, so that their matrices hold at most this many numbers.
MATRIX_NUMBERS = 2**22


@dataclass(frozen=True, kw_only=True)
class GaussNewton(LocalSolver):
    """A local solver for fits. It uses the gradient and the Gauss-Newton matrix, in a trust region."""

    max_iterations: int = 300
    """For each start."""
    tolerance: float = 1e-9
    """A search has converged when an iteration gains less than this, relative to the value."""
    patience: float = 100.0
    """A search is abandoned when, at its recent pace, the best value is more iterations away than this."""

    def __post_init__(self) -> None:
        checks.counts(self, max_iterations=1)
        checks.number("GaussNewton's tolerance", self.tolerance, 0, 1)
        checks.number("GaussNewton's patience", self.patience, 0)

    def check(self, space: Space) -> None:
        if space.traits.derivatives in ("gradient", "none") or space.traits.constrained:
            raise InputError(
                'GaussNewton needs a fit or residuals=True, and no constraints. Use local="auto".'
            )

    def minimize(self, objective: Meter, space: Space, request: LocalSearch) -> Answer:
        if space.traits.sparsity is not None:
            grouped = GroupedNewton(max_iterations=self.max_iterations, tolerance=self.tolerance)
            return grouped.minimize(objective, space, request)
        source: BatchObjective = objective
        if space.traits.derivatives != "models":
            source = CallbackObjective(
                space.dimension, objective.evaluate, partial(residual_models, objective, space)
            )
        points, values, status = gauss_newton.minimize(
            source,
            request.starts,
            request.values,
            space.lower,
            space.upper,
            held=space.integers,
            model_cost=space.dimension + 1 if space.traits.derivatives == "residuals" else 1,
            slots=min(SEARCHES_IN_STEP, MATRIX_NUMBERS // space.dimension**2),
            max_iterations=self.max_iterations,
            budget=request.budget,
            tolerance=self.tolerance,
            patience=self.patience,
            incumbent=request.incumbent,
            centring=request.centring,
            threads=objective.threads,
        )
        return Answer(points, values, status == gauss_newton.Status.CONVERGED)
