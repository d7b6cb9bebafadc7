"""Tries the user's guess, before a method's own random starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastcal.errors import InputError
from fastcal.problems.base import Floats, HasNominal, Problem
from fastcal.problems.points import as_point
from fastcal.search.base import Answer, Batch, Method, Request, best_of
from fastcal.search.local.choice import local_search, resolve_local
from fastcal.search.space import Space

# A guess that leaves values open is completed at random so many times, and the best few become starts.
COMPLETIONS, STARTS = 32, 4


def read_guess(problem: Problem, guess: object) -> Floats:
    """All variables on their scales, with NaN where the guess leaves one open.

    A value that the user wrote must lie within its bounds. Those of a model or another fit are moved there.
    """
    if isinstance(guess, str):
        if guess != "nominal":
            raise InputError(f'guess must be values by name, a result, or "nominal"; it is {guess!r}.')
        if not isinstance(problem, HasNominal) or np.isnan(problem.nominal).all():
            raise InputError(
                'guess is "nominal", but this problem has no nominal values. Give values by name.'
            )
        return np.clip(problem.nominal, problem.lower, problem.upper)
    try:
        x = as_point(problem, guess, partial=True)
    except InputError as error:
        raise InputError(f"guess: {error}") from None
    is_outside = (x < problem.lower) | (x > problem.upper)
    if is_outside.any() and not hasattr(guess, "parameters"):
        k = int(is_outside.argmax())
        value, lower, upper = (problem.to_linear(each)[k] for each in (x, problem.lower, problem.upper))
        raise InputError(
            f"guess: {problem.parameter_ids[k]!r} is {value:g}, outside its bounds of {lower:g} and "
            f"{upper:g}. Change the guess, or widen the bounds."
        )
    return np.clip(x, problem.lower, problem.upper)


@dataclass
class GuessState:
    points: Floats
    values: Floats | None = None
    """None while `points` wait to be evaluated; then they are the starts, and at last the ends."""
    is_done: bool = False


class GuessMethod(Method[GuessState]):
    """One batch, and one round of local searches. Unlike the other methods, it ends."""

    def __init__(self, guesses: Floats, space: Space, rng: np.random.Generator) -> None:
        """`guesses` has a row of the searched variables for each, with NaN where the value is open."""
        self.local = resolve_local("auto", space)
        self.starts = max(STARTS, len(guesses))
        points = np.repeat(guesses, np.where(np.isnan(guesses).any(axis=1), COMPLETIONS, 1), axis=0)
        if len(points):
            points = space.snap(np.where(np.isnan(points), space.sample(rng, len(points), True), points))
        super().__init__(space, rng, GuessState(points))

    def ask(self) -> Request:
        state = self.state
        if state.values is None or self.local is None:
            return Batch(state.points)
        return local_search(self.local, state.points, state.values, np.inf)

    def tell(self, answer: Answer) -> None:
        state, best = self.state, best_of(answer.points, answer.values, self.starts)
        if state.values is not None:
            # The starts share the guess, so together they count as one search.
            self.evidence = np.full(len(answer.values), np.inf)
            self.evidence[0] = answer.values.min()
        state.is_done = state.values is not None or self.local is None or not len(best.values)
        state.points, state.values = best.points, best.values

    def elite(self, count: int) -> Answer:
        values = np.empty(0) if self.state.values is None else self.state.values
        return best_of(self.state.points, values, count)
