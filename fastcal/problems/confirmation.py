"""Checks a solve by a tighter one, before its values are reported.

Error control is local. It cannot know that a state which has fallen below its tolerance will grow again, or
that small errors of phase add up over many cycles. A second solve shows both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fastcal.codegen.plan import Plan
from fastcal.problems.base import Floats
from fastcal.problems.failure import Failure
from fastcal.problems.settings import SolverSettings

_AGREEMENT = 1e-4  # of an observable's size: finer than any plot or measurement shows
_AGREEMENT_IN_RTOLS = 100  # who asks for a loose rtol expects errors of this order
_SHARE_OF_NOISE = 1e-3  # a shift by this moves no estimate visibly
_VANISHED = 1e-70  # in any unit that is in use; the deepest solves leave errors below it
_ROUNDING = 1e-13  # of the largest value: a difference that tighter solves leave below this is no doubt
_RTOL_STEP, _LEAST_RTOL = 100, 1e-13
_FLOOR_STEP = 1e10
# Implicit steps damp the regrowth of a state that is below its tolerance, so two solves could agree
# on 0. The check therefore follows states down as far as it can.
_DEEP_FLOOR, _DEEPEST_FLOOR = 1e-100, 1e-250
_CHEAP_SOLVE = 50_000  # in steps times states: the deepest check of such a solve takes a fraction of a second
_MOST_ROUNDS = 3
_STEP_FACTOR, _SPARE_STEPS = 10, 30_000  # what a tighter solve may take beside the one that it checks
# Tighter tolerances would only make these worse.
_HOPELESS = ("step_limit", "chatters", "oscillates", "bad_point", "bad_delay", "state_not_finite")


@dataclass(frozen=True)
class Solution:
    """One point's simulated values and their noise, in the plan's order."""

    settings: SolverSettings
    values: Floats
    noise: Floats
    steps: int
    failure: Failure | None
    cause: str  # the solver's name for the failure


@dataclass(frozen=True)
class Confirmation:
    solution: Solution  # at the given settings, or else at the loosest that proved right
    tightest: Solution
    is_tightened: bool = False
    warning: str | None = None


Solve = Callable[[SolverSettings], Solution]


def confirm(plan: Plan, settings: SolverSettings, solve: Solve) -> Confirmation:
    first = solve(settings)
    if first.failure and (settings.atol or first.cause in _HOPELESS):
        return Confirmation(first, first)
    agreement = min(max(_AGREEMENT, _AGREEMENT_IN_RTOLS * settings.rtol), 0.5)

    def difference(a: Solution, b: Solution, rounding: float = 0) -> str | None:
        return "it fails" if a.failure else _difference(plan, a, b, agreement, rounding)

    is_cheap = first.steps * plan.layout["states"] < _CHEAP_SOLVE
    tight = _solve_tighter(first, solve, _DEEPEST_FLOOR if is_cheap else _DEEP_FLOOR)
    if tight.failure:
        warning = f"The solution could not be confirmed, since a tighter solve failed at {tight.failure}."
        return Confirmation(first, first, warning=None if first.failure else warning)
    if not (found := difference(first, tight)):
        return Confirmation(first, first if settings.atol else tight)
    if settings.atol:
        if not difference(first, tight, _ROUNDING):
            return Confirmation(first, first)
        remedy = "Leave atol out, so that each state gets a tolerance of its own, or lower it and rtol."
        tolerances = f"rtol={settings.rtol:g} and atol={settings.atol:g}"
        return Confirmation(
            first, first, warning=f"The tolerances {tolerances} are too loose: {found}. {remedy}"
        )
    for _ in range(_MOST_ROUNDS):
        tighter = _solve_tighter(tight, solve, _DEEPEST_FLOOR)
        if tighter.failure or tighter.settings == replace(
            tight.settings, max_steps=tighter.settings.max_steps
        ):
            break
        if not (found := difference(tight, tighter)):
            between = map(solve, _between(settings, tight.settings))
            enough = next((each for each in between if not difference(each, tighter)), tight)
            return Confirmation(enough, tighter, is_tightened=True)
        tight = tighter
    if first.failure:
        return Confirmation(first, first)
    if not difference(first, tight, _ROUNDING):
        return Confirmation(first, tight)
    cause = "The model may be chaotic, or rest on an unstable state, or an output may fall on a jump."
    return Confirmation(first, tight, warning=f"The solution depends on the tolerances: {found}. {cause}")


def _solve_tighter(solution: Solution, solve: Solve, floor: float) -> Solution:
    """The tightest of a few solves that succeeds: rounding errors can put the deeper ones out of reach."""
    given = solution.settings
    rtol = min(given.rtol, max(given.rtol / _RTOL_STEP, _LEAST_RTOL))
    most_steps = min(_STEP_FACTOR * solution.steps + _SPARE_STEPS, 2**31 - 1)
    floors = dict.fromkeys(
        min(max(each, floor), given.floor) for each in (0, _DEEP_FLOOR, given.floor / _FLOOR_STEP)
    )
    attempts = [replace(given, rtol=rtol, atol=None, floor=each) for each in floors]
    attempts.append(given.at_rtol(math.sqrt(rtol * given.rtol)))
    for settings in attempts:
        tight = solve(replace(settings, max_steps=most_steps))
        if not tight.failure or solution.failure:
            break
    return tight


def _between(loose: SolverSettings, tight: SolverSettings) -> Iterator[SolverSettings]:
    """Settings up to `tight`, the cheapest first, since a search will use them many times."""
    floors = [loose.floor / _FLOOR_STEP**power for power in (0, 1, 3, 9)]
    for floor in [*(each for each in floors if each > tight.floor), tight.floor]:
        for rtol in dict.fromkeys([loose.rtol, tight.rtol]):
            if (each := replace(loose, rtol=rtol, floor=floor)) != loose:
                yield each


def _difference(plan: Plan, a: Solution, b: Solution, agreement: float, rounding: float) -> str | None:
    """The worst value of `a` in words, unless all agree with `b`."""
    observed, ranges = plan.tables["observed"], plan.ranges
    magnitudes = np.where(np.isfinite(b.values), np.abs(b.values), 0)
    sizes = ranges.most.copy()
    np.maximum.at(sizes, observed, magnitudes)
    sizes = sizes[observed]
    resolved = np.clip(
        np.nan_to_num(_SHARE_OF_NOISE * b.noise / agreement, nan=np.inf), agreement * sizes, sizes
    )
    is_relative = (ranges.is_relative & (ranges.least > 0))[observed]
    allowed = agreement * np.maximum(magnitudes, np.where(is_relative, ranges.least[observed], resolved))
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(
            np.abs(a.values - b.values) / (allowed + rounding * magnitudes.max(initial=0) + _VANISHED),
            nan=np.inf,
        )
    excess[(a.values == b.values) | (np.isnan(a.values) & np.isnan(b.values))] = 0
    if excess.max(initial=0) <= 1:
        return None
    worst = int(excess.argmax())
    ends = plan.tables["experiments"][:, 4]
    condition = plan.experiment_names[int(np.searchsorted(ends, worst, side="right"))]
    name = plan.observable_names[observed[worst]] + (f" in {condition}" if condition else "")
    time = plan.tables["times"][worst]
    return f"{name} is {a.values[worst]:.6g} at t = {time:g}, and {b.values[worst]:.6g} in a tighter solve"
