"""Runs the three ways to uncertainty within one time limit, from the best point that they meet."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcal.analysis.bootstrap import refit_samples
from fastcal.analysis.coordinates import Coordinates, coordinates_at
from fastcal.analysis.derived import Derived, derived_of
from fastcal.analysis.fisher import Information, information_matrix, information_of
from fastcal.analysis.grouped_refit import refitter_of
from fastcal.analysis.leverage import NoiseGroup, noise_groups, without_undetermined
from fastcal.analysis.profiles import (
    BETTER_BY,
    Optimum,
    Point,
    Quantities,
    bootstrap_starts,
    by_quantity,
    follow,
    walks_from_optima,
    walks_from_strays,
)
from fastcal.analysis.refit import Refitter
from fastcal.analysis.residuals import compare
from fastcal.analysis.walks import RISE_95, Walk
from fastcal.errors import InputError
from fastcal.formats.faults import did_you_mean
from fastcal.model.comparison import Comparison
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, study_of
from fastcal.problems.points import family_of
from fastcal.run.jobs import on_first_rank, shared_out
from fastcal.search import checks

_PROFILES_SHARE = 0.75  # of the time, if a bootstrap follows
_MOST_RESTARTS = 20
_STRAY_ROUNDS = 4  # each may find further points outside the intervals
WALKS_PER_THREAD = 8
# Walks that share a batch end together, so a time limit must not find too many half done.
_ROUNDS_IN_TIME = 1000
# Two optima are one if the Fisher information puts less than this rise between them.
_SAME_POINT = 0.05


@dataclass(frozen=True)
class Effort:
    profiles: bool | Iterable[str] = True
    bootstrap: int = 200
    max_time: float | None = 60.0
    seed: int = 0
    derived: Mapping[str, str] | None = None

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
        if self.derived is not None and not (
            isinstance(self.derived, Mapping)
            and all(isinstance(text, str) and text.strip() for pair in self.derived.items() for text in pair)
        ):
            raise InputError(
                f'derived must map names to formulas, as in {{"R0": "beta / g"}}; it is {self.derived!r}.'
            )

    @property
    def seconds(self) -> float:
        return math.inf if self.max_time is None else self.max_time

    def profiled(self, problem: CalibrationProblem, derived: Sequence[Derived]) -> list[int]:
        """`ka` stands for each `ka[...]`. Derived quantities come last, and are always profiled."""
        ids, is_free = problem.parameter_ids, problem.lower < problem.upper
        names = list((ids if self.profiles else []) if isinstance(self.profiles, bool) else self.profiles)
        known = [*ids, *(each.name for each in derived)]
        known = [*known, *map(family_of, known)]
        for name in names:
            if name not in known:
                raise InputError(
                    f"{name!r} is not estimated, so it has no profile.{did_you_mean(str(name), known)}"
                )
        return [k for k, name in enumerate(ids) if is_free[k] and {name, family_of(name)} & {*names}] + [
            k for k, each in enumerate(derived, len(ids)) if is_free[each.indices].any()
        ]


@dataclass(frozen=True)
class Uncertainty:
    start: Point
    optima: list[Optimum]
    """The best, and then the others that fit within 1.92."""
    comparison: Comparison
    quantities: Quantities
    walks: dict[int, list[Walk]]
    """By the quantity's index, with the best optimum's two first; also those that the time cut short."""
    noise_groups: list[NoiseGroup]
    cautious: Information | None
    """Where a noise cannot be estimated: the information without its measurements."""
    samples: Floats
    """The bootstrap's estimates."""
    failed_samples: int

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    @property
    def correlations(self) -> Floats:
        return (self.cautious or self.best.information).correlations


def quantify(
    problem: CalibrationProblem,
    x: Floats,
    effort: Effort,
    known: Floats | None = None,
    alternatives: Sequence[Floats] = (),
) -> Uncertainty:
    """`known` is a point that an earlier analysis found, and may be better."""
    began, derived = time.monotonic(), derived_of(study_of(problem), effort.derived or {})
    indices = effort.profiled(problem, derived)
    profiles_end = began + effort.seconds * (_PROFILES_SHARE if effort.bootstrap else 1)
    refitter = refitter_of(problem, compare(problem, x), lambda: time.monotonic() > profiles_end)
    start = Point(x, problem.objective(x))
    if not math.isfinite(start.value):
        raise InputError(
            f"The objective is not finite at this point: {[*problem.failures, 'see its priors'][0]}."
        )

    def polished(point: Point, gain: float = BETTER_BY) -> Point:
        found = Point(*on_first_rank(partial(refitter.polish, point.x)))
        return found if found.value < point.value - gain else point

    first = best = polished(start)
    others = [polished(Point(each, problem.objective(each))) for each in alternatives]
    for point in others if known is None else [*others, polished(Point(known, problem.objective(known)))]:
        best = point if point.value < best.value - BETTER_BY else best

    for restart in range(_MOST_RESTARTS + 1):
        timed = time.monotonic()
        matrix = information_matrix(problem, best.x)
        box = coordinates_at(problem, best.x, matrix.diagonal, problem.objective)
        optima = [Optimum(*best, information_of(matrix, best.x, box))]
        rounds = effort.seconds / max(time.monotonic() - timed, 1e-6) / _ROUNDS_IN_TIME
        at_once = int(min(max(rounds, 2), WALKS_PER_THREAD) * problem.threads)
        quantities = Quantities(box, derived, optima[0])
        refitter.centre_on(best.x, box)
        walk = partial(_follow_on_ranks, quantities, refitter, at_once if restart < _MOST_RESTARTS else 0)

        ordered = _by_need(problem, quantities, optima[0], indices)
        walks, better = walk([each for k in ordered for each in quantities.walks(k, 0, optima[0])])
        if better is None:
            # The search's own best point is one more optimum, if the way from the better one misses it.
            left_behind = [first] * (first is not best and _is_outside(quantities, walks, first))
            optima += _distinct(problem, box, matrix, best, [*others, *left_behind])
            more, better = walk(walks_from_optima(quantities, optima, walks))
            walks += more
        for branch in range(len(optima), len(optima) + _STRAY_ROUNDS):
            if better is None and (more := walks_from_strays(quantities, optima[0], walks, branch)):
                more, better = walk(more)
                walks += more
            else:
                break
        if better is None:
            break
        best = polished(better, gain=0)

    comparison = compare(problem, best.x)
    groups = noise_groups(problem, best.x, matrix, optima[0].information, comparison.residuals)
    cautious = None
    if any(each.is_undetermined for each in groups):
        cautious = information_of(without_undetermined(problem, best.x, groups), best.x, box)

    starts = bootstrap_starts(quantities, optima, walks)

    def draw(numbers: Sequence[int]) -> dict[int, Floats]:
        return refit_samples(
            problem, best.x, comparison, effort.seed, numbers, began + effort.seconds, starts
        )

    shares = shared_out(range(effort.bootstrap), draw)
    drawn = {number: row for share in shares for number, row in share.items()}
    samples = np.array([drawn[number] for number in sorted(drawn)]).reshape(len(drawn), len(x))
    failed = np.isnan(samples).any(axis=1)
    return Uncertainty(
        start,
        optima,
        comparison,
        quantities,
        by_quantity(walks),
        groups,
        cautious,
        samples[~failed],
        int(failed.sum()),
    )


def _by_need(
    problem: CalibrationProblem, quantities: Quantities, best: Optimum, indices: list[int]
) -> list[int]:
    """Derived quantities, shared parameters, then those of one condition; among each, the vaguest first.

    If time runs out, the Fisher information serves the others best.
    """
    box, ids = quantities.coordinates, problem.parameter_ids
    with np.errstate(invalid="ignore"):
        errors = best.information.errors / box.slopes(box.to_u(best.x)) / (box.upper - box.lower)
    names = [*ids, *(each.name for each in quantities.derived)]
    vagueness = [*np.nan_to_num(errors, nan=np.inf), *[math.inf] * len(quantities.derived)]
    return sorted(indices, key=lambda k: (family_of(names[k]) != names[k], k < len(ids), -vagueness[k]))


def _follow_on_ranks(
    quantities: Quantities, refitter: Refitter, at_once: int, walks: list[Walk]
) -> tuple[list[Walk], Point | None]:
    """With none at once, the walks stay where they are."""
    if not at_once or not walks:
        return walks, None
    shares = shared_out(walks, lambda own: (own, follow(own, quantities, refitter, at_once)))
    found = (better for _, better in shares if better is not None)
    walked = (shares[k % len(shares)][0][k // len(shares)] for k in range(len(walks)))
    return list(walked), min(found, key=lambda point: point.value, default=None)


def _is_outside(quantities: Quantities, walks: Sequence[Walk], point: Point) -> bool:
    u = quantities.coordinates.to_u(point.x)
    return not walks or any(
        each.end == "closed" and each.sign * (quantities.position(each.index, u) - each.reach) > 0
        for each in walks
    )


def _distinct(
    problem: CalibrationProblem, box: Coordinates, matrix: Floats, best: Point, points: Sequence[Point]
) -> list[Optimum]:
    """Those that fit within 1.92 of the best, and are not the best itself."""
    return [
        Optimum(x, value, information_of(information_matrix(problem, x), x, box))
        for x, value in sorted(points, key=lambda point: point.value)
        if value < best.value + RISE_95 and not (x - best.x) @ matrix @ (x - best.x) < 2 * _SAME_POINT
    ]
