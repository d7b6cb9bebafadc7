"""Which estimates are on a bound, whatever their units."""

from __future__ import annotations

import numpy as np

from fastcal.problems.base import Floats, Problem, objective_of
from fastcal.search.space import Space, checked_bounds

# An estimate is on a bound if it is within this share of its range. Where the range leaves its order of
# magnitude open, it must be within this share of the bound itself.
BOUND_DISTANCE = 1e-6
# Or the bound must fit as well, to this much of the log-likelihood: no value is relatively near to 0.
_NO_WORSE = 1e-4


def bound_sides(problem: Problem, x: Floats, *, may_evaluate: bool = True) -> dict[str, str]:
    """Says "lower" or "upper" for each estimate on a bound. An infinite bound is never reached.

    For a likelihood it evaluates the objective at the bound of each estimate that is tiny beside its range.
    """
    lower, upper = checked_bounds(problem)
    near = BOUND_DISTANCE * (upper - lower)
    if not (np.minimum(x - lower, upper - x) < near).any():
        return {}
    space = Space.of(problem)
    # A binary has nowhere else to be.
    near[space.variables[space.integers & (space.width == 1)]] = 0
    is_real = np.isfinite([problem.lower, problem.upper])
    is_near = is_real & (np.array([x - lower, upper - x]) < near)
    sides, bound = np.select(list(is_near), ["lower", "upper"], ""), np.where(is_near[0], lower, upper)

    chosen = space.variables[space.open_magnitude]
    doubtful = chosen[(sides[chosen] != "") & (np.abs(x - bound) > BOUND_DISTANCE * np.abs(bound))[chosen]]
    if len(doubtful) and may_evaluate:
        points = np.tile(x, (len(doubtful) + 1, 1))
        points[np.arange(len(doubtful)), doubtful] = bound[doubtful]
        values = objective_of(problem).refined(points)[1]
        doubtful = doubtful[~(values[:-1] <= values[-1] + _NO_WORSE)]
    sides[doubtful] = ""
    return {name: side for name, side in zip(problem.parameter_ids, sides.tolist(), strict=True) if side}
