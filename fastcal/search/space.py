"""The box that a method searches, and what it may know of the problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.integers import vary_density
from fastcal.errors import InputError
from fastcal.problems.base import Floats, Problem, Traits, lane_width_of, scales_of, traits_of

# A positive range whose bounds differ by this factor is one of magnitudes.
WIDE_RATIO = 100.0
# Default populations shrink to about this many numbers, so that they stay quick to breed, send and save.
POPULATION_NUMBERS = 2**21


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

    @classmethod
    def of(cls, problem: Problem) -> Space:
        lower, upper = checked_bounds(problem)
        free = lower < upper
        batch_size, scales = problem.threads * lane_width_of(problem), scales_of(problem)
        return cls(lower[free], upper[free], traits_of(problem), batch_size, tuple(free.tolist()), scales)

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
    def _cells(self) -> tuple[Floats, Floats]:
        # Each whole number gets the same share of the unit interval, also those on the bounds.
        return self.lower - 0.5 * self.integers, self.width + self.integers

    def to_unit(self, points: Floats) -> Floats:
        origin, extent = self._cells
        return (points - origin) / extent

    def affordable(self, count: int, least: int) -> int:
        """`count` points, or fewer, down to `least`, if there are thousands of variables."""
        return min(count, max(least, POPULATION_NUMBERS // self.dimension))

    def from_unit(self, points: Floats) -> Floats:
        origin, extent = self._cells
        return self.snap(origin + points * extent)

    def snap(self, points: Floats) -> Floats:
        """The nearest points that can be evaluated."""
        if self.traits.integers:
            points = np.where(self.integers, np.rint(points), points)
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def typical(self, x: Floats) -> Floats:
        """The size of a large change in each variable at x: its range, or its magnitude if it is `wide`."""
        return np.where(self.wide, np.minimum(self.width, 10 * x), self.width)

    def sample(self, rng: np.random.Generator, count: int, inward: bool = False) -> Floats:
        """A space-filling design. In about half of its points, the `wide` variables are log-uniform.

        With `inward`, each point is drawn towards the centre by a factor of its own. Nearly every uniform
        point has some variable at an extreme, where a model saturates and gives a local search no slope.
        """
        unit = self.sample_unit(rng, count)
        if inward:
            unit = 0.5 + (unit - 0.5) * rng.uniform(0.2, 1, (count, 1))
        points, wide = self.from_unit(unit), self.wide
        if wide.any():
            low, high = np.log(self.lower[wide]), np.log(self.upper[wide])
            block = np.ix_(rng.random(count) < 0.5, wide)
            points[block] = np.exp(low + unit[block] * (high - low))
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


def checked_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The bounds of all variables; those of integers are moved in to whole numbers."""
    lower, upper = np.array(problem.lower, dtype=float), np.array(problem.upper, dtype=float)
    for name, low, high in zip(problem.parameter_ids, lower.tolist(), upper.tolist(), strict=True):
        if not math.isfinite(high - low):
            raise InputError(
                f"A search needs finite bounds, but {name!r} has {low:g} to {high:g} on its scale."
            )
        if low > high:
            raise InputError(f"The lower bound of {name!r}, {low:g}, is above its upper bound, {high:g}.")
    for k in traits_of(problem).integers:
        if math.ceil(lower[k]) > upper[k]:
            name = problem.parameter_ids[k]
            raise InputError(f"{name!r} is an integer, but none lies from {lower[k]:g} to {upper[k]:g}.")
        lower[k], upper[k] = math.ceil(lower[k]), math.floor(upper[k])
    return lower, upper
