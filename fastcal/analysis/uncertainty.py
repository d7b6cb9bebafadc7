"""Runs the three ways to uncertainty within one time limit, from the best point that they meet."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcal.analysis.bootstrap import refit_samples
from fastcal.analysis.fisher import Information, information_at
from fastcal.analysis.profiles import BETTER_BY, Point, Profile, Walk, follow, plan_walks
from fastcal.analysis.refit import Refitter
from fastcal.analysis.residuals import Comparison, compare
from fastcal.errors import InputError
from fastcal.formats.faults import did_you_mean
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem
from fastcal.run.jobs import on_first_rank, shared_out
from fastcal.search import checks

_PROFILES_SHARE = 0.75  # of the time, if a bootstrap follows
_MOST_RESTARTS = 20
_WALKS_PER_THREAD = 8
# Walks that share a batch end together, so a time limit must not find too many half done.
_ROUNDS_IN_TIME = 1000


@dataclass(frozen=True)
class Effort:
    profiles: bool | Iterable[str] = True
    bootstrap: int = 200
    max_time: float | None = 60.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, count in (("bootstrap", self.bootstrap), ("seed", self.seed)):
            object.__setattr__(self, name, checks.whole_number(name, count, 0))
        if self.max_time is not None:
            checks.number("max_time", self.max_time, 0)
        if not isinstance(self.profiles, bool):
            if not isinstance(self.profiles, Iterable):
                raise InputError(f"profiles must be True, False or parameters' ids; it is {self.profiles!r}.")
            names = (self.profiles,) if isinstance(self.profiles, str) else tuple(self.profiles)
            object.__setattr__(self, "profiles", names)

    def profiled(self, problem: CalibrationProblem) -> list[int]:
        ids, is_free = problem.parameter_ids, problem.lower < problem.upper
        names = (ids if self.profiles else []) if isinstance(self.profiles, bool) else self.profiles
        for name in names:
            if name not in ids:
                raise InputError(
                    f"{name!r} is not estimated, so it has no profile.{did_you_mean(str(name), ids)}"
                )
        return [k for k, name in enumerate(ids) if name in names and is_free[k]]


@dataclass(frozen=True)
class Uncertainty:
    start: Point
    best: Point
    comparison: Comparison
    information: Information
    profiles: dict[int, Profile]
    """By the parameter's index; also those that the time limit cut short."""
    samples: Floats
    """The bootstrap's estimates."""
    failed_samples: int


def quantify(
    problem: CalibrationProblem, x: Floats, effort: Effort, known: Floats | None = None
) -> Uncertainty:
    """`known` is a point that an earlier analysis found, and may be better."""
    began, seconds = time.monotonic(), math.inf if effort.max_time is None else effort.max_time
    indices = effort.profiled(problem)
    profiles_end = began + seconds * (_PROFILES_SHARE if effort.bootstrap else 1)
    refitter = Refitter(problem, compare(problem, x), lambda: time.monotonic() > profiles_end)
    start = best = Point(x, problem.objective(x))
    if not math.isfinite(start.value):
        raise InputError(
            f"The objective is not finite at this point: {[*problem.failures, 'see its priors'][0]}."
        )
    candidate = x if known is None or not problem.objective(known) < start.value else known

    walks: list[Walk] = []
    for restart in range(_MOST_RESTARTS + 1):
        polished = Point(*on_first_rank(partial(refitter.polish, candidate)))
        best = polished if polished.value < best.value - BETTER_BY else best
        timed = time.monotonic()
        comparison = compare(problem, best.x)
        information = information_at(problem, best.x, comparison)
        round_seconds = max(time.monotonic() - timed, 1e-6)
        # The vaguest first: if time runs out, the Fisher information serves the others best.
        vagueness = np.nan_to_num(information.errors / (problem.upper - problem.lower), nan=np.inf)
        indices.sort(key=lambda k: -vagueness[k])
        walks = plan_walks(indices, best, problem.lower, problem.upper, information)
        if restart == _MOST_RESTARTS:
            break
        at_once = min(max(seconds / round_seconds / _ROUNDS_IN_TIME, 2), _WALKS_PER_THREAD) * problem.threads
        walks, better = _follow_on_ranks(walks, refitter, int(at_once))
        if better is None:
            break
        best, candidate = better, better.x

    def draw(numbers: Sequence[int]) -> dict[int, Floats]:
        return refit_samples(problem, best.x, comparison, effort.seed, numbers, began + seconds)

    drawn = {
        number: row for share in shared_out(range(effort.bootstrap), draw) for number, row in share.items()
    }
    samples = np.array([drawn[number] for number in sorted(drawn)]).reshape(len(drawn), len(x))
    failed = np.isnan(samples).any(axis=1)
    profiles = {down.index: Profile(down, up) for down, up in zip(walks[::2], walks[1::2], strict=True)}
    return Uncertainty(start, best, comparison, information, profiles, samples[~failed], int(failed.sum()))


def _follow_on_ranks(walks: list[Walk], refitter: Refitter, at_once: int) -> tuple[list[Walk], Point | None]:
    shares = shared_out(walks, lambda own: (own, follow(own, refitter, at_once)))
    found = (better for _, better in shares if better is not None)
    walked = sorted((walk for own, _ in shares for walk in own), key=lambda walk: (walk.index, walk.sign))
    return walked, min(found, key=lambda point: point.value, default=None)
