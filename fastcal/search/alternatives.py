"""Sorts the near-best ends of searches into distinct optima.

Two points belong to one optimum if a path joins them that rises no higher than they do. Distance cannot
tell: the points of a flat ridge lie far apart, and the ridge may be curved.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastcal._ext.meter import Meter
from fastcal.problems.base import Floats
from fastcal.search.base import Answer
from fastcal.search.local import stretching
from fastcal.search.local.choice import local_search
from fastcal.search.local.gauss_newton import GaussNewton
from fastcal.search.space import Space

# A rise of the log-likelihood by less than this is no barrier: no data set could tell it from none.
LEAST_BARRIER = 0.05
# Where a direct path is tried.
_STATIONS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# Points that are this close in the unit box are one point.
_SAME_PLACE = 1e-5
# Each halving of a smooth ridge lowers its chord sixteenfold. One that nears an asymptote needs many more.
_MOST_HALVINGS = 16
_POLISH = GaussNewton(max_iterations=60)
# A few steps lead back down to a ridge. More might slide along it, so they are taken only if needed.
_DESCENTS = GaussNewton(max_iterations=3), GaussNewton(max_iterations=30, tolerance=1e-7)


class Point(NamedTuple):
    value: float
    x: Floats


class Basins:
    """The distinct optima so far. It stays whole when the meter ends `sort_out`."""

    def __init__(self, meter: Meter, space: Space, best: Point) -> None:
        self.meter, self.space = meter, space
        self.groups = [[best]]
        """For each optimum, the points that are known to belong to it."""
        self._tried: set[tuple[bytes, bytes]] = set()

    @property
    def optima(self) -> list[Point]:
        """The lowest point of each, best first."""
        lowest = (min(group, key=lambda each: each.value) for group in self.groups)
        return sorted(lowest, key=lambda each: each.value)

    def sort_out(self, ends: Answer, highest: float) -> None:
        """Looks for further optima, up to the value `highest`, from the points where searches ended."""
        waiting = list(map(Point, ends.values.tolist(), ends.points))
        waiting = self._gather(self.groups[0], waiting)
        while waiting:
            # The one furthest from all that is known is the likeliest to be new.
            known = [each for group in self.groups for each in group]
            point = waiting.pop(int(self._distances(waiting, known).min(axis=1).argmax()))
            point = self._descend(point, _POLISH, self.space)
            if point.value <= highest:
                waiting = self._gather(self._place(point), waiting)
        self._merge()

    def _gather(self, group: list[Point], waiting: list[Point]) -> list[Point]:
        """Adds those that a direct path joins to the group's newest point, and returns the others."""
        if not waiting:
            return []
        ceilings = np.maximum([each.value for each in waiting], group[-1].value) + LEAST_BARRIER
        is_joined = self._tops(group[-1], waiting, ceilings) <= ceilings
        group += itertools.compress(waiting, is_joined)
        return list(itertools.compress(waiting, ~is_joined))

    def _place(self, point: Point) -> list[Point]:
        by_distance = sorted(self.groups, key=lambda group: self._distances([point], group).min())
        for group in by_distance:
            if self._are_joined(*self._closest([point], group)):
                group.append(point)
                return group
        self.groups.append([point])
        return self.groups[-1]

    def _merge(self) -> None:
        """A long way round a ridge is easily missed. Points that came later may offer a shorter one."""
        for later in self.groups[:0:-1]:
            for group in self.groups[: next(k for k, each in enumerate(self.groups) if each is later)]:
                if self._are_joined(*self._closest(later, group)):
                    group += later
                    self.groups = [each for each in self.groups if each is not later]
                    break

    def _closest(self, first: list[Point], second: list[Point]) -> tuple[Point, Point]:
        """Of their low points only, since a path between high ones could lead over a barrier."""
        level = max(min(each.value for each in group) for group in (first, second)) + LEAST_BARRIER
        first, second = ([each for each in group if each.value <= level] for group in (first, second))
        row, column = divmod(int(self._distances(first, second).argmin()), len(second))
        return first[row], second[column]

    def _are_joined(self, first: Point, last: Point) -> bool:
        """Bends the path where it is highest, by a descent across it, until it is low or shows a barrier."""
        if (pair := (first.x.tobytes(), last.x.tobytes())) in self._tried:
            return False
        self._tried.add(pair)
        ceiling, order = max(first.value, last.value) + LEAST_BARRIER, itertools.count()
        too_high: list[tuple[float, int, int, Point, Point]] = []

        def try_direct(start: Point, ends: list[Point], halvings: int) -> None:
            tops = self._tops(start, ends, np.full(len(ends), ceiling))
            for end, top in zip(ends, tops.tolist(), strict=True):
                if top > ceiling:
                    heapq.heappush(too_high, (-top, next(order), halvings, start, end))

        try_direct(first, [last], 0)
        while too_high:
            _, _, halvings, start, end = heapq.heappop(too_high)
            if halvings == _MOST_HALVINGS or (middle := self._pass(start, end, ceiling)).value > ceiling:
                return False
            try_direct(middle, [start, end], halvings + 1)
        return True

    def _pass(self, start: Point, end: Point, ceiling: float) -> Point:
        """A low point half-way in the variable whose difference matters most, which any path must pass."""
        space = self.space
        middles = np.vstack(
            [self._along(start.x, end.x[None], np.array([0.5]), way) for way in (True, False)]
        )
        values = self.meter.evaluate(middles)
        point = Point(float(values.min()), middles[values.argmin()])
        effects = np.nan_to_num(np.diagonal(self.meter.models(point.x[None])[2][0]) * (end.x - start.x) ** 2)
        # Gauss-Newton holds integers where they are.
        held = space.variables[[effects.argmax(), *np.flatnonzero(space.integers)]]
        across = replace(space, traits=replace(space.traits, integers=tuple(held.tolist())))
        for solver in _DESCENTS:
            if point.value > ceiling - LEAST_BARRIER / 2:
                point = self._descend(point, solver, across)
        return point

    def _descend(self, point: Point, solver: GaussNewton, space: Space) -> Point:
        request = local_search(solver, point.x[None], np.array([point.value]), math.inf)
        found = stretching.minimize(self.meter, space, request)
        return Point(float(found.values[0]), found.points[0])

    def _tops(self, start: Point, ends: list[Point], ceilings: Floats) -> Floats:
        """The highest value on a direct path to each end. The second kind is tried if the first is high."""
        space, targets = self.space, np.array([each.x for each in ends])
        is_apart = np.abs(space.to_unit(targets) - space.to_unit(start.x)).max(axis=1) > _SAME_PLACE
        tops = np.where(is_apart, math.inf, start.value)
        for is_geometric in (True, False):
            if len(rows := np.flatnonzero(tops > ceilings)):
                values = self.meter.evaluate(self._along(start.x, targets[rows], _STATIONS, is_geometric))
                tops[rows] = np.minimum(tops[rows], values.reshape(len(_STATIONS), -1).max(axis=0))
        return tops

    def _along(self, start: Floats, ends: Floats, shares: Floats, is_geometric: bool) -> Floats:
        """Points on straight paths, between the linear values or between their logarithms.

        A ridge on which a sum is constant is straight in the first, and that of a product in the second.
        """
        space, share = self.space, shares[:, None, None]
        straight = start + share * (ends - start)
        with np.errstate(all="ignore"):
            if is_geometric:
                is_bent = (space.log_base == 0) & (np.sign(start) * np.sign(ends) > 0)
                bent = start * (ends / start) ** share
            else:
                is_bent, base = space.log_base > 0, space.log_base
                bent = np.logaddexp(base * start + np.log1p(-share), base * ends + np.log(share)) / base
        return space.snap(np.where(is_bent, bent, straight).reshape(-1, space.dimension))

    def _distances(self, points: list[Point], others: list[Point]) -> Floats:
        ours, theirs = (self.space.to_unit(np.array([each.x for each in part])) for part in (points, others))
        return np.asarray(np.square(ours[:, None] - theirs).sum(axis=2))
