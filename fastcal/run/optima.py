"""Where a run's searches ended: the one record behind its stopping rule, `optima` and `alternatives`."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastcal.problems.base import INFEASIBLE, Floats
from fastcal.search.base import Answer
from fastcal.search.space import Space

# Half of the 95 % point of chi-squared with one degree of freedom: a fit within it is not rejected.
ALTERNATIVE_WITHIN = 1.92
# A rough search may end this far above its optimum.
KEPT_WITHIN = ALTERNATIVE_WITHIN + 0.5
# Values that differ by less than this share, plus the resolution, are the same optimum.
RELATIVE_TOLERANCE = 1e-6
# The resolution of a log-likelihood, whose differences have no unit.
LIKELIHOOD_RESOLUTION = 1e-4
# That of another objective: a share of its first values, but no more than that of 1.
RESOLUTION = 1e-9
# A log-likelihood that a last polish has lowered by less than this is still that of the same optimum.
POLISH_GAIN = 0.1
# A whole population that converges counts as this many local searches.
SEARCHES_IN_RESTART = 20
OPTIMA_KEPT = 200
POINTS_KEPT = 32


def tolerance(value: float, resolution: float) -> float:
    return resolution + RELATIVE_TOLERANCE * abs(value)


class Step(NamedTuple):
    """What one step of a method shows. All values are exact ones."""

    lowest: float
    searches: int = 0
    """How many ended in it."""
    optima: Sequence[float] = ()
    """Where those ended that count: see `Method.evidence`."""
    refined: Sequence[tuple[float, float]] = ()
    """See `Method.refined`."""
    ends: Answer | None = None
    """Those that may be alternatives to the best one, with their points."""
    typical: float = math.inf
    """If the step was a method's first, random batch: the median of the values that it could compute."""

    @classmethod
    def of(
        cls,
        told: Answer,
        ended: float | None,
        evidence: Floats | None,
        refined: Sequence[tuple[float, float]],
        kept_below: float,
    ) -> Step:
        is_local = told.converged is not None
        if told.is_rough and not is_local:
            # An inexact value must not pass for an optimum.
            return cls(math.inf, 0 if ended is None else SEARCHES_IN_RESTART)
        values = told.values if evidence is None else evidence
        if not is_local and ended is None:
            return cls(float(values.min()))
        optima, searches = (values.tolist(), len(values)) if is_local else ([], 0)
        if ended is not None:
            optima, searches = [*optima, float(ended)], searches + SEARCHES_IN_RESTART
        # The last generation stands for a population.
        rows = np.arange(len(values)) if is_local else np.array([told.values.argmin()])
        rows = rows[told.values[rows] < kept_below]
        return cls(
            float(values.min()),
            searches,
            [value for value in optima if -math.inf < value < INFEASIBLE],
            refined,
            Answer(told.points[rows], told.values[rows]) if len(rows) else None,
        )


class Optima:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.values: list[float] = []
        """The lowest, in order."""
        self.resolution = LIKELIHOOD_RESOLUTION if space.traits.likelihood else RESOLUTION
        self._has_scale = space.traits.likelihood
        self._ends: list[Answer] = []
        self._typical = math.inf

    def take(self, step: Step) -> None:
        if not self._has_scale and 0 < abs(step.lowest) < INFEASIBLE:
            self.resolution, self._has_scale = RESOLUTION * min(abs(step.lowest), 1), True
        if self._typical == math.inf:
            self._typical = step.typical
        for before, after in step.refined:
            self.values = [after if value == before else value for value in self.values]
        if step.optima or step.refined:
            self.values = sorted([*self.values, *step.optima])[:OPTIMA_KEPT]
        if step.ends is not None:
            self._ends.append(step.ends)
            if sum(len(each.values) for each in self._ends) > 4 * POINTS_KEPT:
                self._ends = [self.ends()]

    def times_found(self, best: float) -> int:
        """How many independent searches ended at the optimum whose value is `best`."""
        if not self.values or not math.isfinite(best):
            return 0
        is_polished = self.space.traits.likelihood and 0 < self.values[0] - best <= POLISH_GAIN
        level = self.values[0] if is_polished else best
        return bisect.bisect_right(self.values, level + tolerance(level, self.resolution))

    def is_plateau(self, best: float) -> bool:
        """Searches agree on a value that most random points have too, whatever else there is."""
        traits = self.space.traits
        # A likelihood has a better test, and a few whole numbers may well have no other value.
        if traits.likelihood or traits.noisy or traits.integers:
            return False
        return self._typical - best <= RESOLUTION * abs(best)

    def reported(self, best: float) -> tuple[float, ...]:
        """With the best value itself for each search that found it, so that anyone counts the same."""
        found = self.times_found(best)
        return (best,) * found + tuple(self.values[found:])

    def ends(self) -> Answer:
        """The near-best ends, best first. If they are many, those that lie furthest apart."""
        points = np.vstack([np.empty((0, self.space.dimension)), *(each.points for each in self._ends)])
        values = np.concatenate([np.empty(0), *(each.values for each in self._ends)])
        rows = np.argsort(values, kind="stable")
        rows = rows[values[rows] < values.min(initial=math.inf) + KEPT_WITHIN]
        if len(rows) > POINTS_KEPT:
            rows = rows[np.sort(_far_apart(self.space.to_unit(points[rows]), POINTS_KEPT))]
        return Answer(points[rows], values[rows])

    def save(self) -> dict[str, Any]:
        return {
            "optima": self.values,
            "resolution": self.resolution if self._has_scale else None,
            "typical": self._typical,
            "ends": [{"points": each.points, "values": each.values} for each in self._merged()],
        }

    def _merged(self) -> list[Answer]:
        if len(self._ends) > 1:
            points, values = zip(*((each.points, each.values) for each in self._ends), strict=True)
            self._ends = [Answer(np.vstack(points), np.concatenate(values))]
        return self._ends

    def restore(self, saved: dict[str, Any]) -> None:
        self.values = list(saved.get("optima", ()))
        self._ends = [Answer(**each) for each in saved.get("ends", ())]
        self._typical = saved.get("typical", math.inf)
        if saved.get("resolution") is not None:
            self.resolution, self._has_scale = saved["resolution"], True


def _far_apart(unit: Floats, count: int) -> list[int]:
    """The first row, and then always the one that is furthest from all that were chosen."""
    chosen, nearest = [0], np.full(len(unit), math.inf)
    while len(chosen) < count:
        np.minimum(nearest, np.square(unit - unit[chosen[-1]]).sum(axis=1), out=nearest)
        if not nearest.max() > 0:
            break
        chosen.append(int(nearest.argmax()))
    return chosen
