"""Profile likelihoods: from each optimum, a quantity is walked both ways while the parameters are refitted.

A parameter is simply held. A derived quantity is pulled to its next value by a quadratic penalty. The
minimum of the sum lies exactly on the quantity's profile, at whatever value the quantity has there.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fastcal.analysis.coordinates import FAR, Coordinates
from fastcal.analysis.derived import Derived
from fastcal.analysis.fisher import Information
from fastcal.analysis.refit import Hold, OutOfTime, Penalty, Refitter
from fastcal.analysis.walks import GROWTH, Z_STEP, ProfilePoint, Walk
from fastcal.problems.base import Floats

# A point this much below the optimum is a better one. Less moves the ends of an interval by under 0.2 %.
BETTER_BY = 0.005

_LONGEST_STEP = 0.06  # in widths of the box
_LONGEST_DERIVED_STEP = 1.5  # in e-folds
# A step is this many standard deviations of the penalty. Then a point misses its target by 0.1 % of a step.
_STIFFNESS = 30.0
_SAMPLED_POINTS, _MOST_EVALUATED = 16, 500
_MOST_BOOTSTRAP_STARTS = 64  # each costs one evaluation for every data set
# Within these, a point outside an interval may only show how exactly its ends were found.
_CLEARLY_INSIDE, _STRAY_MARGIN = 1.9, 0.005


class Point(NamedTuple):
    x: Floats
    value: float


class Optimum(NamedTuple):
    x: Floats
    value: float
    information: Information


class Quantities:
    """The parameters, then the derived quantities, each with the position along which it is profiled."""

    def __init__(self, coordinates: Coordinates, derived: Sequence[Derived], best: Optimum) -> None:
        self.coordinates, self.derived, self._level = coordinates, derived, best.value
        self.first_derived = len(best.x)
        self._sizes = [self._size(each, best) for each in derived]

    def position(self, index: int, u: Floats) -> float:
        if (k := index - self.first_derived) < 0:
            return float(u[index])
        return math.asinh(self.derived[k](self.coordinates.to_x(u)) / self._sizes[k])

    def positions(self, index: int, points: Floats) -> Floats:
        if index < self.first_derived:
            return points[:, index]
        # Formulas are evaluated one point at a time, so of very many points only some get a position.
        positions, step = np.full(len(points), np.nan), math.ceil(len(points) / _MOST_EVALUATED)
        positions[::step] = [self.position(index, u) for u in points[::step]]
        return positions

    def gradient(self, index: int, u: Floats) -> Floats:
        """Of the position, by u."""
        if (k := index - self.first_derived) < 0:
            return np.eye(1, len(u), index).ravel()
        x, quantity = self.coordinates.to_x(u), self.derived[k]
        with np.errstate(invalid="ignore"):
            return quantity.gradient(x) * self.coordinates.slopes(u) / math.hypot(quantity(x), self._sizes[k])

    def values(self, index: int, positions: Sequence[float]) -> Floats:
        """The inverse of `position`: a derived quantity itself, or a parameter on its searched scale."""
        if (k := index - self.first_derived) >= 0:
            return np.array([self._sizes[k] * math.sinh(each) for each in positions])
        u = np.tile(self.coordinates.lower, (len(positions), 1))
        u[:, index] = positions
        return self.coordinates.to_x(u)[:, index]

    def error(self, index: int, optimum: Optimum) -> tuple[float, Floats]:
        """The position's standard error, and how u changes with the position, by the Fisher information."""
        u = self.coordinates.to_u(optimum.x)
        slopes = self.coordinates.slopes(u)
        error, tangent = optimum.information.along(self.gradient(index, u) / slopes)
        return error, tangent / slopes

    def walks(self, index: int, branch: int, optimum: Optimum) -> list[Walk]:
        """Down and up from an optimum; none, if a derived quantity has no value there."""
        box, u = self.coordinates, self.coordinates.to_u(optimum.x)
        start = ProfilePoint(self.position(index, u), u, optimum.value)
        if not math.isfinite(start.position):
            return []
        if index < self.first_derived:
            bounds, e_fold = (float(box.lower[index]), float(box.upper[index])), float(box.e_folds[index])
            longest = _LONGEST_STEP * (bounds[1] - bounds[0])
        else:
            far = abs(start.position) + FAR
            bounds, e_fold, longest = (-far, far), 1.0, _LONGEST_DERIVED_STEP
        error, tangent = self.error(index, optimum)
        step = float(np.fmin(Z_STEP * error or math.inf, longest / GROWTH))
        walks = []
        for sign, bound in zip((-1, 1), bounds, strict=True):
            walks.append(
                Walk(
                    index,
                    branch,
                    sign,
                    self._level,
                    bound,
                    e_fold,
                    longest,
                    step,
                    tangent,
                    [start],
                    error=error,
                )
            )
            if start.position == bound:
                walks[-1].end = "bound"
        return walks

    def _size(self, quantity: Derived, best: Optimum) -> float:
        """The s of asinh(value / s). What keeps its sign within the bounds is walked in decades."""
        box, value, gradient = self.coordinates, quantity(best.x), quantity.gradient(best.x)
        shares = np.random.default_rng(0).random((_SAMPLED_POINTS, len(best.x)))
        corners = [np.where(gradient > 0, box.lower, box.upper), np.where(gradient > 0, box.upper, box.lower)]
        points = box.to_x(np.vstack([corners, box.lower + shares * (box.upper - box.lower)]))
        others = np.array([value, *map(quantity, points)])
        others = others[np.isfinite(others)]
        if len(others) and (others * np.sign(value) > 0).all():
            return max(float(np.abs(others).min()), abs(value) * math.exp(-FAR))
        sizes = [each for each in (abs(value), best.information.along(gradient)[0]) if math.isfinite(each)]
        return max(sizes, default=0) or float(np.abs(others).max(initial=0)) or 1.0


@dataclass(frozen=True)
class _Pull(Penalty):
    quantities: Quantities
    index: int
    target: float
    deviation: float

    def residual(self, u: Floats) -> float:
        miss = self.quantities.position(self.index, u) - self.target
        return miss / self.deviation if math.isfinite(miss) else math.inf

    def gradient(self, u: Floats) -> Floats:
        return self.quantities.gradient(self.index, u) / self.deviation


def follow(walks: Sequence[Walk], quantities: Quantities, refitter: Refitter, at_once: int) -> Point | None:
    """Takes the walks as far as the time allows. A better optimum stops them, and is returned."""
    waiting = deque(walk for walk in walks if not walk.is_done)
    active: list[Walk] = []
    while waiting or active:
        while waiting and len(active) < at_once:
            active.append(waiting.popleft())
        try:
            points = _next_points(active, quantities, refitter)
        except OutOfTime:
            break
        allowed = [point for walk, point in zip(active, points, strict=True) if walk.end != "bound"]
        lowest = min(allowed, key=lambda point: point.value, default=None)
        if lowest is not None and lowest.value < active[0].level - BETTER_BY:
            return Point(quantities.coordinates.to_x(lowest.u), lowest.value)
        for walk, point in zip(active, points, strict=True):
            walk.take(point)
        active = [walk for walk in active if not walk.is_done]
    return None


def walks_from_optima(quantities: Quantities, optima: Sequence[Optimum], walks: Sequence[Walk]) -> list[Walk]:
    """From the other optima. One that sets out over ground that is open up to its bound could add nothing."""
    further = []
    for down, up in zip(walks[::2], walks[1::2], strict=True):
        for branch, optimum in enumerate(optima[1:], 1):
            for each in quantities.walks(down.index, branch, optimum):
                is_covered = down.reach <= each.last.position <= up.reach
                if not (is_covered and (down if each.sign < 0 else up).end == "bound"):
                    further.append(each)
    return further


def walks_from_strays(
    quantities: Quantities, best: Optimum, walks: Sequence[Walk], branch: int
) -> list[Walk]:
    """From points of any profile that fit well, and yet lie outside another quantity's interval.

    Such a point proves the interval too narrow. A refit stalls where a parameter has no effect until it has
    grown by decades, and only that parameter's own profile takes it so far.
    """
    points = [point for each in walks for point in each.inside if point.value < best.value + _CLEARLY_INSIDE]
    further, every = [], np.array([each.u for each in points])
    for index, own in by_quantity(walks).items():
        if not all(each.is_done for each in own):
            continue
        positions = quantities.positions(index, every)
        spans = np.sort([(each.inside[0].position, each.reach) for each in own])
        margin = _STRAY_MARGIN * np.ptp(spans[:2])
        is_covered = (spans[:, :1] - margin <= positions) & (positions <= spans[:, 1:] + margin)
        if len(strays := np.flatnonzero(np.isfinite(positions) & ~is_covered.any(axis=0))):
            point = min((points[k] for k in strays), key=lambda each: each.value)
            start = best._replace(x=quantities.coordinates.to_x(point.u), value=point.value)
            further += quantities.walks(index, branch, start)
    return further


def bootstrap_starts(quantities: Quantities, optima: Sequence[Optimum], walks: Sequence[Walk]) -> Floats:
    """Points that fit, but that a local fit from the best one would not reach.

    They are the other optima, and the points of the profiles that are far from a parabola.
    """
    box, points = quantities.coordinates, []
    for each in walks:
        if each.end is not None and (each.branch >= len(optima) or not each.is_like_parabola):
            points += [box.to_x(u) for _, u, value in each.inside if value > each.inside[0].value + BETTER_BY]
    step = max(math.ceil(len(points) / _MOST_BOOTSTRAP_STARTS), 1)
    return np.array([each.x for each in optima[1:]] + points[::step]).reshape(-1, len(box.lower))


def by_quantity(walks: Sequence[Walk]) -> dict[int, list[Walk]]:
    """Each one's walks, of which the first two go down and up from the best optimum."""
    ordered = sorted(walks, key=lambda each: (each.index, each.branch, each.sign))
    return {index: list(own) for index, own in groupby(ordered, lambda each: each.index)}


def _next_points(walks: Sequence[Walk], quantities: Quantities, refitter: Refitter) -> list[ProfilePoint]:
    box = quantities.coordinates
    guesses: list[Floats] = []
    holds: list[Hold] = []
    for walk in walks:
        last, target = walk.last, walk.target
        # Along the path so far, half as far, and with the others unchanged.
        own = last.u + np.outer([1, 0.5, 0], walk.tangent * (target - last.position))
        guesses.append(np.clip(own, box.lower, box.upper))
        if walk.is_derived:
            holds.append(_Pull(quantities, walk.index, target, walk.step / _STIFFNESS))
        else:
            guesses[-1][:, walk.index] = target
            holds.append(walk.index)
    points, values = refitter.minimize(box, np.array(guesses), holds, walks[0].level)
    return [
        ProfilePoint(quantities.position(walk.index, u), u, value)
        for walk, u, value in zip(walks, points, values.tolist(), strict=True)
    ]


def profile_curve(walks: Sequence[Walk], optima: int) -> list[list[ProfilePoint]]:
    """The lowest of one quantity's walks at each position, in stretches that have no gap."""
    paths = [(walk.inside + walk.outside[::-1])[:: walk.sign] for walk in walks]
    lines = [np.array([(each.position, each.value) for each in path]).T for path in paths]
    kept = {
        point.position: point
        for walk, path in zip(walks, paths, strict=True)
        for point in path
        # The point of another profile, from which a walk set out, was not fitted for this one.
        if (walk.branch < optima or point is not walk.inside[0])
        and not any(
            # Where two optima give one profile, the better one's points stand for both.
            np.interp(point.position, line[0], line[1], left=math.inf, right=math.inf)
            < point.value + (BETTER_BY if other.branch < walk.branch else -BETTER_BY)
            for other, line in zip(walks, lines, strict=True)
            if other.branch != walk.branch
        )
    }
    stretches: list[list[ProfilePoint]] = []
    covered = -math.inf
    for position in sorted(kept):
        if position > covered:
            stretches.append([])
        stretches[-1].append(kept[position])
        covered = position
        for positions, _ in sorted(lines, key=lambda line: line[0, 0]):
            covered = max(covered, positions[-1]) if positions[0] <= covered else covered
    return stretches
