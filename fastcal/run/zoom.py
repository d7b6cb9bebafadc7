"""Looks for a function's optimum in the small magnitudes of a range that reaches 0.

A function's ranges are searched linearly, since most are meant so. A search then misses an optimum at 8e-9 in
0 to 1, and ends at 0 or on a plateau.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastcal._ext.meter import Stopped
from fastcal.problems.base import Floats
from fastcal.run.continuation import Continuation
from fastcal.run.optima import tolerance
from fastcal.search import plateaus
from fastcal.search.space import NEAR_END, Space

# A small variable's new range reaches this multiple of its value, so that the value is no longer small in it.
ZOOM = 30.0
MOST_ZOOMS = 8
# A gain counts from this multiple of the values' resolution on: less is only a matter of precision.
COARSER = 1000


def may_zoom(space: Space) -> bool:
    traits = space.traits
    return bool(space.dimension) and not (traits.noisy or traits.constrained or traits.integers)


def zoom(further: Continuation) -> None:
    """Scans the variables that ended near 0 or on a plateau. While that gains, searches narrower ranges."""
    ledger, meter, whole = further.ledger, further.meter, further.space
    by_magnitude = replace(whole, traits=replace(whole.traits, likelihood=True))
    if (scale := by_magnitude.magnitudes) is None:
        return
    chosen = np.flatnonzero(by_magnitude.open_magnitude)
    for _ in range(MOST_ZOOMS):
        best, counted = ledger.best, meter.evaluations
        least_gain = tolerance(best.value, COARSER * ledger.optima.resolution)
        try:
            # Far above its optimum, a variable may have as little effect as at 0.
            lowered = meter.evaluate(whole.snap(plateaus.moved(best.point, chosen, best.point[chosen] / 10)))
            flat = chosen[np.abs(lowered - best.value) <= least_gain]
            found = plateaus.scan(meter, by_magnitude, best.point, flat, (best.value, least_gain))
        except Stopped:
            return
        finally:
            ledger.evaluations += meter.evaluations - counted
        if not found.values.min(initial=np.inf) < best.value - least_gain:
            if not _is_hemmed_in(best.point, further.space, whole):
                return
            found = replace(found, points=best.point[None])
        is_small = by_magnitude.open_magnitude.copy()
        is_small[is_small] = scale.is_small(found.points[0, is_small])
        reach = np.where(is_small, ZOOM * np.abs(found.points[0]), np.inf)
        lower, upper = np.maximum(whole.lower, -reach), np.minimum(whole.upper, reach)
        further.space = replace(whole, lower=lower, upper=upper)
        further.search(found.points[:1])
        ledger.searched_space = further.space
        if further.reason not in ("converged", "stagnation"):
            return


def _is_hemmed_in(x: Floats, narrow: Space, whole: Space) -> bool:
    """Whether a point has come up against an end of the narrower ranges that is no bound."""
    is_near = np.array([x - narrow.lower, narrow.upper - x]) <= NEAR_END * narrow.width
    return bool(np.any(is_near & [narrow.lower > whole.lower, narrow.upper < whole.upper]))
