"""Standard errors, correlations and redundant parameters, from the Fisher information."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fastcal.analysis.coordinates import Coordinates
from fastcal.analysis.residuals import compare, with_measurements
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem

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
    units: Floats
    """Each parameter's error with the others held; 0 if it is left out of the next two."""
    covariance: Floats
    """In those units, and without the null space."""
    null_space: Floats
    """In those units, with a column for each direction."""

    def along(self, gradient: Floats) -> tuple[float, Floats]:
        """A function's standard error, and how the parameters most cheaply change it by 1."""
        if not np.isfinite(gradient).all() or np.isnan(self.errors).all():
            return math.nan, np.zeros(len(gradient))
        scaled = gradient * self.units
        # Those that are left out count on their own.
        own = np.where((self.units == 0) & (gradient != 0) & ~np.isnan(self.errors), self.errors, 0)
        flat = self.null_space @ (scaled @ self.null_space)
        if np.isinf(own).any():
            return math.inf, _per_unit(np.sign(gradient) * np.isinf(own), gradient)
        if flat @ flat > _NULL_SHARE * (scaled @ scaled):
            return math.inf, _per_unit(flat * self.units, gradient)
        direction = self.units * (self.covariance @ scaled) + own * (own * gradient)
        return math.sqrt(max(float(gradient @ direction), 0)), _per_unit(direction, gradient)


def _per_unit(direction: Floats, gradient: Floats) -> Floats:
    return direction / (float(gradient @ direction) or math.inf)


def information_matrix(problem: CalibrationProblem, x: Floats) -> Floats:
    """The expected information, with the priors' curvatures."""
    engine = with_measurements(problem, compare(problem, x).typical(), problem.threads).engine
    return np.array(engine.models(x[None])[2][0])


def information_of(matrix: Floats, x: Floats, box: Coordinates) -> Information:
    widths = box.widths
    whole = _invert(matrix, widths)
    # A linear model lets every parameter go anywhere. One that its bounds keep from making up for the others
    # would then inflate their errors.
    is_held = (np.array(box.sides(box.to_u(x))) != "") | (np.diag(matrix) * widths**2 < 1)
    is_held[[k for group in whole.redundant for k in group]] = False
    rest = _invert(matrix, np.where(is_held, 0, widths)) if is_held.any() else whole
    return replace(rest, errors=np.where(is_held, whole.errors, rest.errors), redundant=whole.redundant)


def _invert(matrix: Floats, widths: Floats) -> Information:
    from scipy.sparse.csgraph import connected_components

    errors, correlations = np.full(len(widths), np.nan), np.full(matrix.shape, np.nan)
    units, covariance = np.zeros(len(widths)), np.zeros(matrix.shape)
    nothing = Information(errors, correlations, [], units, covariance, np.zeros((len(widths), 0)))
    if not np.isfinite(matrix).all():
        return nothing
    errors[widths > 0] = np.inf
    acting = np.flatnonzero(np.diag(matrix) * widths**2 > _NO_EFFECT)
    if not len(acting):
        return nothing

    scale = np.sqrt(np.diag(matrix)[acting])
    eigenvalues, vectors = np.linalg.eigh(matrix[np.ix_(acting, acting)] / np.outer(scale, scale))
    is_null = eigenvalues < _NULL_EIGENVALUE * eigenvalues[-1]
    projector = vectors[:, is_null] @ vectors[:, is_null].T
    is_redundant = np.diag(projector) > _NULL_SHARE
    labels = connected_components(np.abs(projector[np.ix_(is_redundant, is_redundant)]) > _NULL_SHARE)[1]
    groups = [acting[is_redundant][labels == label].tolist() for label in np.unique(labels)]

    units[acting], null_space = 1 / scale, np.zeros((len(widths), int(is_null.sum())))
    null_space[acting], rows = vectors[:, is_null], vectors[:, ~is_null]
    covariance[np.ix_(acting, acting)] = (rows / eigenvalues[~is_null]) @ rows.T
    kept = acting[~is_redundant]
    deviations, block = np.sqrt(np.diag(covariance)[kept]), np.ix_(kept, kept)
    errors[kept] = deviations * units[kept]
    correlations[block] = np.clip(covariance[block] / np.outer(deviations, deviations), -1, 1)
    return Information(errors, correlations, groups, units, covariance, null_space)
