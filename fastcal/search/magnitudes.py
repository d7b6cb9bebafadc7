"""Linear ranges that leave a parameter's order of magnitude open, as 0 to 1 does for a rate of 8e-9.

Such a range has no end of decades, and most estimates still lie in its top two. So the search gives the top
its linear share, and each decade below a little less than the one before. All is relative to the bounds.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from fastcal.problems.base import Floats

# Below this share of its range, a value is too small for steps that are measured in ranges.
SMALL = 1e-3
# This many decades below its range a value is 0: well past a rate for each molecule, in a range for moles.
MOST_DECADES = 40.0
# The share of the unit interval that the small magnitudes get. In a range that spans 0 they are a plateau
# between the signs, which a population has to cross, so there they get less.
_TAIL_SHARE, _SPANNING_TAIL_SHARE = 0.5, 0.25
# In the tail a value is this power of its place, so that half of the tail lies some six decades down.
_TAIL_POWER = 19.0
_LEAST_DECADES = -math.log10(SMALL)


class MagnitudeScale:
    """Maps such ranges to the unit interval: linearly at the top, and by a power law towards 0."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.size = np.maximum(np.abs(lower), np.abs(upper))
        self.least = self.size * 10**-MOST_DECADES
        self.spans_zero = (lower < 0) & (upper > 0)
        self._share = share = np.where(self.spans_zero, _SPANNING_TAIL_SHARE, _TAIL_SHARE)
        # Where the two parts meet with one slope.
        self._knee = share / (share + _TAIL_POWER * (1 - share))
        self._origin = self._place(lower)
        self._extent = self._place(upper) - self._origin

    def _place(self, values: Floats) -> Floats:
        share, knee, relative = self._share, self._knee, np.abs(values) / self.size
        tail = share * (relative / knee) ** (1 / _TAIL_POWER)
        top = share + (1 - share) * (relative - knee) / (1 - knee)
        return np.asarray(np.copysign(np.where(relative < knee, tail, top), values))

    def to_unit(self, values: Floats) -> Floats:
        return (self._place(values) - self._origin) / self._extent

    def from_unit(self, unit: Floats) -> Floats:
        share, knee, place = self._share, self._knee, self._origin + unit * self._extent
        tail = knee * np.minimum(np.abs(place) / share, 1) ** _TAIL_POWER
        top = knee + (1 - knee) * (np.abs(place) - share) / (1 - share)
        magnitudes = self.size * np.where(np.abs(place) < share, tail, top)
        values = np.where(magnitudes < self.least, 0.0, np.copysign(magnitudes, place))
        return np.where(unit <= 0, self.lower, np.where(unit >= 1, self.upper, values))

    def is_small(self, values: Floats) -> NDArray[np.bool_]:
        return np.asarray((values != 0) & (np.abs(values) < SMALL * self.size))

    def log_uniform(self, rng: np.random.Generator, unit: Floats) -> Floats:
        """Spreads each row over a number of decades of its own, since a model's units are shared."""
        decades = _LEAST_DECADES * (MOST_DECADES / _LEAST_DECADES) ** rng.random((len(unit), 1))
        nearest = np.abs(np.clip(0, self.lower, self.upper))
        is_negative = np.where(self.spans_zero, rng.random(unit.shape) < 0.5, self.upper <= 0)
        top = np.abs(np.where(is_negative, self.lower, self.upper))
        bottom = np.maximum(top * 10**-decades, nearest)
        return np.asarray(np.where(is_negative, -1, 1) * bottom * (top / bottom) ** unit)

    def ladder(self, k: int, per_decade: float) -> Floats:
        """Values of the k-th variable in each of its decades, with both signs if it has them."""
        steps = self.size[k] * 10 ** -np.arange(0, MOST_DECADES, 1 / per_decade)
        values = np.concatenate([-steps, [0.0], steps[::-1]])
        return np.extract((self.lower[k] <= values) & (values <= self.upper[k]), values)
