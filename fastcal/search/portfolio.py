"""Several methods that take turns, each with its share of the work."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from fastcal.problems.base import Floats
from fastcal.search.base import Answer, Method, MethodOptions, Request, best_of_both
from fastcal.search.hopping import HoppingMethod
from fastcal.search.space import Space

# In a portfolio for fits:
HEAD_START = 12  # steps that the first part has to itself
LEAST_SHARE = 0.04  # beside the largest
SHIFT = 2.0  # the factor on a part's share, beside the others', when it beats them all
GAIN = 0.1  # in units of log-likelihood


@dataclass(frozen=True)
class Portfolio(MethodOptions):
    name: ClassVar[str] = "auto"

    parts: tuple[MethodOptions, ...]
    shares: tuple[float, ...] = ()
    """Without these, all parts get as many evaluations. With them it is for fits: the first part leads, and
    searches on from what the others find; those use the rough objective; and the shares follow the gains."""

    def start(self, space: Space, rng: np.random.Generator) -> PortfolioMethod:
        return (FitPortfolio if self.shares else PortfolioMethod)(self, space, rng)


@dataclass
class PortfolioState:
    spent: Floats
    """The work that each part has done, over its share."""
    shares: Floats
    bests: Floats
    """Each part's lowest value, as of its last gain."""
    steps: int = 0


class PortfolioMethod(Method[PortfolioState]):
    def __init__(self, options: Portfolio, space: Space, rng: np.random.Generator) -> None:
        count = len(options.parts)
        self._recipes = list(zip(options.parts, rng.spawn(count), strict=True))
        self._started: dict[int, Method[Any]] = {}
        super().__init__(
            space, rng, PortfolioState(np.zeros(count), np.ones(count), np.full(count, math.inf))
        )

    def _part(self, number: int) -> Method[Any]:
        """It starts when it is needed, since a small fit may be over before that."""
        if number not in self._started:
            options, rng = self._recipes[number]
            self._started[number] = options.start(self.space, rng)
        return self._started[number]

    @property
    def parts(self) -> list[Method[Any]]:
        return [self._part(number) for number in range(len(self._recipes))]

    @property
    def _turn(self) -> int:
        return int(self.state.spent.argmin())

    def ask(self) -> Request:
        return self._part(self._turn).ask()

    def tell(self, answer: Answer) -> None:
        turn = self._turn
        part = self._part(turn)
        part.tell(answer)
        self.ended, self.evidence, part.ended, part.evidence = part.ended, part.evidence, None, None
        self.refined, part.refined = part.refined, []
        self._account(turn, answer)

    def _account(self, turn: int, answer: Answer) -> None:
        self.state.spent[turn] += max(answer.evaluations, len(answer.values))

    def elite(self, count: int) -> Answer:
        return reduce(lambda a, b: best_of_both(a, b, count), (part.elite(count) for part in self.parts))

    def receive(self, points: Floats, values: Floats) -> None:
        for part in self.parts:
            part.receive(points, values)

    def save(self) -> dict[str, Any]:
        return {**super().save(), "parts": {str(k): part.save() for k, part in enumerate(self.parts)}}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        for k, part in enumerate(self.parts):
            part.restore(saved["parts"][str(k)])


class FitPortfolio(PortfolioMethod):
    def __init__(self, options: Portfolio, space: Space, rng: np.random.Generator) -> None:
        super().__init__(options, space, rng)
        self.state.shares[:] = options.shares

    def ask(self) -> Request:
        return replace(super().ask(), is_rough=True) if self._turn else super().ask()

    def _account(self, turn: int, answer: Answer) -> None:
        state, row = self.state, int(answer.values.argmin())
        state.steps += 1
        if turn and answer.converged is not None and isinstance(lead := self._part(0), HoppingMethod):
            # These searches start around their own best points, so they can find the best optimum, but not
            # confirm it.
            counts = lead.is_worse_than_best(answer.values)
            counts[row] |= answer.values[row] + GAIN < state.bests.min()
            self.evidence = np.where(counts, answer.values, math.inf)
        # Many of a local search's evaluations are models, and small batches leave lanes empty.
        work = answer.evaluations * (1.5 + self.space.dimension / 15) or max(len(answer.values), 24)
        state.spent[turn] += work / state.shares[turn] if state.steps > HEAD_START else 0
        value = answer.values[row]
        if not value + GAIN < state.bests[turn]:
            return
        if value + GAIN < state.bests.min() and state.steps > HEAD_START:
            state.shares[turn] *= SHIFT
            state.shares = np.maximum(state.shares / state.shares.max(), LEAST_SHARE)
            state.shares[0] = max(state.shares[0], 1 / SHIFT)
        state.bests[turn] = value
        if turn:
            self._part(0).receive(answer.points[[row]], answer.values[[row]])

    def elite(self, count: int) -> Answer:
        return self._part(0).elite(count)

    def receive(self, points: Floats, values: Floats) -> None:
        self._part(0).receive(points, values)
