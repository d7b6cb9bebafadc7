"""Local searches that follow the order of magnitude of their starts."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from fastcal._ext.meter import Meter
from fastcal._ext.stretch import Stretched
from fastcal.search.base import Answer, LocalSearch
from fastcal.search.local.gauss_newton import GaussNewton
from fastcal.search.space import Space

# A variable of one sign is logarithmic down to this share of its start. Below that it can still reach 0.
_DEPTH = 1e-3
# With a size of this many ranges, asinh is a straight line.
_STRAIGHT = 10.0


def minimize(objective: Meter, space: Space, request: LocalSearch) -> Answer:
    """Carries out the request. Gauss-Newton measures its steps in ranges, which are far too long for a
    value that is small in its range. So from such a start it moves in asinh(x / size) instead.

    The other solvers take their steps from `Space.typical`.
    """
    solver, scale = request.solver, space.magnitudes
    if scale is None or not isinstance(solver, GaussNewton) or space.traits.sparsity is not None:
        return solver.minimize(objective, space, request)
    variables = np.flatnonzero(space.open_magnitude)
    starts = request.starts[:, variables]
    is_stretched = scale.is_small(starts).any(axis=1, keepdims=True) & (starts != 0)
    if not is_stretched.any():
        return solver.minimize(objective, space, request)

    # One that may change its sign is linear within its start's size, so that it can cross 0.
    sizes = np.abs(starts) * np.where(scale.spans_zero, 1, _DEPTH)
    sizes = np.where(is_stretched, np.maximum(sizes, scale.least), _STRAIGHT * scale.size)
    stretched = Stretched(objective, variables, scale.lower, scale.upper, sizes, objective.threads)
    box = Space(
        np.append(np.where(space.open_magnitude, 0.0, space.lower), 0),
        np.append(np.where(space.open_magnitude, 1.0, space.upper), len(starts)),
        replace(space.traits, integers=(*np.flatnonzero(space.integers).tolist(), space.dimension)),
    )
    # Of a meter, this solver needs only what any objective has.
    found = solver.minimize(
        cast("Meter", stretched), box, replace(request, starts=stretched.stretch(request.starts))
    )
    # A start that did not move must come back to the last digit, since its value is not computed again.
    moved = (found.values < request.values)[:, None]
    return replace(found, points=np.where(moved, stretched.unstretch(found.points), request.starts))
