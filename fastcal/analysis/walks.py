"""One side of a profile: where its next point lies, and where it ends.

Steps are controlled in z = sqrt(2 * rise of the objective), which is linear in the parameter where the
profile is a parabola, and is 1.96 at the ends of a 95 % interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fastcal.problems.base import Floats

Z_95 = 1.959963984540054
RISE_95 = Z_95**2 / 2
Z_STEP = 0.45  # five points to each side of a parabola
GROWTH = 3.0  # of a step, at most

_Z_ACCURACY = 0.003
_REJECTIONS = 12  # in a row; then the profile does jump there
_REFINEMENTS = 6
_RESOLUTION = 1e-6  # a jump is located to this share of the way that was walked
_MOST_FITS = 300
# A profile that changes by less than this over an e-fold has levelled off. Refits err by about 0.001.
_LEVEL = 0.005
# Otherwise it is followed for this many e-folds (three decades) beyond the bound, to see if it would close.
_BEYOND = 7.0
# A derived quantity that moves by less than this share of a step can go no further.
_STALLED = 0.01
# A parabola makes the last half of its way in z over half its length. A jump needs less than this share.
_JUMP = 0.005
# A profile is far from a parabola if its end and the Fisher information's differ by this factor.
_UNEXPECTED = 2.0


class ProfilePoint(NamedTuple):
    position: float
    """The coordinate of what is profiled."""
    u: Floats
    value: float


@dataclass
class Walk:
    index: int
    """Of the parameter. Derived quantities follow the parameters."""
    branch: int
    """Where it starts: the optima are numbered from the best, and points of other profiles follow."""
    sign: int
    level: float
    """The objective's least value."""
    bound: float
    e_fold: float
    longest: float
    step: float
    tangent: Floats
    """How all parameters are expected to change, for a unit change of the position."""
    inside: list[ProfilePoint]
    """The points within the interval, from the optimum outwards."""
    outside: list[ProfilePoint] = field(default_factory=list)
    """The points beyond it, inwards."""
    beyond: list[ProfilePoint] = field(default_factory=list)
    """Those beyond the bound, which only decide `is_level`."""
    end: Literal["closed", "bound", "failed"] | None = None
    is_level: bool | None = None
    """At a bound: whether the interval would be open without it too."""
    error: float = math.nan
    """The position's standard error by the Fisher information."""
    fits: int = 0
    rejections: int = 0
    refinements: int = 0

    @property
    def is_derived(self) -> bool:
        return self.index >= len(self.tangent)

    @property
    def is_done(self) -> bool:
        return self.end is not None and (self.end != "bound" or self.is_level is not None)

    @property
    def last(self) -> ProfilePoint:
        return (self.beyond or self.inside)[-1]

    @property
    def reach(self) -> float:
        """The end of the interval; or, if that was not found, the last position within it."""
        return self._crossing() if self.end == "closed" else self.inside[-1].position

    @property
    def is_like_parabola(self) -> bool:
        """Whether it is short, and ends about where the Fisher information expects."""
        start = self.inside[0].position
        expected = min(Z_95 * self.error, abs(self.bound - start))
        is_expected = expected / _UNEXPECTED <= abs(self.reach - start) <= _UNEXPECTED * expected
        return is_expected and self.error <= self.e_fold

    @property
    def ends_in_jump(self) -> bool:
        """Whether it closed all at once. Mostly the refits have then lost a narrow valley, which goes on."""
        return self._closes_within(_JUMP * min(abs(self.reach - self.inside[0].position), self.e_fold))

    @property
    def is_far_too_steep(self) -> bool:
        """Whether it closed in a jump, measured by the length that the Fisher information expects."""
        return self._closes_within(_JUMP * min(Z_95 * self.error, self.e_fold))

    def _closes_within(self, length: float) -> bool:
        low = [point for point in self.inside if self._z(point) < Z_95 - 2 * Z_STEP]
        return self.end == "closed" and bool(low) and abs(self.reach - low[-1].position) < length

    @property
    def target(self) -> float:
        """The position of the next point."""
        position = self._crossing() if self.outside else self.last.position + self.sign * self.step
        if self.end == "bound":
            return position
        return min(position, self.bound) if self.sign > 0 else max(position, self.bound)

    def take(self, point: ProfilePoint) -> None:
        self.fits += 1
        if self.end == "bound":
            self._look_beyond(point)
        elif self.outside:
            self._refine(point)
        else:
            self._advance(point)
        if self.end is None and self.fits >= _MOST_FITS:
            self.end = "failed"

    def _advance(self, point: ProfilePoint) -> None:
        last, target = self.inside[-1], self.target
        length, climb = abs(target - last.position), self._z(point) - self._z(last)
        # A long step can land on a worse branch of optima, and would then close the interval too soon.
        if climb > 2 * Z_STEP and self.rejections < _REJECTIONS and not self._is_tiny(length):
            self.step, self.rejections = length * max(Z_STEP / climb, 0.1), self.rejections + 1
        elif not math.isfinite(point.value):
            self.end = "failed"
        elif self._z(point) > Z_95:
            self.outside.append(point)
        elif self.is_derived and self.sign * (point.position - last.position) < _STALLED * length:
            self._meet_bound()
        else:
            growth = min(Z_STEP / max(abs(climb), 1e-9), 1.0 if self.rejections else GROWTH)
            self.step, self.rejections = min(length * growth, self.longest), 0
            self._extend(point, self.inside)
            if target == self.bound:
                self._meet_bound()

    def _meet_bound(self) -> None:
        self.end, last = "bound", self.inside[-1]
        for point in reversed(self.inside):
            if abs(point.value - last.value) > _LEVEL:
                break
            if abs(point.position - last.position) >= self.e_fold:
                self.is_level = True
                return
        if self.is_derived:
            self.is_level = False

    def _look_beyond(self, point: ProfilePoint) -> None:
        last = self.last
        values = [self.level, point.value, *(each.value for each in self.beyond)]
        if not max(values) - min(values) < RISE_95:
            self.is_level = False
        elif abs(point.position - self.bound) >= _BEYOND * self.e_fold:
            self.is_level = True
        else:
            is_flat = abs(point.value - last.value) < _LEVEL
            self.step = min(GROWTH * self.step, self.e_fold * (GROWTH if is_flat else 1))
            self._extend(point, self.beyond)

    def _refine(self, point: ProfilePoint) -> None:
        self.refinements += 1
        if not math.isfinite(point.value):
            self.end = "failed"
            return
        if self._z(point) > Z_95:
            self.outside.append(point)
        else:
            self._extend(point, self.inside)
        miss = self._z(point) - Z_95
        is_cornered = self._is_tiny(abs(self.outside[-1].position - self.inside[-1].position))
        if abs(miss) < _Z_ACCURACY or is_cornered or (self.refinements >= _REFINEMENTS and miss > 0):
            self.end = "closed"
        elif self.refinements >= _REFINEMENTS:
            # The outer point may be a poor fit, so the walk goes on from the inner one.
            gap = abs(self.outside[-1].position - point.position)
            self.outside, self.refinements, self.step = [], 0, gap

    def _extend(self, point: ProfilePoint, points: list[ProfilePoint]) -> None:
        if change := point.position - self.last.position:
            self.tangent = (point.u - self.last.u) / change
        points.append(point)

    def _is_tiny(self, length: float) -> bool:
        return length < _RESOLUTION * min(
            abs(self.inside[-1].position - self.inside[0].position), self.e_fold
        )

    def _crossing(self) -> float:
        inner, outer = self.inside[-1], self.outside[-1]
        share = (Z_95 - self._z(inner)) / (self._z(outer) - self._z(inner))
        return inner.position + share * (outer.position - inner.position)

    def _z(self, point: ProfilePoint) -> float:
        return math.sqrt(2 * max(point.value - self.level, 0))
