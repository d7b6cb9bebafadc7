"""One method with its meter: it makes steps, and can be saved at any moment as of its last whole one."""

from __future__ import annotations

import math
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fastcal._ext.meter import Meter
from fastcal.errors import FastcalRuntimeWarning, FastcalWarning
from fastcal.problems.base import (
    INFEASIBLE,
    Floats,
    Problem,
    lane_width_of,
    objective_of,
    rough_objective_of,
    traits_of,
)
from fastcal.problems.shortlist import shortlist_for
from fastcal.run import cooperation, noise
from fastcal.run.cooperation.base import Delegate, Letter, Standing
from fastcal.run.messages import News
from fastcal.run.noise import Estimate
from fastcal.run.optima import KEPT_WITHIN, Step
from fastcal.run.plan import Plan
from fastcal.run.pooling import is_pooled
from fastcal.search.base import Answer, Batch, Request, measure
from fastcal.search.guess import GuessMethod
from fastcal.search.local import stretching
from fastcal.search.space import Space, checked_bounds

FAILURES_KEPT = 20
LEAST_FOR_MEDIAN = 4  # random points, for their median to be a typical value


def answer(request: Request, meter: Meter, space: Space) -> Answer:
    """Carries out one step of a method. Raises `Stopped` if the run ends within it."""
    is_rough, before = request.is_rough and meter.rough is not None, meter.evaluations
    if isinstance(request, Batch):
        if is_rough:
            return Answer(*meter.roughly(meter.refined, request.points), is_rough=True)
        return measure(meter, request.points)
    if is_rough:
        found = meter.roughly(stretching.minimize, meter, space, request)
        exact, best = meter.evaluate(found.points), found.values.argmin()
        found = replace(found, values=exact, is_rough=True, roughness=abs(exact[best] - found.values[best]))
    else:
        found = stretching.minimize(meter, space, request)
    return replace(found, evaluations=meter.evaluations - before)


def meter_for(problem: Problem, seed: int) -> Meter:
    """Without any limit."""
    traits = traits_of(problem)
    sizes, rough = (problem.threads, lane_width_of(problem)), rough_objective_of(problem)
    lower, upper = checked_bounds(problem)
    for k, *_ in traits.prior_ranges:
        lower[k], upper[k] = problem.lower[k], problem.upper[k]
    meter = Meter(objective_of(problem), lower, upper, *sizes, traits.integers, rough)
    meter.seed, meter.give_up_after = seed, sys.maxsize
    return meter


def is_new_guess(guesses: Floats | None, saved: dict[str, Any]) -> bool:
    """Whether these are given, and are not the ones that a saved island had."""
    known = saved.get("guesses")
    return guesses is not None and (known is None or not np.array_equal(guesses, known, equal_nan=True))


class Island:
    def __init__(self, number: int, problem: Problem, plan: Plan, space: Space | None = None) -> None:
        self.number, self.problem, self.plan = number, problem, plan
        self.space = space or Space.of(problem)
        self.meter = meter = meter_for(problem, plan.island_seed(number))
        self.delegate = self._start(meter.seed) if self.space.dimension else None
        self._guesses = None if number else plan.guesses
        self._guess = None if self._guesses is None else self._start_guess(self._guesses)
        budget = plan.search_budget
        meter.max_time = math.inf if budget.max_time is None else budget.max_time
        meter.target = -math.inf if budget.target is None else budget.target
        meter.on_failure = self._note_failures
        self._shortlist = shortlist_for(problem)
        if self._shortlist is not None:
            meter.on_values = self._shortlist.see
        if plan.count == 1:
            meter.give_up_after = self.space.traits.give_up_after
        self.mail: list[Letter] = []
        self.steps = 0
        self.has_spoken = False
        """Whether the letters before the next step have been exchanged."""
        self.is_whole = True
        """False while its state is changing."""
        self._best = self._told_best = Estimate(self.space.lower, math.inf)
        self._best_score = math.inf
        self._estimates: list[tuple[int, float, float]] = []
        self._failures: list[str] = []
        self._failures_noted = 0
        self._searches: list[tuple[float, float]] = []
        self._steps: list[Step] = []
        self._mark()

    def _start(self, seed: int | list[int]) -> Delegate:
        kind, plan = cooperation.rule(self.plan.options)[0], self.plan
        return kind(plan.options, plan.count, self.space, np.random.default_rng(seed), self.number)

    def _start_guess(self, guesses: Floats) -> GuessMethod | None:
        rng = np.random.default_rng([self.meter.seed, len(guesses)])
        return GuessMethod(guesses, self.space, rng) if self.space.dimension else None

    def _mark(self) -> None:
        meter = self.meter
        draw = (meter.best_value, meter.best_point[self.space.variables]) if self.plan.noisy else None
        self._marked = meter.evaluations, meter.failures, self.best, draw

    @property
    def best(self) -> Estimate:
        """For a noisy objective it is the latest estimate, not the lowest draw."""
        meter = self.meter
        if meter.best_value < self._best_score:
            point = meter.best_point[self.space.variables]
            self._best_score, self._best = meter.best_value, Estimate(point, meter.best_value)
            chunk, row = meter.best_source or (None, 0)
            if chunk is not None and chunk.details is not None:
                objective, violation, parts = (field[row].tolist() for field in chunk.details[:3])
                self._best = Estimate(point, objective, None, violation, tuple(parts))
        return self._best

    @property
    def is_ready(self) -> bool:
        return bool(self.mail) or self.delegate is None or not self.delegate.waiting

    def exchange(self) -> list[Letter]:
        """Reads the letters that have come, and returns those to send."""
        if self.has_spoken or self.delegate is None or self.plan.count == 1:
            return []
        self.is_whole = False
        best, delegate = self.best, self.delegate
        standing = Standing(self.steps, self.meter.evaluations, self.meter.seconds, best.point, best.score)
        mail, self.mail = self.mail, []
        letters = [reply for letter in mail for reply in delegate.read(letter, standing)]
        if not delegate.waiting:
            letters += delegate.speak(standing)
        self.has_spoken, self.is_whole = not delegate.waiting, True
        return letters

    def evaluate(self) -> Answer:
        """The long half of a step, which may be cut short at any point."""
        if self.delegate is None:
            return measure(self.meter, np.empty((1, 0)))
        request = self._guess.ask() if self._guess else self.delegate.errand() or self.delegate.method.ask()
        began = self.meter.seconds
        try:
            if self.plan.noisy and isinstance(request, Batch):
                return noise.measure_noisy(self.meter, request.points, self.delegate.method)
            return answer(request, self.meter, self.space)
        finally:
            if not isinstance(request, Batch):
                self._searches.append((began, self.meter.seconds))

    def take(self, told: Answer) -> None:
        """The short half."""
        if (delegate := self.delegate) is None:
            self.meter.stop("all_fixed")
            return
        self.is_whole, method = False, self._guess or delegate.method
        is_first = not self.steps and self._guess is None
        if self._guess or delegate.errand() is None:
            method.tell(told)
        ended, evidence, refined = method.ended, method.evidence, method.refined
        method.ended, method.evidence, method.refined = None, None, []
        if self._guess is None:
            delegate.note(told, ended)
        elif self._guess.state.is_done:
            self._hand_over(self._guess.elite(1), delegate)
        kept_below = self.meter.best_value + KEPT_WITHIN if self.space.traits.likelihood else -math.inf
        step = Step.of(told, ended, evidence, refined, kept_below)
        if is_first and len(usable := told.values[told.values < INFEASIBLE]) >= LEAST_FOR_MEDIAN:
            step = step._replace(typical=float(np.sort(usable)[len(usable) // 2]))
        self.steps, self.has_spoken = self.steps + 1, False
        self._mark()
        self.is_whole = True
        if self.plan.noisy:
            step = step._replace(lowest=self._follow_noise(told, method.recommend()))
            self._mark()
        if step.searches or self.plan.budget.watches or self.steps == 1:
            self._steps.append(step)

    def _hand_over(self, found: Answer, delegate: Delegate) -> None:
        self._guess = None
        delegate.method.receive(found.points, found.values)
        if not len(found.values):
            text = "The objective could not be evaluated at the guess, so the search starts at random."
            warnings.warn(text, FastcalWarning, stacklevel=2)

    def _follow_noise(self, told: Answer, point: Floats | None) -> float:
        """Returns a step's mean as the recommended point's value, and tests it if it meets the target."""
        draws = told.values[told.values < INFEASIBLE]
        if not len(draws):
            return float(told.values.min())
        meter, target = self.meter, self.plan.budget.target
        # From here on no draw, however low, displaces the estimate.
        self._best, self._best_score = noise.step_estimate(told, point, meter, self.space), -math.inf
        point = self._best.point
        if target is not None and self._best.value <= target:
            count = noise.replicates(self.plan.budget)
            fresh = noise.fresh_mean(meter, point, count, self.space.batch_size, is_pooled(self.space.traits))
            if fresh is not None and fresh.value <= target and not fresh.violation:
                self._best = fresh
                meter.stop("target")
        self._estimates.append((meter.evaluations, meter.seconds, self._best.value))
        return self._best.value

    def _note_failures(self) -> None:
        found = self.problem.failures[: FAILURES_KEPT - self._failures_noted]
        self._failures += map(str, found)
        self._failures_noted += len(found)
        if self._failures_noted >= FAILURES_KEPT:
            self.meter.on_failure = None

    def news(self) -> News:
        meter, best, improvements = self.meter, self.best, self.meter.take_history()
        if self.plan.noisy:
            improvements, self._estimates = self._estimates, []
        events, failures = [], self._failures
        if self.delegate is not None:
            events, self.delegate.events = self.delegate.events, []
        changed = None if best is self._told_best else best
        self._told_best, self._failures = best, []
        steps, searches, self._steps, self._searches = self._steps, self._searches, [], []
        counts = meter.evaluations, meter.failures
        networks = [] if self._shortlist is None else self._shortlist.take_news()
        return News(self.number, *counts, changed, improvements, failures, events, steps, searches, networks)

    def save(self) -> dict[str, Any] | None:
        if not self.is_whole:
            return None
        evaluations, failures, best, lowest_draw = self._marked
        delegate = self.delegate
        return {
            "evaluations": evaluations,
            "failed_evaluations": failures,
            "best": vars(best),
            "lowest_draw": lowest_draw,
            "steps": self.steps,
            "has_spoken": self.has_spoken,
            "mail": list(self.mail),
            "method": delegate and delegate.method.save(),
            "delegate": delegate and delegate.save(),
            "guess": self._guess and self._guess.save(),
            "guesses": self._guesses,
            "is_linear": self.space.is_linear,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        meter, best = self.meter, Estimate(**saved["best"])
        meter.evaluations, meter.failures = saved["evaluations"], saved["failed_evaluations"]
        self.steps, self._best = saved["steps"], best
        self._best_score = -math.inf if self.plan.noisy and best.score < INFEASIBLE else best.score
        meter.restore_best(*(saved["lowest_draw"] or (best.score, best.point)))
        self._mark()
        if self.delegate is None:
            return
        # A population is saved in the unit box, which was linear in the first version.
        if saved.get("is_linear", True) and self.space.magnitudes is not None:
            self.space = self.space.linear
            self.delegate = self._start(meter.seed)
        if not is_new_guess(self._guesses, saved):
            self._guesses, self._guess = saved.get("guesses"), None
            if saved.get("guess") and (guess := self._start_guess(np.empty((0, self.space.dimension)))):
                guess.restore(saved["guess"])
                self._guess = guess
        try:
            self.delegate.method.restore(saved["method"])
            self.delegate.restore(saved["delegate"])
        except (KeyError, TypeError, ValueError):
            text = (
                "The checkpoint's search is of another version of fastcal. It restarts, with its best point."
            )
            warnings.warn(text, FastcalRuntimeWarning, stacklevel=2)
            self.delegate = self._start([meter.evaluations, meter.seed])
            self.take_in(best)
        if self.plan.replays:
            self.mail, self.has_spoken = list(map(Letter._make, saved["mail"])), saved["has_spoken"]
        else:
            self.delegate.forget_letters()

    def take_in(self, found: Estimate) -> None:
        """A point that the run had found before it was resumed."""
        is_inside = np.array_equal(found.point, self.space.snap(found.point))
        if self.delegate is not None and found.score < math.inf and is_inside:
            self.delegate.method.receive(found.point[None], np.array([found.score]))
        if found.score < self._best_score:
            self._best, self._best_score = found, found.score
            self.meter.restore_best(found.score, found.point)
            self._mark()
