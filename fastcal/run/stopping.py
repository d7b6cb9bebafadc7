"""When a run ends that has no budget, or a limit on stagnation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from fastcal.problems.base import Traits
from fastcal.run.optima import Optima, Step, tolerance

# Searches that end at the best value before it counts as confirmed, and the least that must fail to beat it.
CONFIRMATIONS = 4
LEAST_SEARCHES = 60
# Where a likelihood has many optima, there are more with each parameter, and so the wait grows with them.
# A poor one can draw a quarter of all searches, and outlast ten for each parameter.
SEARCHES_PER_VARIABLE = 25
# After so many searches without a gain, one independent repeat confirms a likelihood's best value.
MANY_SEARCHES = 400
# Without one, a fit goes on for so many: on the published problems, later gains were rare.
MOST_SEARCHES = 1500
# A search of many groups is one for each group, so fewer confirm a value, and fewer are worth trying.
GROUPED_SEARCHES, MOST_GROUPED_SEARCHES = 5, 40
# An optimum that is refined by more log-likelihood than this keeps its count, but the wait begins again.
LARGEST_POLISH = 0.01
EVALUATIONS_PER_VARIABLE = 20_000
# Under noise a search never converges: it only buys digits, at a rising price.
NOISY_EVALUATIONS_PER_VARIABLE = 500


@dataclass
class StoppingRule:
    """Watches the steps of any method. Its fields are plain numbers, so that it can be saved.

    Finding the best value again does not show that it is the lowest: a poor optimum can have a wide basin.
    Only searches that fail to beat it do. If each finds something better with probability p, then n of them
    all miss with probability (1 - p)^n. So the rule always waits for many, and for fewer when most agree.
    """

    dimension: int
    stagnation: int | None = None
    """The user's limit on evaluations without a gain, which takes the place of the rule."""
    noisy: bool = False
    level: float = math.inf
    """The best value, as of its last improvement beyond the tolerance."""
    evaluations_at_level: int = 0
    searches_since: int = 0
    optima_since: int = 0
    """Of those searches, the ones that did not merely return to an optimum that they started from."""
    likelihood: bool = False
    is_grouped: bool = False

    @classmethod
    def of(cls, dimension: int, traits: Traits, stagnation: int | None) -> StoppingRule:
        return cls(
            dimension,
            stagnation,
            traits.noisy,
            likelihood=traits.likelihood,
            is_grouped=bool(traits.sparsity),
        )

    def restore(self, saved: dict[str, Any]) -> None:
        for name in ("level", "evaluations_at_level", "searches_since", "optima_since"):
            setattr(self, name, saved.get(name, getattr(self, name)))

    def observe(self, step: Step, evaluations: int, optima: Optima, best: float) -> str | None:
        """Takes a step, and how the run stands after it. Returns the reason to stop, if any."""
        resolution, lowest = optima.resolution, step.lowest
        for before, after in step.refined:
            if before - after > LARGEST_POLISH:
                lowest = min(lowest, after)
            elif abs(before - self.level) <= tolerance(before, resolution):
                self.level = min(self.level, after)
        if lowest < math.inf and lowest + tolerance(lowest, resolution) < self.level:
            self.level, self.evaluations_at_level = lowest, evaluations
            self.searches_since = self.optima_since = 0
        self.searches_since += step.searches
        self.optima_since += len(step.optima)

        waited = evaluations - self.evaluations_at_level
        if self.stagnation is not None:
            return "stagnation" if waited >= self.stagnation else None
        if waited < self.evaluations_at_level:
            return None
        needed = self._searches_needed(optima.times_found(best), len(optima.values))
        if self.searches_since >= needed and not optima.is_plateau(best):
            return "converged"
        patience = NOISY_EVALUATIONS_PER_VARIABLE if self.noisy else EVALUATIONS_PER_VARIABLE
        most = MOST_SEARCHES if self.likelihood else MANY_SEARCHES
        most = MOST_GROUPED_SEARCHES if self.is_grouped else most
        return "stagnation" if self.searches_since >= most or waited >= patience * self.dimension else None

    def _searches_needed(self, times_found: int, ends: int) -> float:
        if self.is_grouped and times_found >= CONFIRMATIONS:
            return GROUPED_SEARCHES if ends - times_found <= 1 else MOST_GROUPED_SEARCHES
        if times_found < CONFIRMATIONS:
            return MANY_SEARCHES if self.likelihood and times_found > 1 else math.inf
        if not self.likelihood or 2 * times_found >= self.optima_since:
            return LEAST_SEARCHES
        return min(max(SEARCHES_PER_VARIABLE * self.dimension, LEAST_SEARCHES), MANY_SEARCHES)
