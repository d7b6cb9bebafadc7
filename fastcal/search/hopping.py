"""Gauss-Newton searches from random points and from changed copies of the best optima, for likelihoods.

Each way of making a start is used more, the more often it has just led to a good optimum. When none has for
long, the optima are forgotten and a new epoch begins. The searches are rough; the best optimum is polished.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from fastcal.problems.base import Floats
from fastcal.search.base import Answer, Batch, Method, MethodOptions, Request, best_of, best_of_both
from fastcal.search.hops import HOPS, RESTARTS
from fastcal.search.local.choice import local_search
from fastcal.search.local.gauss_newton import GaussNewton
from fastcal.search.space import Space

ROUGH_SOLVER = GaussNewton(max_iterations=150, tolerance=1e-6, patience=50)
EXACT_SOLVER = GaussNewton(max_iterations=60, tolerance=1e-11)
CENTRINGS = (30.0, 0.0, 100.0, 10.0)

# How many an epoch keeps, in turn. Few converge soon; many get out of a wide, poor basin.
OPTIMA = (8, 16, 32, 64)
CANDIDATES = 8  # for each start
LEAST_STARTS, USUAL_STARTS, MOST_STARTS = 4, 16, 32
# The first rounds have about this many variables in all their starts, since one search may be enough.
FIRST_VARIABLES = 200
# An epoch ends after this many searches without a gain for each optimum, or three for each variable.
PATIENCE, PATIENCE_GROWTH = 12, 1.2
# What only an exact solve can reach is not lost for good: every so many epochs, one is exact.
EXACT_EPOCH = 5
# Most rounds draw on the scale, linear or by magnitudes, that suits the best point. One in so many does not.
OTHER_SCALE_INTERVAL = 3
MEMORY = 0.99  # of each hop's record, from one search to the next
# Ends within this share of `unit`, and the rough objective's error, have found the same best optimum.
SAME_BEST = 0.1
# Where all searches agree, `unit` is only their scatter. Then this share of their fall counts, up to a limit.
SHARE_OF_FALL, MOST_SCATTER = 1e-3, 0.01
# Small gains refine that optimum. Once they add up to this much, it is another one.
MOST_DRIFT = 1.0
GIVEN = -1  # in the place of a hop, for a start that needed none


def _is_restart(hops: NDArray[np.intp]) -> NDArray[np.bool_]:
    return (hops > GIVEN) & (hops < RESTARTS)


@dataclass(frozen=True)
class Hopping(MethodOptions):
    name: ClassVar[str] = "auto"

    def start(self, space: Space, rng: np.random.Generator) -> HoppingMethod:
        return HoppingMethod(space, rng)


@dataclass
class HoppingState:
    phase: str
    """What `points` are: the "first" point, "candidates", "starts", or the optimum to "polish"."""
    points: Floats
    values: Floats
    hops: NDArray[np.intp]
    """The one that made each start."""
    optima: Floats
    optimum_values: Floats
    best: Floats
    """Of all epochs, as one row."""
    best_value: float
    tries: Floats
    successes: Floats
    polished_value: float = math.inf
    polished_round: int = 0
    level: float = math.inf
    """The value at which the best optimum was first reached."""
    arrivals: int = 0
    """How many searches have ended there."""
    unit: float = 1e-3
    """A difference that matters: 1, unless optima lie closer than that, as when the noise is set too high."""
    blur: float = 0.0
    """How far the rough objective was off at the best point, up to a half."""
    is_leader_moving: bool = False
    is_rough: bool = True
    searches_since_gain: int = 0
    rounds: int = 0
    epoch: int = 0
    scatter: float = 0.0
    """How far apart the ends at one optimum may lie, whatever `unit` is."""
    drift: float = 0.0
    """By how much the best optimum has been refined."""
    is_found_in_epoch: bool = False
    """Whether this epoch knows the best optimum, so that a hop which ends there shows nothing new."""


class HoppingMethod(Method[HoppingState]):
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        # One exact value first, so that even the smallest budget has a result, or a cause of failure.
        first, none, record = space.linear.sample(rng, 1), np.empty(0), np.zeros(len(HOPS))
        state = HoppingState(
            "first",
            first,
            none,
            np.empty(0, np.intp),
            first[:0],
            none,
            first,
            math.inf,
            record,
            record.copy(),
        )
        super().__init__(space, rng, state)

    def ask(self) -> Request:
        state = self.state
        if state.phase in ("first", "candidates"):
            return Batch(state.points, state.is_rough and state.phase == "candidates")
        if state.phase == "polish":
            return local_search(EXACT_SOLVER, state.points, state.values, math.inf)
        # A search goes on for as long as it may end in the better half of the optima.
        incumbent = float(np.median(state.optimum_values)) if len(state.optima) else math.inf
        request = local_search(ROUGH_SOLVER, state.points, state.values, incumbent)
        return replace(request, is_rough=state.is_rough, centring=CENTRINGS[state.rounds % len(CENTRINGS)])

    def elite(self, count: int) -> Answer:
        state = self.state
        others = state.optimum_values > state.best_value
        best = Answer(state.best, np.array([state.best_value]))
        return best_of_both(best, Answer(state.optima[others], state.optimum_values[others]), count)

    def tell(self, answer: Answer) -> None:
        state = self.state
        if state.phase == "candidates":
            self._choose_starts(answer)
            return
        if state.phase != "first":
            self._take_optima(answer)
        if self._needs_polish():
            state.phase, state.points, state.values = "polish", state.best, np.array([state.best_value])
            state.hops = np.array([GIVEN])
            return
        patience = max(PATIENCE * self._capacity, 3 * self.space.dimension) * PATIENCE_GROWTH**state.epoch
        if state.searches_since_gain > patience:
            state.optima, state.optimum_values = state.optima[:0], state.optimum_values[:0]
            state.epoch, state.searches_since_gain, state.is_leader_moving = state.epoch + 1, 0, False
            state.is_found_in_epoch = False
            state.is_rough = state.epoch % EXACT_EPOCH != EXACT_EPOCH - 1
        self._make_candidates()

    @property
    def _capacity(self) -> int:
        return OPTIMA[self.state.epoch % len(OPTIMA)]

    def _needs_polish(self) -> bool:
        """Polishing is slow, so it waits until the best point has stood for a while, or was reached again."""
        state = self.state
        has_stood = state.searches_since_gain >= USUAL_STARTS or state.arrivals > 1
        is_new = state.best_value + 1e-7 * abs(state.best_value) < state.polished_value
        return has_stood and is_new and state.rounds > 1.5 * state.polished_round

    def _space_of_round(self) -> Space:
        """Where ranges leave magnitudes open, rounds take turns at reading them as linear ones."""
        state, space = self.state, self.space
        if space.magnitudes is None:
            return space
        is_small = space.magnitudes.is_small(state.best[0, space.open_magnitude]).any()
        is_other_turn = state.rounds % OTHER_SCALE_INTERVAL == OTHER_SCALE_INTERVAL - 1
        return space if is_small != is_other_turn else space.linear

    def _make_candidates(self) -> None:
        state, space, rng = self.state, self._space_of_round(), self.rng
        first = max(min(FIRST_VARIABLES // space.dimension, 8), LEAST_STARTS)
        count = min(first * (1 + state.rounds // 4), MOST_STARTS if state.epoch else USUAL_STARTS) // 4 * 4
        promise = (state.successes + 1) / (state.tries + 4)
        if len(state.optima) < 2:
            promise[RESTARTS:] = 0
        # Evenly spaced draws give each hop its share even in a small round.
        draws = promise.sum() * (rng.random() + np.arange(count)) / count
        state.hops = np.searchsorted(promise.cumsum()[:-1], draws)
        optima = space.to_unit(state.optima)
        counts = np.bincount(state.hops, minlength=len(HOPS))
        unit = [hop(rng, space, optima, (n, CANDIDATES)) for hop, n in zip(HOPS, counts, strict=True) if n]
        state.phase, state.points = (
            "candidates",
            space.from_unit(np.vstack(unit).reshape(-1, space.dimension)),
        )

    def _choose_starts(self, answer: Answer) -> None:
        state, count = self.state, len(self.state.hops)
        rows = answer.values.reshape(count, CANDIDATES).argmin(axis=1) + CANDIDATES * np.arange(count)
        given = self.take_migrants(count // 4)
        if state.is_leader_moving:
            given = best_of_both(given, best_of(state.optima, state.optimum_values, 1), count)
        points, values = (
            np.vstack([given.points, answer.points[rows]]),
            np.append(given.values, answer.values[rows]),
        )
        usable = np.isfinite(values)
        if not usable.any():
            state.is_rough = False
            self._make_candidates()
            return
        state.phase, state.points, state.values = "starts", points[usable], values[usable]
        state.hops = np.append(np.full(len(given.values), GIVEN), state.hops)[usable]

    def _is_same(self, value: float, others: Floats | float) -> NDArray[np.bool_]:
        """As near as rough searches converge."""
        return np.abs(others - value) <= self.state.unit * (0.01 + 1e-5 * abs(value)) + self.state.blur

    def _is_gain(self, value: float, before: float) -> bool:
        return value + self.state.unit * (0.1 + 1e-4 * abs(value)) < before

    def _take_optima(self, answer: Answer) -> None:
        state, lowest = self.state, int(answer.values.argmin())
        value, leader = float(answer.values[lowest]), state.optimum_values.min(initial=math.inf)
        has_converged = answer.converged is not None and answer.converged[lowest]
        previous_best = state.best_value
        if value < state.best_value:
            state.best, state.best_value = answer.points[[lowest]], value
            state.blur = min(answer.roughness, 0.5) if answer.is_rough else state.blur
        if len(restarts := answer.values[_is_restart(state.hops) & np.isfinite(answer.values)]):
            state.unit = max(state.unit, min(float(np.median(restarts)) - state.best_value, 1))
            fall = float(state.values.max()) - state.best_value
            state.scatter = max(state.scatter, min(SHARE_OF_FALL * fall, MOST_SCATTER))
        if value < state.level and not self._is_same(value, state.level):
            state.level, state.arrivals = value, 0
        state.arrivals += int(self._is_same(state.level, answer.values).sum())
        self.evidence = self._gather(answer)
        self._weigh_arrivals(answer, previous_best, self.evidence)
        if state.phase == "polish":
            is_done = has_converged or not state.best_value < state.values[0]
            state.polished_value, state.polished_round = (
                state.best_value if is_done else math.inf,
                state.rounds,
            )
            return
        state.rounds += 1
        has_gained = self._is_gain(value, leader)
        state.searches_since_gain = 0 if has_gained else state.searches_since_gain + len(state.hops)
        state.is_leader_moving = has_gained and not has_converged
        if value <= leader and answer.roughness > 1 + 0.01 * abs(value):
            state.is_rough = False

    def _is_at_best(self, values: Floats) -> NDArray[np.bool_]:
        return np.abs(values - min(self.state.best_value, sys.float_info.max)) <= self._best_margin

    def is_worse_than_best(self, values: Floats) -> NDArray[np.bool_]:
        return values > self.state.best_value + self._best_margin

    @property
    def _best_margin(self) -> float:
        return max(SAME_BEST * self.state.unit, self.state.scatter) + self.state.blur

    def _weigh_arrivals(self, answer: Answer, previous_best: float, evidence: Floats) -> None:
        """Each random start that reaches the best optimum has found it, but an epoch's hops only once."""
        state, best = self.state, self.state.best_value
        if best < previous_best:
            state.drift += previous_best - best
            if previous_best - best <= self._best_margin and state.drift <= MOST_DRIFT:
                self.refined.append((previous_best, best))
            else:
                state.drift, state.is_found_in_epoch = 0.0, False
        arrived = self._is_at_best(answer.values)
        # A start that was there already has been counted by whoever found it.
        was_there = arrived & (state.hops == GIVEN) & self._is_at_best(state.values)
        self.refined += ((value, best) for value in state.values[was_there].tolist() if value > best)
        counts = arrived & _is_restart(state.hops)
        if arrived.any() and not (state.is_found_in_epoch or was_there.any() or counts.any()):
            counts[arrived.argmax()] = True
        # Small gains can add up to another optimum, which this search is then the first to have found.
        if best < previous_best and not (self.refined or was_there.any() or counts.any()):
            counts[answer.values.argmin()] = True
        state.is_found_in_epoch |= bool(arrived.any())
        evidence[arrived] = np.where(counts[arrived], best, math.inf)

    def _gather(self, answer: Answer) -> Floats:
        """Adds the ends to the optima, and credits the hops that led to them. Returns the evidence."""
        state, known = self.state, self.state.optimum_values
        optima, values = list(state.optima), known.copy()
        evidence = np.full(len(answer.values), math.inf)
        for row in np.argsort(answer.values, kind="stable")[: np.isfinite(answer.values).sum()]:
            end, hop = answer.values[row], state.hops[row]
            twins = np.flatnonzero(self._is_same(end, values))
            if _is_restart(hop) or not len(twins):
                evidence[row] = end
            if hop != GIVEN and len(known) > 1:
                is_good = not len(twins) and end < known[len(known) // 2]
                state.tries[hop] += 1
                state.successes[hop] += 1 if self._is_gain(end, known[0]) else 0.3 * is_good
            if not len(twins):
                optima, values = [*optima, answer.points[row]], np.append(values, end)
            elif end < values[twins[0]]:
                optima[twins[0]], values[twins[0]] = answer.points[row], end
        kept = best_of(np.reshape(optima, (-1, self.space.dimension)), values, self._capacity)
        state.optima, state.optimum_values = kept.points, kept.values
        state.tries *= MEMORY ** len(answer.values)
        state.successes *= MEMORY ** len(answer.values)
        return evidence
