"""The coordinates in which an analysis steps and refits: free of units, and within a finite box.

A parameter on a logarithmic scale keeps that scale. One on a linear scale becomes asinh(x / s), which is
linear below s and logarithmic above it. So 8e-9 in the range 0 to 1 is as easy to walk as 0.8 is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem

Side = Literal["lower", "upper", ""]

# An infinite bound counts as reached this many e-folds (13 decades) from the estimate.
FAR = 30.0
# A point this close to a bound, as a share of the box, is on it.
_ON_BOUND = 1e-6
# For a parameter whose effect has saturated, s is this share of its value: it may act at any size below.
_SATURATED = 1e-12


@dataclass(frozen=True)
class Coordinates:
    """Points are called u here, and x on the scales that are searched."""

    is_linear: NDArray[np.bool_]
    sizes: Floats
    """s, for the parameters on a linear scale."""
    e_folds: Floats
    """The length of a factor of e."""
    lower: Floats
    upper: Floats
    bounds: tuple[Floats, Floats]
    """As x. They may be infinite."""

    def to_u(self, x: Floats) -> Floats:
        return np.where(self.is_linear, np.arcsinh(x / self.sizes), x)

    def to_x(self, u: Floats) -> Floats:
        if not self.is_linear.any():
            return u
        x = np.where(self.is_linear, self.sizes * np.sinh(u * self.is_linear), u)
        least, most = self.bounds
        # Rounding must move no point off its bound, or out of the box.
        x = np.where((self.lower <= u) & (u <= self.upper), np.clip(x, least, most), x)
        x = np.where((u == self.lower) & np.isfinite(least), least, x)
        return np.where((u == self.upper) & np.isfinite(most), most, x)

    def take(self, indices: NDArray[np.intp]) -> Coordinates:
        """Of some of the parameters."""
        *arrays, (least, most) = vars(self).values()
        is_linear, sizes, e_folds, lower, upper = (each[indices] for each in arrays)
        return Coordinates(is_linear, sizes, e_folds, lower, upper, (least[indices], most[indices]))

    def slopes(self, u: Floats) -> Floats:
        """dx / du."""
        return np.where(self.is_linear, self.sizes * np.cosh(u * self.is_linear), 1)

    @property
    def widths(self) -> Floats:
        """Of the box, as x."""
        return self.to_x(self.upper) - self.to_x(self.lower)

    def sides(self, u: Floats) -> list[Side]:
        """The bound that each parameter is on."""
        near = _ON_BOUND * (self.upper - self.lower)
        at_lower = (u - self.lower < near) & np.isfinite(self.bounds[0])
        at_upper = (self.upper - u < near) & np.isfinite(self.bounds[1])
        return [
            "lower" if low else "upper" if high else "" for low, high in zip(at_lower, at_upper, strict=True)
        ]


def coordinates_at(
    problem: CalibrationProblem,
    x: Floats,
    curvatures: Callable[[], Floats],
    values: Callable[[Floats], Floats],
) -> Coordinates:
    """Around an optimum of `values`. `curvatures` gives the diagonal of its Gauss-Newton matrix."""
    scales, lower, upper = np.array(problem.scales), problem.lower, problem.upper
    is_linear, sizes = (scales == "lin") & (lower < upper), np.ones(len(x))
    if is_linear.any():
        sizes = np.where(is_linear, _sizes(x, lower, upper, is_linear, curvatures(), values), 1)
    e_folds = np.where(scales == "log10", 1 / math.log(10), 1)
    least, centre, most = (np.where(is_linear, np.arcsinh(each / sizes), each) for each in (lower, x, upper))
    least = np.where(np.isfinite(least), least, centre - FAR * e_folds)
    most = np.where(np.isfinite(most), most, centre + FAR * e_folds)
    return Coordinates(is_linear, sizes, e_folds, least, most, (lower, upper))


def _sizes(
    x: Floats,
    lower: Floats,
    upper: Floats,
    is_linear: NDArray[np.bool_],
    curvatures: Floats,
    values: Callable[[Floats], Floats],
) -> Floats:
    """Each parameter's standard error with the others held: below that, a change is as good as linear."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.fmin(1 / np.sqrt(curvatures), upper - lower)
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.where(x != 0, np.abs(x), 1))
    spans_zero = (lower < 0) & (upper > 0)
    # By its curvature, such a parameter could as well be at the small end of its range. It may not.
    if len(vague := np.flatnonzero(is_linear & ~spans_zero & (sizes > np.abs(x)) & (x != 0))):
        points = np.tile(x, (len(vague) + 1, 1))
        points[np.arange(len(vague)), vague] = np.clip(0, lower, upper)[vague]
        *at_end, at_x = values(points)
        saturated = vague[np.array(at_end) > at_x + 1]
        sizes[saturated] = _SATURATED * np.abs(x[saturated])
    # The way through zero is short where the estimate's own size is the unit.
    return np.where(spans_zero, np.maximum(sizes, np.abs(x)), sizes)
