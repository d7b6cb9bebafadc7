"""Noisy residuals are averaged over a point's replicates before they are squared.

The mean of their squares is the squared mean plus the variance, so its minimum lies where the noise is low,
however many replicates there are. The square of their mean still holds the variance over their number, which
matters when there are many residuals. Taking all of that off would draw the search to high noise instead,
where it picks the lucky values. So the part that is taken off is less by about its scatter: for a single
residual nothing, and for many nearly all.
"""

from __future__ import annotations

import math

import numpy as np

from fastcal._ext.meter import Meter
from fastcal.problems.base import INFEASIBLE, Details, Floats, Traits
from fastcal.search.base import Answer, measure

# Two would give too poor an estimate of the variance.
LEAST_REPLICATES = 3


def is_pooled(traits: Traits) -> bool:
    return traits.noisy and traits.derivatives in ("residuals", "jacobian")


def measure_pooled(meter: Meter, points: Floats, least: int) -> Answer:
    """Equal rows in sequence are replicates of one point. A point with fewer than `least` gets more.

    The values of a point's rows have its pooled sum of squares as their mean.
    """
    starts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
    asked = np.diff(starts, append=len(points))
    counts = np.maximum(asked, least)
    drawn = measure(meter, np.repeat(points[starts], counts, axis=0))
    assert drawn.details is not None
    values, objective, firsts = drawn.values.copy(), drawn.details.objective.copy(), counts.cumsum() - counts
    for first, count, wanted in zip(firsts.tolist(), counts.tolist(), asked.tolist(), strict=True):
        own = values[first : first + count]
        if (good := own < INFEASIBLE).any():
            own[good] = pseudovalues(drawn.details.parts[first : first + count][good])
        if wanted < count and (finite := own < np.inf).any():
            own[:] = own[finite].mean()
    rows = np.repeat(firsts - starts, asked) + np.arange(len(points))
    details = drawn.details._replace(objective=np.where(values < INFEASIBLE, values, objective))
    return Answer(points, values[rows], details=Details(*(field[rows] for field in details)))


def pseudovalues(residuals: Floats) -> Floats:
    """For each of a point's replicates: the pooled value, plus that replicate's influence on it.

    They can be averaged and tested like independent draws.
    """
    count, mean = len(residuals), residuals.mean(axis=0)
    deviations = residuals - mean
    variances = np.square(deviations).sum(axis=0) / max(count * (count - 1), 1)  # of the mean
    excess = variances.sum() - math.hypot(*variances.tolist())
    values: Floats = np.square(mean).sum() - excess + 2 * (deviations * mean).sum(axis=1)
    return values
