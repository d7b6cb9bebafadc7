"""Active CMA-ES (Hansen 2016), restarted with a growing population, and intensified under noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from fastcal._ext import covariance
from fastcal.problems.base import INFEASIBLE, Floats
from fastcal.problems.cores import one_blas_thread
from fastcal.search import checks
from fastcal.search.base import Answer, Batch, Method, MethodOptions, best_of
from fastcal.search.intensification import is_drowned, means, shows_progress
from fastcal.search.space import Space

MOST_FOR_FULL_MATRIX = 100
# Noisy residuals are pooled over a point's replicates, and their noise is told from four or more.
LEAST_POOLED_REPLICATES = 4
MOST_FOR_SERIAL_BLAS = 20  # it starts no threads for so small a matrix
LARGEST_CONDITION = 1e14
# A population stops growing at this many points, or numbers; a generation's replicates likewise.
LARGEST_POPULATION = 2**12
LARGEST_BATCH = 2**21
# A run whose values differ by less than this share of their distance from an earlier run's best has lost.
HOPELESS = 1e-3


@dataclass(frozen=True, kw_only=True)
class CmaEs(MethodOptions):
    """The options of the method "cmaes"."""

    name: ClassVar[str] = "cmaes"

    population: int | None = None
    """Lambda, for the first run. By default 4 + 3 ln(variables)."""
    fill: bool = True
    """Round a default population up to fill the lanes and workers. The run then depends on their number."""
    growth: float = 2.0
    """The factor on the population at each restart."""
    step: float = 0.2
    """The first sigma, relative to each variable's range."""
    starts: Literal["random", "grid"] = "random"
    """With "grid", runs start in turn at each combination of 1/4 and 3/4 of the ranges."""
    guess: Sequence[float] | None = None
    """Where the first run starts, on the scale that is searched."""
    active: bool = True
    """Whether the worst points shrink the covariance in their directions."""
    negative_mean: bool = False
    """Whether they also push the mean away."""
    diagonal: bool | None = None
    """Learn no correlations. By default, for more than 100 variables."""
    value_tolerance: float = 1e-12
    """A run ends when its recent values agree this closely, relative to their size."""
    step_tolerance: float = 1e-12
    """A run ends when its steps are this small, relative to the ranges."""
    replicates: int = 1
    """For a noisy objective: how many evaluations a point's value is the mean of, at first."""
    intensification: float = 2.0
    """For a noisy objective: the factor on the replicates when a t-test finds no progress. 1 turns it off."""

    def __post_init__(self) -> None:
        checks.optional_counts(self, population=4)
        checks.counts(self, replicates=1)
        checks.numbers(
            self,
            growth=(1, 100),
            step=(1e-12, 1),
            value_tolerance=(0, 1),
            step_tolerance=(1e-16, 1),
            intensification=(1, 100),
        )
        checks.flags(self, "fill", "active", "negative_mean")
        checks.choices(self, starts=("random", "grid"), diagonal=(True, False, None))
        checks.vectors(self, "guess")

    def start(self, space: Space, rng: np.random.Generator) -> CmaMethod:
        return CmaMethod(self, space, rng)


@dataclass
class CmaState:
    """The tutorial's symbols, in the unbounded space that `covariance.into_box` maps to the unit box."""

    m: Floats
    sigma: float
    C: Floats
    B: Floats
    D: Floats
    p_sigma: Floats
    p_c: Floats
    z: Floats
    y: Floats
    points: Floats
    history: Floats
    """The best and the median value of the latest generations, as a ring."""
    best_point: Floats
    """Of all runs. Under noise, the mean of the run that ended best."""
    best_value: float
    restarts: int
    replicates: int
    centre: Floats | None = None
    """Under noise, once progress has stalled: the average of the latest means."""
    run_best: float = math.inf
    generation: int = 0
    intensified_at: int = 0


class CmaMethod(Method[CmaState]):
    def __init__(self, options: CmaEs, space: Space, rng: np.random.Generator) -> None:
        self.options, self.space, self.rng = options, space, rng
        self.noisy = space.traits.noisy
        self.diagonal = (
            space.dimension > MOST_FOR_FULL_MATRIX if options.diagonal is None else options.diagonal
        )
        replicates = options.replicates if self.noisy else 1
        if self.noisy and space.traits.derivatives in ("residuals", "jacobian"):
            replicates = max(replicates, LEAST_POOLED_REPLICATES)
        super().__init__(space, rng, self._fresh(0, space.lower.copy(), math.inf, replicates))
        self._bind()
        self._sample()

    def _population(self, restarts: int) -> int:
        options, n = self.options, self.space.dimension
        first = options.population or 4 + int(3 * math.log(n))
        # The grid's runs are equals, so the population grows only when all of them have had their turn.
        grown = min(restarts >> n if options.starts == "grid" else restarts, 64)
        size = max(first, int(min(first * options.growth**grown, LARGEST_POPULATION, LARGEST_BATCH // n)))
        unit = self.space.batch_size if options.fill and options.population is None else 1
        return unit * math.ceil(size / unit)

    def _origin(self, restarts: int) -> Floats:
        options, n = self.options, self.space.dimension
        if options.guess is not None and not restarts:
            unit = self.space.to_unit(self.space.point("CmaEs's guess", options.guess))
            return covariance.out_of_box(unit, unit)
        if options.starts == "grid":
            return np.array([0.25 if restarts >> k & 1 else 0.75 for k in reversed(range(n))])
        return self.rng.uniform(0.1, 0.9, n)

    def _fresh(self, restarts: int, best_point: Floats, best_value: float, replicates: int) -> CmaState:
        n, size = self.space.dimension, self._population(restarts)
        return CmaState(
            m=self._origin(restarts),
            sigma=self.options.step,
            C=np.ones((1, n)) if self.diagonal else np.eye(n),
            B=np.empty((0, n)) if self.diagonal else np.eye(n),
            D=np.ones(n),
            p_sigma=np.zeros(n),
            p_c=np.zeros(n),
            z=np.zeros((size, n)),
            y=np.zeros((size, n)),
            points=np.zeros((size, n)),
            history=np.zeros((2, 120 + 3 * math.ceil(30 * n / size))),
            best_point=best_point,
            best_value=best_value,
            restarts=restarts,
            replicates=replicates,
        )

    def _bind(self) -> None:
        s, options, space = self.state, self.options, self.space
        size, n = s.z.shape
        # An integer whose steps fell far below 1 would never change again.
        least = space.integers * min(0.3, 0.15 + 1 / n) / (space.width + 1)
        self.strategy = covariance.Strategy(
            s.m, s.C, s.B, s.D, s.p_sigma, s.p_c, s.z, s.y, least, options.active, options.negative_mean
        )
        self.window = 10 + math.ceil(30 * n / size)
        self.decomposition_interval = math.ceil(0.5 / (n * self.strategy.learning_rate))

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self._bind()

    def _sample(self) -> None:
        self.rng.standard_normal(out=self.state.z)
        covariance.make_orthogonal(self.state.z)
        self.state.points = self.space.from_unit(self.strategy.sample(self.state.sigma))

    def ask(self) -> Batch:
        state = self.state
        return Batch(
            state.points if state.replicates == 1 else np.repeat(state.points, state.replicates, axis=0)
        )

    def elite(self, count: int) -> Answer:
        return best_of(self.state.best_point[None], np.array([self.state.best_value]), count)

    def recommend(self) -> Floats | None:
        state = self.state
        if state.best_value < math.inf and (not state.generation or state.best_value < self._recent_level()):
            return state.best_point.copy()
        # Where constraints or failures cut the distribution, its mean can lie on the wrong side.
        if not state.generation or self._recent_level() >= INFEASIBLE:
            return None
        return self._estimate()

    def _estimate(self) -> Floats:
        state = self.state
        return self.space.from_unit(covariance.into_box(state.m) if state.centre is None else state.centre)

    def tell(self, answer: Answer) -> None:
        state = self.state
        values = (
            answer.values if state.replicates == 1 else means(answer.values.reshape(-1, state.replicates))
        )
        order = values.argsort(kind="stable")
        best, worst = float(values[order[0]]), float(values[order[-1]])
        state.history[:, state.generation % state.history.shape[1]] = best, values[order[len(order) // 2]]
        state.run_best = min(state.run_best, best)
        if best < state.best_value and not self.noisy:
            state.best_point, state.best_value = state.points[order[0]].copy(), best
        if len(self.inbox.values):
            order = self._inject(values).argsort(kind="stable")
        state.sigma = self.strategy.update(order, state.sigma, state.generation)
        state.generation += 1
        if self.diagonal:
            state.D[:] = np.sqrt(np.maximum(state.C[0], 0))
        elif state.generation % self.decomposition_interval == 0:
            with one_blas_thread() if len(state.C) > MOST_FOR_SERIAL_BLAS else nullcontext():
                squares, state.B[:] = np.linalg.eigh(state.C)
            state.D[:] = np.sqrt(np.maximum(squares, 0))
        if self.noisy:
            self._handle_noise(answer.values.reshape(-1, state.replicates))
        if self._is_spent(best, worst):
            self._restart()
        self._sample()

    def _inject(self, values: Floats) -> Floats:
        """A good migrant takes the worst sample's place, its step cut to a likely length (Hansen 2011)."""
        state, n, migrant = self.state, self.space.dimension, self.take_migrants(1)
        if not len(migrant.values) or migrant.values[0] >= np.sort(values)[self.strategy.mu - 1]:
            return values
        if migrant.values[0] < state.best_value and not self.noisy:
            state.best_point, state.best_value = migrant.points[0], float(migrant.values[0])
        y = (covariance.out_of_box(self.space.to_unit(migrant.points[0]), state.m) - state.m) / state.sigma
        z = (y if self.diagonal else np.einsum("ij,i->j", state.B, y)) / state.D
        cut = min(1.0, (math.sqrt(n) + 2 * n / (n + 2)) / max(math.sqrt(np.square(z).sum()), 1e-300))
        values, row = values.copy(), values.argmax()
        state.y[row], state.z[row], values[row] = cut * y, cut * z, migrant.values[0]
        return values

    def _recent(self, count: int) -> Floats:
        state = self.state
        generations = np.arange(max(state.generation - count, 0), state.generation)
        return state.history[:, generations % state.history.shape[1]]

    def _recent_level(self) -> float:
        return float(np.median(self._recent(self.window)[1]))

    def _handle_noise(self, draws: Floats) -> None:
        state, span = self.state, int(1.5 * self.window)
        mean = covariance.into_box(state.m)
        if state.centre is not None:
            state.centre += (mean - state.centre) * 2 / self.window
        # Ranking by chance lets sigma drift, until no number of replicates can tell the points apart.
        if is_drowned(draws) and self.strategy.extent(state.sigma)[0] < self.options.step:
            state.sigma *= 1 + 2 / (self.space.dimension + 10)
        if state.generation - state.intensified_at >= span and not shows_progress(self._recent(span)[1]):
            most = max(state.replicates, LARGEST_BATCH // state.z.size)
            state.replicates = min(math.ceil(state.replicates * self.options.intensification), most)
            state.intensified_at = state.generation
            state.centre = mean if state.centre is None else state.centre

    def _is_spent(self, best: float, worst: float) -> bool:
        state, options = self.state, self.options
        spread, condition = self.strategy.extent(state.sigma)
        if not (options.step_tolerance < spread < 1e3 and condition < LARGEST_CONDITION):
            return True
        if best == math.inf:
            return state.run_best == math.inf
        if state.generation < self.window or state.generation % 4 or self.noisy:
            return False
        bests = self._recent(self.window)[0]
        low, high = float(bests.min()), float(bests.max())
        tolerance = options.value_tolerance * abs(low)
        if low < INFEASIBLE or state.best_value >= INFEASIBLE:
            tolerance = max(tolerance, HOPELESS * (state.run_best - state.best_value))
        if low == high or max(high, worst) - low <= tolerance:
            return True
        length = state.history.shape[1]
        if state.generation < 2 * length or state.generation % 20:
            return False
        past, part = self._recent(length), length // 4
        return bool(np.all(np.median(past[:, -part:], axis=1) >= np.median(past[:, :part], axis=1)))

    def _restart(self) -> None:
        state = self.state
        if self.noisy and (level := self._recent_level()) < min(state.best_value, INFEASIBLE):
            state.best_point, state.best_value = self._estimate(), level
        self.ended = state.run_best if state.run_best < math.inf and not self.noisy else None
        # A run that met only failures says nothing about the population that is needed.
        restarts = state.restarts + (
            state.run_best < math.inf or self.options.starts == "grid" or not state.restarts
        )
        self.state = self._fresh(restarts, state.best_point, state.best_value, state.replicates)
        self._bind()
