"""Ways to make the starts of local searches, in the unit box.

Each takes the optima found so far, best first, and returns an array of (starts, candidates, variables).
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from fastcal.problems.base import Floats
from fastcal.search.space import Space

Shape = tuple[int, int]
VAST = np.log(1e12)  # the ratio of a variable's bounds


def _anywhere(rng: Generator, space: Space, optima: Floats, shape: Shape) -> Floats:
    unit = space.to_unit(space.sample(rng, shape[0] * shape[1])).reshape(*shape, -1)
    span = space.width * space.log_base
    if len(optima) > 1 and (is_vast := span > VAST).mean() > 0.5:
        # Most of such a range is as good as zero, so half of the starts are uniform on the linear scale.
        block = np.ix_(rng.random(shape[0]) < 0.5, np.full(shape[1], True), is_vast)
        unit[block] = 1 + np.log(np.maximum(unit[block], np.exp(-VAST))) / span[is_vast]
    return unit


def _inside(rng: Generator, space: Space, _: Floats, shape: Shape) -> Floats:
    return space.to_unit(space.sample(rng, shape[0] * shape[1], inward=True)).reshape(*shape, -1)


def _ranks(rng: Generator, optima: Floats, shape: Shape) -> NDArray[np.intp]:
    """A parent for each start; the better ones more often."""
    return (len(optima) * rng.random((shape[0], 1)) ** 2).astype(np.intp)


def _log_uniform(rng: Generator, least: float, most: float, shape: Shape) -> Floats:
    """One number a start: among its candidates, the least changed one would always win."""
    return least * (most / least) ** rng.random((shape[0], 1, 1))


def _redraw(rng: Generator, space: Space, optima: Floats, shape: Shape) -> Floats:
    size = space.dimension
    count = np.rint(size * _log_uniform(rng, max(1.5 / size, 0.05), 0.6, shape))
    is_drawn = rng.random((*shape, size)).argsort(axis=2) < np.maximum(count, 1)
    return np.where(is_drawn, _inside(rng, space, optima, shape), optima[_ranks(rng, optima, shape)])


def _cross(rng: Generator, space: Space, optima: Floats, shape: Shape) -> Floats:
    first = _ranks(rng, optima, shape)
    second = (first + rng.integers(1, len(optima), shape)) % len(optima)
    return np.where(rng.random((*shape, space.dimension)) < 0.5, optima[first], optima[second])


def _shake(rng: Generator, space: Space, optima: Floats, shape: Shape) -> Floats:
    parents, size = optima[_ranks(rng, optima, shape)], _log_uniform(rng, 0.03, 0.3, shape)
    return parents + size * (0.5 - parents + rng.standard_normal((*shape, space.dimension)))


RESTARTS = 2  # so many of the hops need no optima; the others need two
HOPS = (_inside, _anywhere, _redraw, _cross, _shake)
