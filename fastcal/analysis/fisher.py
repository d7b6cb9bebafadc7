"""Standard errors, correlations and redundant parameters, from the Fisher information."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastcal.analysis.refit import with_measurements
from fastcal.analysis.residuals import Comparison
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of
from fastcal.run.ledger import BOUND_DISTANCE

Side = Literal["lower", "upper", ""]

# A parameter has no effect if its information, in widths of its bounds, is below this.
_NO_EFFECT = 1e-12
# Of the matrix with a unit diagonal, and relative to its largest: smaller eigenvalues are rounding errors.
_NULL_EIGENVALUE = 1e-13
# A parameter takes part in a redundancy if this much of its direction lies in the null space.
_NULL_SHARE = 1e-6


@dataclass(frozen=True)
class Information:
    """On the scales that are searched."""

    errors: Floats
    """inf where the data say nothing; NaN for a fixed parameter, and for all if the sensitivities fail."""
    correlations: Floats
    """NaN in the rows and columns of parameters that are on a bound, or have no finite error."""
    redundant: list[list[int]]
    """Groups of parameters whose effects can cancel exactly."""


def information_at(problem: CalibrationProblem, x: Floats, comparison: Comparison) -> Information:
    # Where every residual is one noise unit, the engine's Gauss-Newton matrix is the expected information,
    # for normal and Laplace noise alike, and for the noise's own parameters.
    engine = with_measurements(
        problem, comparison.simulated + comparison.noise, compiled_of(problem).settings
    )
    matrix = engine.models(x[None])[2][0]
    widths = problem.upper - problem.lower
    whole = invert(matrix, widths)
    # A linear model lets every parameter go anywhere. One that its bounds keep from making up for the others
    # would then inflate their errors.
    on_bound = np.array(sides_of(x, problem.lower, problem.upper)) != ""
    is_held = on_bound | (np.diag(matrix) * widths**2 < 1)
    is_held[[k for group in whole.redundant for k in group]] = False
    rest = invert(matrix, np.where(is_held, 0, widths))
    return Information(np.where(is_held, whole.errors, rest.errors), rest.correlations, whole.redundant)


def sides_of(x: Floats, lower: Floats, upper: Floats) -> list[Side]:
    near = BOUND_DISTANCE * (upper - lower)
    return [
        "lower" if low else "upper" if high else ""
        for low, high in zip(x - lower < near, upper - x < near, strict=True)
    ]


def invert(matrix: Floats, widths: Floats) -> Information:
    from scipy.sparse.csgraph import connected_components

    errors, correlations = np.full(len(widths), np.nan), np.full(matrix.shape, np.nan)
    if not np.isfinite(matrix).all():
        return Information(errors, correlations, [])
    errors[widths > 0] = np.inf
    acting = np.flatnonzero(np.diag(matrix) * widths**2 > _NO_EFFECT)
    if not len(acting):
        return Information(errors, correlations, [])

    scale = np.sqrt(np.diag(matrix)[acting])
    eigenvalues, vectors = np.linalg.eigh(matrix[np.ix_(acting, acting)] / np.outer(scale, scale))
    is_null = eigenvalues < _NULL_EIGENVALUE * eigenvalues[-1]
    projector = vectors[:, is_null] @ vectors[:, is_null].T
    is_redundant = np.diag(projector) > _NULL_SHARE
    labels = connected_components(np.abs(projector[np.ix_(is_redundant, is_redundant)]) > _NULL_SHARE)[1]
    groups = [acting[is_redundant][labels == label].tolist() for label in np.unique(labels)]

    kept, rows = acting[~is_redundant], vectors[np.ix_(~is_redundant, ~is_null)]
    covariance = (rows / eigenvalues[~is_null]) @ rows.T
    deviations = np.sqrt(np.diag(covariance))
    errors[kept] = deviations / scale[~is_redundant]
    correlations[np.ix_(kept, kept)] = np.clip(covariance / np.outer(deviations, deviations), -1, 1)
    return Information(errors, correlations, groups)
