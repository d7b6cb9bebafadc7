"""Finds the variables in which a point lies on a plateau, and looks along them for lower ground."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from fastcal._ext.meter import Meter
from fastcal.problems.base import Floats
from fastcal.problems.cores import one_blas_thread
from fastcal.search.base import Answer, best_of
from fastcal.search.cmaes import MOST_FOR_SERIAL_BLAS
from fastcal.search.space import Space

# A step that should show a parameter's effect: this share of its range, or a factor of ten on a log scale.
_STEP_SHARE, _LOG_STEP = 0.1, float(np.log(10))
# A variable surely matters if the Gauss-Newton model rises by this much log-likelihood over that step.
_SURE_RISE = 0.5
_SCAN_POINTS = 17  # in a range
_SCAN_PER_DECADE = 2.0  # where the order of magnitude is open
# Beyond the range of a prior, in widths of that range.
_TAIL_DISTANCES = 2.0 ** np.arange(-3, 11)
_POINTS_AT_ONCE = 16  # whose simulations are held together
_MOST_EDGES = 2  # of a plateau, on one line
_STARTS = 4
# An eigenvalue of the matrix with a unit diagonal that is only rounding, and a variable's part in its vector.
_SINGULAR, _SHARE_OF_RIDGE = 1e-12, 1e-4
_MOST_FOR_RIDGES = 1000  # variables, since eigenvalues cost their cube


def _steps(space: Space) -> Floats:
    is_log = space.log_base > 0
    decade = _LOG_STEP / np.where(is_log, space.log_base, 1)
    return np.where(is_log, np.minimum(decade, space.width / 2), _STEP_SHARE * space.width)


def moved(x: Floats, variables: NDArray[np.intp], values: Floats) -> Floats:
    """A copy of x for each of the variables, in which that one has its new value."""
    points = np.tile(x, (len(variables), 1))
    points[np.arange(len(variables)), variables] = values
    return points


def without_effect(
    space: Space,
    x: Floats,
    matrix: Floats,
    has_prior: NDArray[np.bool_],
    differs: Callable[[Floats], NDArray[np.bool_]],
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The variables that change nothing near x, and those of them that change nothing anywhere.

    `matrix` is the Gauss-Newton matrix at x. `differs` says which points' simulations differ from that of x.
    """

    def unchanged(variables: NDArray[np.intp], *trials: Floats) -> NDArray[np.intp]:
        for values in trials:
            points = space.snap(moved(x, variables, values[variables]))
            is_flat = (points == x).all(axis=1)
            rows = np.flatnonzero(~is_flat)
            for start in range(0, len(rows), _POINTS_AT_ONCE):
                part = rows[start : start + _POINTS_AT_ONCE]
                is_flat[part] = ~differs(points[part])
            variables = variables[is_flat]
        return variables

    steps = _steps(space)
    # The matrix spares a solve for each variable. A prior's curvature is no effect on the simulation.
    rises = np.diagonal(matrix) * steps**2 / 2
    near = unchanged(np.flatnonzero(~(rises >= _SURE_RISE) | has_prior), x + steps, x - steps)
    across = (space.from_unit(np.full((1, space.dimension), share))[0] for share in (0, 1, 0.25, 0.5, 0.75))
    return near, unchanged(near, *across)


def on_ridges(matrix: Floats, variables: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of the variables in which a change is undone by others: the Gauss-Newton matrix is singular."""
    variables = variables[np.diagonal(matrix)[variables] > 0]
    block = matrix[np.ix_(variables, variables)]
    if not 1 < len(variables) <= _MOST_FOR_RIDGES or not np.isfinite(block).all():
        return variables[:0]
    roots = np.sqrt(np.diagonal(block))
    with one_blas_thread() if len(block) > MOST_FOR_SERIAL_BLAS else nullcontext():
        values, vectors = np.linalg.eigh(block / roots / roots[:, None])
    return np.extract(np.square(vectors[:, values < _SINGULAR]).sum(axis=1) > _SHARE_OF_RIDGE, variables)


def scan(meter: Meter, space: Space, x: Floats, flat: NDArray[np.intp], level: tuple[float, float]) -> Answer:
    """The best few points that differ from x in one variable that a local search could not have moved.

    Those are the `flat` ones, those at 0 or far below their range, and those with an infinite bound.
    `level` is the value at x, and how far from it another may be on the same plateau.
    """
    lines = {k: [np.linspace(space.lower[k], space.upper[k], _SCAN_POINTS)] for k in flat.tolist()}
    if (scale := space.magnitudes) is not None:
        chosen = np.flatnonzero(space.open_magnitude)
        is_low = scale.is_small(x[chosen]) | (x[chosen] == np.clip(0, scale.lower, scale.upper))
        for place in np.flatnonzero(is_low | np.isin(chosen, flat)).tolist():
            lines.setdefault(int(chosen[place]), []).append(scale.ladder(place, _SCAN_PER_DECADE))
    for ends, is_open, sign in zip((space.lower, space.upper), space.open_ends, (-1, 1), strict=True):
        for k in np.flatnonzero(is_open).tolist():
            lines.setdefault(k, []).append(ends[k] + sign * space.width[k] * _TAIL_DISTANCES)
    found = [
        _lowest_on(meter, x, k, line, level) for k, parts in lines.items() for line in parts if len(line)
    ]
    lowest = np.vstack([np.empty((0, space.dimension)), *(each.points for each in found)])
    return best_of(lowest, np.concatenate([np.empty(0), *(each.values for each in found)]), _STARTS)


def _lowest_on(meter: Meter, x: Floats, k: int, line: Floats, level: tuple[float, float]) -> Answer:
    """Lower ground often lies just off a plateau's edge, and is narrow, so the line is finer there."""
    values = meter.evaluate(moved(x, np.full(len(line), k), line))
    is_level = np.abs(values - level[0]) <= level[1]
    for edge in np.flatnonzero(is_level[1:] != is_level[:-1])[:_MOST_EDGES].tolist():
        finer = np.linspace(line[edge], line[edge + 1], _SCAN_POINTS)[1:-1]
        line = np.append(line, finer)
        values = np.append(values, meter.evaluate(moved(x, np.full(len(finer), k), finer)))
    return best_of(moved(x, np.full(len(line), k), line), values, 1)
