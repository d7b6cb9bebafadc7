"""Local searches in the real variables alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastcal._ext.callback import CallbackObjective
from fastcal._ext.meter import Meter
from fastcal.problems.base import Floats
from fastcal.search.base import Answer, LocalSearch, LocalSolver
from fastcal.search.local.gauss_newton import GaussNewton
from fastcal.search.local.hill_climbing import HillClimbing
from fastcal.search.local.nelder_mead import NelderMead
from fastcal.search.local.quasi_newton import QuasiNewton
from fastcal.search.local.sqp import SequentialQuadratic
from fastcal.search.space import Space

# Beyond these numbers of variables, the solver's own arithmetic or its slow progress outweighs its merits.
MOST_FOR_SIMPLEX = 10
MOST_FOR_MATRICES = 200


def suited_to_reals(space: Space) -> LocalSolver:
    traits, small = space.traits, space.dimension <= MOST_FOR_MATRICES
    if traits.constrained:
        return SequentialQuadratic() if small else HillClimbing()
    if traits.derivatives == "models" or (traits.derivatives in ("residuals", "jacobian") and small):
        return GaussNewton()
    if traits.smooth:
        return QuasiNewton()
    return (
        NelderMead() if space.dimension <= MOST_FOR_SIMPLEX and not space.integers.any() else HillClimbing()
    )


def in_magnitudes(solver: LocalSolver, objective: Meter, space: Space, request: LocalSearch) -> Answer:
    """`solver.minimize`, with the `wide` variables of a fit on a logarithmic scale."""
    wide = space.wide
    if space.traits.derivatives != "models" or not wide.any() or space.traits.sparsity is not None:
        return solver.minimize(objective, space, request)

    def to_log(points: Floats) -> Floats:
        return np.log(points, out=points.copy(), where=wide)

    def to_linear(points: Floats) -> Floats:
        return np.clip(np.exp(points, out=points.copy(), where=wide), space.lower, space.upper)

    def models(points: Floats) -> tuple[Floats, Floats, Floats]:
        linear = to_linear(points)
        values, gradients, matrices = objective.models(linear)
        slopes = np.where(wide, linear, 1)
        matrices *= slopes[:, :, None]
        matrices *= slopes[:, None, :]
        return values, gradients * slopes, matrices

    scaled = replace(space, lower=to_log(space.lower), upper=to_log(space.upper))
    source = CallbackObjective(space.dimension, lambda points: objective.evaluate(to_linear(points)), models)
    meter = Meter(source, scaled.lower, scaled.upper, space.batch_size)
    starts = np.clip(to_log(request.starts), scaled.lower, scaled.upper)
    found = solver.minimize(meter, scaled, replace(request, starts=starts))
    # A start that did not move must come back to the last digit, since its value is not computed again.
    moved = (found.values < request.values)[:, None]
    return replace(found, points=np.where(moved, to_linear(found.points), request.starts))
