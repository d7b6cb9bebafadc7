"""The box that a method searches, and what it may know of the problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.integers import vary_density
from fastcal.errors import InputError
from fastcal.problems.base import Floats, Problem, Traits, lane_width_of, scales_of, traits_of
from fastcal.search.magnitudes import MagnitudeScale

# A positive range whose bounds differ by this factor is one of magnitudes.
WIDE_RATIO = 100.0
# Default populations shrink to about this many numbers, so that they stay quick to breed, send and save.
POPULATION_NUMBERS = 2**21
# Beyond a point in a prior's tail, the box goes on for this many times the point's distance from its far end.
TAIL_ROOM = 3.0
# A population that presses against an end comes within this share of the range.
NEAR_END = 1e-3


@dataclass(frozen=True)
class Space:
    """Finite bounds with `lower < upper`, for at least one variable: the driver hides the fixed ones."""

    lower: Floats
    upper: Floats
    traits: Traits = field(default_factory=Traits)
    batch_size: int = 1
    """How many points the lanes and workers evaluate at once."""
    is_free: tuple[bool, ...] = ()
    """For each of the problem's variables, whether it is searched. By default all are."""
    scales: tuple[str, ...] = ()
    """For each of the problem's variables, "lin" (the default), "log" or "log10"."""
    is_linear: bool = False
    """Whether samples and the unit box ignore `open_magnitude`."""

    @classmethod
    def of(cls, problem: Problem, around: Floats | None = None) -> Space:
        """`around` is a point of all variables, for which it is `widened`."""
        lower, upper = checked_bounds(problem)
        free = lower < upper
        batch_size, scales = problem.threads * lane_width_of(problem), scales_of(problem)
        space = cls(lower[free], upper[free], traits_of(problem), batch_size, tuple(free.tolist()), scales)
        return space if around is None else space.widened(around[free])

    @cached_property
    def dimension(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Floats:
        return self.upper - self.lower

    @cached_property
    def variables(self) -> NDArray[np.intp]:
        """Where each searched variable stands among the problem's."""
        return np.flatnonzero(self.is_free) if self.is_free else np.arange(self.dimension)

    @cached_property
    def integers(self) -> NDArray[np.bool_]:
        return np.isin(self.variables, self.traits.integers)

    @cached_property
    def blocks(self) -> NDArray[np.intp]:
        """Each variable's, numbered from 0; empty if the problem has none."""
        labels = np.array(self.traits.blocks, np.intp)
        return np.unique(labels[self.variables], return_inverse=True)[1] if len(labels) else labels

    @cached_property
    def log_base(self) -> Floats:
        """The natural logarithm of each scale's base; 0 for a linear scale."""
        bases = {"log": 1.0, "log10": math.log(10)}
        return np.array([bases.get(self.scales[k], 0.0) if self.scales else 0.0 for k in self.variables])

    @cached_property
    def wide(self) -> NDArray[np.bool_]:
        """The real variables on a linear scale that span orders of magnitude."""
        spread = (self.lower > 0) & (self.upper >= WIDE_RATIO * self.lower)
        wide: NDArray[np.bool_] = spread & (self.log_base == 0) & ~self.integers
        return wide

    @cached_property
    def open_ends(self) -> NDArray[np.bool_]:
        """Two rows: which lower and which upper ends only stand in for an infinite bound."""
        is_open = np.zeros((2, len(self.is_free) or self.dimension), np.bool_)
        for k, *ends in self.traits.prior_ranges:
            is_open[:, k] = ~np.isnan(ends)
        return is_open[:, self.variables]

    def at_open_ends(self, x: Floats) -> NDArray[np.bool_]:
        """Which of `open_ends` a point has reached, or passed."""
        return self.open_ends & (np.array([x - self.lower, self.upper - x]) <= NEAR_END * self.width)

    def widened(self, x: Floats) -> Space:
        """With much room beyond x, at each open end that it has reached."""
        below, above = self.at_open_ends(x)
        if not (below.any() or above.any()):
            return self
        lower = np.where(below, x - TAIL_ROOM * (self.upper - x), self.lower)
        return replace(self, lower=lower, upper=np.where(above, x + TAIL_ROOM * (x - self.lower), self.upper))

    @cached_property
    def open_magnitude(self) -> NDArray[np.bool_]:
        """A likelihood's real variables on a linear scale whose range reaches 0, or comes near it."""
        nearest = np.abs(np.clip(0, self.lower, self.upper))
        is_near = WIDE_RATIO * nearest <= np.maximum(np.abs(self.lower), np.abs(self.upper))
        return np.asarray(is_near & (self.log_base == 0) & ~self.integers & self.traits.likelihood)

    @cached_property
    def magnitudes(self) -> MagnitudeScale | None:
        """The scale of those variables, if there are any."""
        chosen = self.open_magnitude
        return MagnitudeScale(self.lower[chosen], self.upper[chosen]) if chosen.any() else None

    @cached_property
    def linear(self) -> Space:
        return self if self.magnitudes is None else replace(self, is_linear=True)

    @cached_property
    def _bend(self) -> MagnitudeScale | None:
        return None if self.is_linear else self.magnitudes

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        # Each whole number gets the same share of the unit interval, also those on the bounds.
        return self.lower - 0.5 * self.integers, self.width + self.integers

    def to_unit(self, points: Floats) -> Floats:
        origin, extent = self._cells
        unit = (points - origin) / extent
        if self._bend is not None:
            unit[..., self.open_magnitude] = self._bend.to_unit(points[..., self.open_magnitude])
        return unit

    def affordable(self, count: int, least: int) -> int:
        """`count` points, or fewer, down to `least`, if there are thousands of variables."""
        return min(count, max(least, POPULATION_NUMBERS // self.dimension))

    def from_unit(self, points: Floats) -> Floats:
        origin, extent = self._cells
        found = origin + points * extent
        if self._bend is not None:
            found[..., self.open_magnitude] = self._bend.from_unit(points[..., self.open_magnitude])
        return self.snap(found)

    def snap(self, points: Floats) -> Floats:
        """The nearest points that can be evaluated."""
        if self.traits.integers:
            points = np.where(self.integers, np.rint(points), points)
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def typical(self, x: Floats) -> Floats:
        """The size of a large change in each variable at x: its range, or its magnitude in a wide range."""
        is_relative = self.wide.copy()
        if self.magnitudes is not None:
            is_relative[self.open_magnitude] |= self.magnitudes.is_small(x[self.open_magnitude])
        return np.where(is_relative, np.minimum(self.width, 10 * np.abs(x)), self.width)

    def sample(self, rng: np.random.Generator, count: int, inward: bool = False) -> Floats:
        """A space-filling design. In about half of its points, variables of wide ranges are log-uniform.

        With `inward`, each point is drawn towards the centre by a factor of its own. Nearly every uniform
        point has some variable at an extreme, where a model saturates and gives a local search no slope.
        """
        unit = self.sample_unit(rng, count)
        if inward:
            unit = 0.5 + (unit - 0.5) * rng.uniform(0.2, 1, (count, 1))
        points, wide = self.linear.from_unit(unit), self.wide
        if wide.any():
            low, high = np.log(self.lower[wide]), np.log(self.upper[wide])
            block = np.ix_(rng.random(count) < 0.5, wide)
            points[block] = np.exp(low + unit[block] * (high - low))
        if self._bend is not None:
            block = np.ix_(rng.random(count) < 0.5, self.open_magnitude)
            small = self._bend.log_uniform(rng, unit[block])
            # Often only some parameters are small, so each point has its own share of those that are.
            share = rng.uniform(0.3, 1.5, (len(small), 1))
            points[block] = np.where(rng.random(small.shape) < share, small, points[block])
        binaries = np.flatnonzero(self.integers & (self.width == 1))
        if len(binaries) > 1:
            # Independent draws would all have about half of many binaries on.
            vary_density(points, binaries, self.lower, rng.random((count, len(binaries) + 1)))
        return self.snap(points)

    def sample_unit(self, rng: np.random.Generator, count: int) -> Floats:
        """A Latin hypercube: each point is uniform in the box, and together they cover each range."""
        strata = rng.permuted(np.tile(np.arange(count)[:, None], self.dimension), axis=0)
        unit: Floats = (strata + rng.random(strata.shape)) / count
        return unit

    def point(self, name: str, coordinates: Sequence[float]) -> Floats:
        """The searched part of a user's point, which has all of the problem's variables."""
        size = len(self.is_free) or self.dimension
        if len(coordinates) != size:
            raise InputError(f"{name} must have {size} entries, one a variable; it has {len(coordinates)}.")
        point = np.array(coordinates, dtype=float)[self.variables]
        for k in np.flatnonzero((point < self.lower) | (point > self.upper)):
            bounds = f"{self.lower[k]:g} to {self.upper[k]:g} on the scale that is searched"
            raise InputError(f"{name}[{self.variables[k]}] is {point[k]:g}, outside its bounds: {bounds}.")
        return point


def checked_bounds(problem: Problem, around: Floats | None = None) -> tuple[Floats, Floats]:
    """The box that is searched, for all variables. The bounds of integers are moved in to whole numbers.

    An infinite bound becomes the end of its prior's range. For `around`, see `Space.of`.
    """
    lower, upper = np.array(problem.lower, dtype=float), np.array(problem.upper, dtype=float)
    traits = traits_of(problem)
    for k, low, high in traits.prior_ranges:
        lower[k], upper[k] = np.fmax(lower[k], low), np.fmin(upper[k], high)
    if around is not None and traits.prior_ranges:
        space = Space.of(problem, around)
        lower[space.variables], upper[space.variables] = space.lower, space.upper
    for name, low, high in zip(problem.parameter_ids, lower.tolist(), upper.tolist(), strict=True):
        if not math.isfinite(high - low):
            raise InputError(
                f"A search needs finite bounds, but {name!r} has {low:g} to {high:g} on its scale."
                + " Bound it, or give it a prior." * traits.likelihood
            )
        if low > high:
            raise InputError(f"The lower bound of {name!r}, {low:g}, is above its upper bound, {high:g}.")
    for k in traits.integers:
        if math.ceil(lower[k]) > upper[k]:
            name = problem.parameter_ids[k]
            raise InputError(f"{name!r} is an integer, but none lies from {lower[k]:g} to {upper[k]:g}.")
        lower[k], upper[k] = math.ceil(lower[k]), math.floor(upper[k])
    return lower, upper
