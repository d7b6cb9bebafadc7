"""Differential evolution (Storn and Price 1997), with the three heuristics of Penas's thesis (2017, 2.4)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from fastcal._ext import evolution
from fastcal.problems.base import Floats
from fastcal.search import checks
from fastcal.search.base import Answer, Batch, Method, MethodOptions, Request, best_of
from fastcal.search.local.choice import Local, check_local, local_search, resolve_local
from fastcal.search.local.gauss_newton import GaussNewton
from fastcal.search.population import has_converged, is_progress, to_replace
from fastcal.search.space import Space

STRATEGIES = ("rand/1", "rand/2", "best/1", "best/2", "current-to-best/1")
TABU_LENGTH = 256
# In a fit, the population has one basin left once this many local searches have ended at its best value.
MOST_RETURNS = 3
CENTRING = 30.0


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(MethodOptions):
    """The options of the method "de"."""

    name: ClassVar[str] = "de"

    members: int | None = None
    """By default five for each variable, from 24 to 200."""
    strategy: Literal["rand/1", "rand/2", "best/1", "best/2", "current-to-best/1"] = "rand/1"
    scale: float | tuple[float, float] = (0.4, 0.9)
    """The factor F on differences, or a range from which each trial draws its own."""
    crossover: float = 0.9
    """The probability CR that a variable is taken from the mutant."""
    logarithmic: bool = True
    """Search logarithms: of variables on a log scale, and of wide positive ranges. If False, of none."""
    local: Local = "auto"
    local_interval: int = 10
    """Generations from one round of local searches to the next."""
    local_starts: int | None = None
    """How many local searches a round runs side by side: by default 8 of Gauss-Newton, or 2 of others."""
    tabu_distance: float = 0.05
    """No local search starts this near an earlier start or end (root mean square, in ranges). 0 is off."""
    max_stuck: int = 200
    """The search restarts after this many generations in which neither its best nor its median improves."""

    def __post_init__(self) -> None:
        checks.optional_counts(self, members=6, local_starts=1)
        checks.counts(self, local_interval=1, max_stuck=1)
        checks.numbers(self, crossover=(0, 1), tabu_distance=(0, 1))
        checks.choices(self, strategy=STRATEGIES)
        checks.flags(self, "logarithmic")
        check_local(self)
        is_range = isinstance(self.scale, tuple | list) and len(self.scale) == 2
        ends = [
            checks.number("DifferentialEvolution's scale", end, 0, 2)
            for end in (np.array(self.scale, dtype=object) if is_range else [self.scale])
        ]
        object.__setattr__(self, "scale", tuple(sorted(ends)) if is_range else ends[0])

    def start(self, space: Space, rng: np.random.Generator) -> DifferentialMethod:
        return DifferentialMethod(self, space, rng)


class Axes:
    """Maps the unit box, in which the population lives, to the space: linearly or logarithmically."""

    def __init__(self, space: Space, logarithmic: bool) -> None:
        self.space = space if logarithmic else space.linear
        self.bent = space.wide if logarithmic else space.log_base > 0
        self.logarithmic = logarithmic
        self.low, self.high = self._bend(space.lower[self.bent]), self._bend(space.upper[self.bent])

    def _bend(self, x: Floats) -> Floats:
        bent: Floats = np.log(x) if self.logarithmic else np.exp(x * self.space.log_base[self.bent])
        return bent

    def to_unit(self, points: Floats) -> Floats:
        unit = self.space.to_unit(points)
        unit[:, self.bent] = (self._bend(points[:, self.bent]) - self.low) / (self.high - self.low)
        return np.clip(unit, 0, 1)

    def from_unit(self, unit: Floats) -> Floats:
        points = self.space.from_unit(unit)
        if not len(self.low):
            return points
        bent = self.low + unit[:, self.bent] * (self.high - self.low)
        points[:, self.bent] = (
            np.exp(bent) if self.logarithmic else np.log(bent) / self.space.log_base[self.bent]
        )
        return self.space.snap(points)


@dataclass
class DifferentialState:
    trials: Floats
    """In the unit box, like `members` and `tabu`."""
    members: Floats
    points: Floats
    """The members, exactly as they were evaluated."""
    values: Floats
    tabu: Floats
    starts: NDArray[np.intp]
    """The members to search from next; if there are none, the trials are next."""
    generation: int = 0
    stuck: int = 0
    best_level: float = math.inf
    median_level: float = math.inf
    returns: int = 0
    """How many local searches have ended at the best value, since it was first reached."""


class DifferentialMethod(Method[DifferentialState]):
    def __init__(self, options: DifferentialEvolution, space: Space, rng: np.random.Generator) -> None:
        self.options, self.axes = options, Axes(space, options.logarithmic)
        self.local = resolve_local(options.local, space)
        self.is_fit = isinstance(self.local, GaussNewton)
        self.local_starts = options.local_starts or (8 if self.is_fit else 2)
        self.size = options.members or space.affordable(min(max(5 * space.dimension, 24), 200), 24)
        super().__init__(space, rng, self._fresh(space, rng, np.empty((0, space.dimension))))

    def _fresh(self, space: Space, rng: np.random.Generator, tabu: Floats) -> DifferentialState:
        unit = space.sample_unit(rng, self.size)
        return DifferentialState(
            unit,
            unit.copy(),
            self.axes.from_unit(unit),
            np.full(self.size, np.inf),
            tabu,
            np.empty(0, np.intp),
        )

    def ask(self) -> Request:
        state = self.state
        if len(state.starts) and self.local is not None:
            starts, values = state.points[state.starts], state.values[state.starts]
            request = local_search(self.local, starts, values, float(state.values.min()), state.generation)
            if not self.is_fit:
                return request
            is_centred = state.generation // self.options.local_interval % 2
            # The tabu list grants a start one search, so one early optimum must not cut all later ones short.
            return replace(request, incumbent=math.inf, centring=CENTRING * is_centred)
        return Batch(self.axes.from_unit(state.trials))

    def elite(self, count: int) -> Answer:
        return best_of(self.state.points, self.state.values, count)

    def tell(self, answer: Answer) -> None:
        state = self.state
        if len(state.starts):
            self._forbid(self.axes.to_unit(answer.points))
            self._count_returns(answer.values)
            better = answer.values < state.values[state.starts]
            self._admit(best_of(answer.points[better], answer.values[better], self.size))
            state.starts = state.starts[:0]
        else:
            kept = answer.values <= state.values
            state.members[kept], state.points[kept] = state.trials[kept], answer.points[kept]
            state.values[kept] = answer.values[kept]
            state.generation += 1
            if self._is_spent():
                self.ended = float(state.values.min())
                self.state = self._fresh(self.space, self.rng, state.tabu)
                return
            self._admit(self.take_migrants(self.size // 2))
            if self.local is not None and state.generation % self.options.local_interval == 0:
                self._choose_starts()
        if not len(state.starts):
            self._breed()

    def _count_returns(self, ends: Floats) -> None:
        state, best = self.state, float(self.state.values.min())
        margin = 1e-6 * abs(best)
        if ends.min() < best - margin:
            state.returns = 0
        elif self.is_fit:
            state.returns += int((ends <= best + margin).sum())

    def _is_spent(self) -> bool:
        state = self.state
        best, median = np.sort(state.values)[[0, self.size // 2]].tolist()
        state.stuck += 1
        if is_progress(best, state.best_level) or is_progress(median, state.median_level):
            state.stuck, state.best_level, state.median_level = 0, best, median
        is_stuck = state.stuck >= self.options.max_stuck or state.returns >= MOST_RETURNS
        return is_stuck or has_converged(state.members, state.values)

    def _admit(self, newcomers: Answer) -> None:
        if len(newcomers.values):
            state = self.state
            rows, chosen = to_replace(state.values, newcomers.values)
            state.points[rows], state.values[rows] = newcomers.points[chosen], newcomers.values[chosen]
            state.members[rows] = self.axes.to_unit(newcomers.points[chosen])

    def _forbid(self, unit: Floats) -> None:
        self.state.tabu = np.vstack([self.state.tabu, unit])[-TABU_LENGTH:]

    def _choose_starts(self) -> None:
        """The best members that are not tabu."""
        state, starts = self.state, list[int]()
        reach = self.options.tabu_distance**2 * self.space.dimension
        for row in np.argsort(state.values, kind="stable"):
            if len(starts) == self.local_starts or state.values[row] == np.inf:
                break
            if np.square(state.tabu - state.members[row]).sum(axis=1).min(initial=np.inf) >= reach:
                starts.append(row)
                self._forbid(state.members[row])
        state.starts = np.array(starts, dtype=np.intp)

    def _breed(self) -> None:
        state, options = self.state, self.options
        base, pairs = options.strategy.split("/")
        least, most = options.scale if isinstance(options.scale, tuple) else (options.scale, options.scale)
        best = int(state.values.argmin())
        state.trials = evolution.differential_trials(
            self.rng, state.members, best, base, int(pairs), least, most, options.crossover
        )
