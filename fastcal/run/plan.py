"""What all ranks of a run agree on before it starts, and where its islands live."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastcal.problems.base import Floats
from fastcal.run import noise
from fastcal.run.budget import Budget
from fastcal.search.islands import Islands


@dataclass(frozen=True)
class Plan:
    options: Islands
    budget: Budget
    seed: int
    ranks: int
    noisy: bool
    saves: bool = False
    seconds: float = 0.0
    evaluations: int = 0
    """With `seconds`, what the run has spent before this sitting."""
    replays: bool = True
    """Whether it goes on from its checkpoint exactly as an unbroken run would."""
    guesses: Floats | None = None
    """For the first island to try: rows of the searched variables, with NaN where a value is open."""

    @property
    def count(self) -> int:
        return self.options.count or 1

    @property
    def search_budget(self) -> Budget:
        return noise.search_budget(self.budget) if self.noisy else self.budget

    @property
    def hosts(self) -> range:
        """The ranks that hold islands. The others only evaluate."""
        return range(min(self.count, self.ranks))

    def host(self, island: int) -> int:
        return island % self.ranks

    def islands(self, rank: int) -> range:
        return range(rank, self.count, self.ranks)

    def helpers(self, rank: int) -> range:
        """The ranks that share this host's evaluations."""
        return range(rank + self.count, self.ranks, self.count)

    def allowance(self, rank: int) -> int | None:
        """The evaluations that a host may make in this sitting."""
        if (most := self.search_budget.max_evals) is None:
            return None
        share, rest = divmod(max(most - self.evaluations, 0), len(self.hosts))
        return share + (rank < rest)

    def island_seed(self, island: int) -> int:
        if not island:
            return self.seed
        return int(np.random.SeedSequence([island, self.seed]).generate_state(1, np.uint64)[0])


class Start(NamedTuple):
    """What one rank is given."""

    plan: Plan
    states: dict[int, dict[str, Any]]
    best: noise.Estimate | None = None
    """A point that was reported after the checkpoint, for the first island to take in."""
