"""Each quantity's interval, and whether the data determine it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fastcal.analysis.bands import LEAST_SAMPLES
from fastcal.analysis.coordinates import Side
from fastcal.analysis.profiles import Optimum
from fastcal.analysis.uncertainty import Uncertainty
from fastcal.analysis.walks import Z_95, Walk
from fastcal.model.noise import LOG_BASES
from fastcal.model.study import Scale
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, study_of

Verdict = Literal[
    "identifiable", "not identifiable", "several intervals", "no lower limit", "no upper limit",
    "limited by a bound", "doubtful", "unknown", "fixed",
]  # fmt: skip

# Another parameter's bound ends an interval if it accounts for this share of the profile's slope.
_BINDING_SLOPE = 0.2
# A profile that has risen by less than this on its way to a bound is flat.
_FLAT = 0.01
# An interval contradicts another if, to one side of the estimate, it is this many times as long or as short.
_CONTRADICTION = 2.0


@dataclass(frozen=True)
class Interval:
    """Of a parameter or a derived quantity. Numbers are on the linear scale, and NaN if unknown."""

    name: str
    estimate: float
    pieces: tuple[tuple[float, float], ...]
    """In increasing order. There are several where distinct optima fit."""
    method: Literal["profile", "Fisher", ""]
    verdict: Verdict
    at_bound: Side
    standard_error: float
    bootstrap_lower: float
    bootstrap_upper: float
    lower_bound: float
    upper_bound: float
    scale: Scale | Literal["derived"]
    is_open: tuple[bool, bool]
    """Whether the lower and the upper end are set by the bounds."""
    cut_by: tuple[Side, ...]
    """Its own bounds, where they end a profile that has not levelled off."""
    limited_by: tuple[str, ...]
    """The other parameters whose bounds end its interval."""
    has_jump: bool
    """Whether a profile that closes it is in doubt, as refits have lost their way."""
    lacks_noise: bool
    """Whether it is, or rests on, a noise that cannot be estimated."""

    @property
    def lower(self) -> float:
        return self.pieces[0][0]

    @property
    def upper(self) -> float:
        return self.pieces[-1][1]

    @property
    def contradicted(self) -> tuple[str, ...]:
        """Which of "standard_error" and "bootstrap" the interval shows to be far off."""
        reach = Z_95 * self.standard_error
        others = {"bootstrap": (self.bootstrap_lower, self.bootstrap_upper)}
        if self.method == "profile" or len(self.pieces) > 1:
            others = {"standard_error": (self.estimate - reach, self.estimate + reach)} | others
        elif not self.lacks_noise and self.verdict != "not identifiable":
            return ()
        return tuple(name for name, ends in others.items() if self._contradicts(*ends))

    def _contradicts(self, lower: float, upper: float) -> bool:
        if math.isnan(lower + upper) and not math.isinf(lower):
            return False
        sides = ("lower", lower, self.lower, self.is_open[0]), ("upper", upper, self.upper, self.is_open[1])
        for side, other, own, is_open in sides:
            if is_open:  # beyond the bound, the interval says nothing
                other = max(other, own) if side == "lower" else min(other, own)
            ends = np.array([other, own])
            lengths = [np.abs(ends - self.estimate)]
            if self.scale in ("log", "log10") and ends.min() > 0:
                lengths.append(np.abs(np.log(ends / self.estimate)))
            if side != self.at_bound and any(each.max() > _CONTRADICTION * each.min() for each in lengths):
                return True
        return len(self.pieces) > 1


class _End(NamedTuple):
    value: float
    """On the scale that is searched; or the derived quantity itself."""
    is_open: bool = False
    is_known: bool = True
    walk: Walk | None = None
    """The one that found it."""


_Span: TypeAlias = tuple[_End, _End]


def intervals_of(problem: CalibrationProblem, found: Uncertainty) -> list[Interval]:
    """Of the parameters, and then of the derived quantities."""
    judge = _Judge(problem, found)
    return [judge.interval(k) for k in range(len(judge.names))]


def to_linear(problem: CalibrationProblem, index: int, values: Sequence[float] | Floats) -> Floats:
    """One quantity's values on the linear scale."""
    if index >= len(lower := problem.lower):
        return np.array(values, float)
    points = np.tile(lower, (len(values), 1))
    points[:, index] = values
    return problem.to_linear(points)[:, index]


class _Judge:
    def __init__(self, problem: CalibrationProblem, found: Uncertainty) -> None:
        self._problem, self._found, self._quantities = problem, found, found.quantities
        self._box, self._parameters = found.quantities.coordinates, study_of(problem).parameters
        self._sides = self._box.sides(self._box.to_u(found.best.x))
        self._redundant = {k for group in found.best.information.redundant for k in group}
        self._undetermined = {
            k for each in found.noise_groups if each.is_undetermined for k in each.parameters
        }
        self.names = [*problem.parameter_ids, *(each.name for each in found.quantities.derived)]

    def interval(self, k: int) -> Interval:
        found, best, walks = self._found, self._found.best, self._found.walks.get(k, [])
        is_derived = k >= len(self._parameters)
        error, spans = self._error(k, best), list(self._spans(k))
        is_profiled = bool(walks) and all(each.end is not None for each in walks[:2])
        # Measurements of unknown noise must not narrow an interval.
        lacks_noise = k in self._undetermined
        if found.cautious is not None:
            cautious = best._replace(information=found.cautious)
            if lacks_noise := lacks_noise or self._error(k, cautious) > _CONTRADICTION * error:
                error = math.inf if k in self._undetermined else self._error(k, cautious)
                spans.append((self._fisher_end(k, best, -1, error), self._fisher_end(k, best, 1, error)))
                is_profiled = False
        pieces = _merged(spans)
        ends = pieces[0][0], pieces[-1][1]
        binding = sorted({j for end in ends if end.walk for j in self._binding(end.walk)})
        has_jump = not binding and _has_jump(walks, ends)
        verdict = self._verdict(k, pieces, is_profiled, bool(binding), lacks_noise)
        if has_jump and verdict in ("identifiable", "limited by a bound", "several intervals"):
            verdict = "doubtful"
        if lacks_noise and verdict == "not identifiable":
            error = math.inf

        sampled = [math.nan] * 2
        if len(found.samples) >= LEAST_SAMPLES:
            with np.errstate(invalid="ignore"):
                sampled = np.quantile(
                    self._values(k, found.samples), [0.025, 0.975], method="weibull"
                ).tolist()
        bounds = [math.nan] * 2 if is_derived else [each[k] for each in self._box.bounds]
        limits = [end.value if end.is_known else math.nan for piece in pieces for end in piece]
        numbers = [*self._values(k, best.x[None]), *sampled, *bounds, *limits]
        estimate, first, last, least, most, *limits = to_linear(self._problem, k, numbers).tolist()
        scale: Scale | Literal["derived"] = "derived" if is_derived else self._parameters[k].scale
        sides: tuple[Side, Side] = "lower", "upper"
        return Interval(
            self.names[k],
            estimate,
            tuple(zip(limits[::2], limits[1::2], strict=True)),
            "profile" if is_profiled else "" if math.isnan(error) or verdict == "fixed" else "Fisher",
            verdict,
            "" if is_derived else self._sides[k],
            error * estimate * LOG_BASES[scale] if LOG_BASES.get(scale) else error,
            first,
            last,
            least,
            most,
            scale,
            (ends[0].is_open, ends[1].is_open),
            tuple(side for side, end in zip(sides, ends, strict=True) if is_profiled and _is_cut(end)),
            tuple(self.names[j] for j in binding),
            has_jump,
            lacks_noise,
        )

    def _verdict(
        self, k: int, pieces: list[_Span], is_profiled: bool, is_limited: bool, lacks_noise: bool
    ) -> Verdict:
        ends, is_free = (pieces[0][0], pieces[-1][1]), self._box.lower < self._box.upper
        is_open, is_cut = [end.is_open for end in ends], list(map(_is_cut, ends))
        if (number := k - len(self._parameters)) >= 0:
            indices = self._quantities.derived[number].indices
            is_lost = math.isinf(self._error(k, self._found.best)) and bool(self._redundant & {*indices})
        else:
            indices, is_lost = [k], k in self._redundant
        if not is_free[indices].any():
            return "fixed"
        if lacks_noise:
            return "not identifiable" if all(is_open) else "doubtful"
        if is_profiled:
            # Where all derivatives vanish by chance, the information is singular but the profile is not flat.
            is_flat = any(map(_is_flat, self._found.walks[k][:2]))
            is_lost &= any(is_open) or is_limited or is_flat
            # The solver's error can hide a ridge from the information. Bounds alone end the way along it.
            is_lost |= is_flat and any(is_open) and is_limited
        if is_lost:
            return "not identifiable"
        if len(pieces) > 1:
            return "several intervals"
        if any(end.is_open and end.walk is None for end in ends) or (any(is_open) and not is_profiled):
            return "doubtful"
        if all(is_open) and not all(is_cut):
            return "not identifiable"
        if is_open != is_cut:
            return "no lower limit" if is_open[0] else "no upper limit"
        if not all(end.is_known for end in ends):
            return "unknown"
        return "limited by a bound" if is_limited or any(is_cut) else "identifiable"

    def _values(self, k: int, points: Floats) -> Floats:
        if (number := k - len(self._parameters)) < 0:
            return points[:, k]
        return np.array([self._quantities.derived[number](x) for x in points])

    def _error(self, k: int, optimum: Optimum) -> float:
        if (number := k - len(self._parameters)) < 0:
            return float(optimum.information.errors[k])
        return optimum.information.along(self._quantities.derived[number].gradient(optimum.x))[0]

    def _spans(self, k: int) -> Iterator[_Span]:
        """One for each walk. The Fisher information stands in for those that were not made, or not ended."""
        optima = self._found.optima
        if k not in self._found.walks:
            for each in optima:
                error = self._error(k, each)
                yield self._fisher_end(k, each, -1, error), self._fisher_end(k, each, 1, error)
        for walk in self._found.walks.get(k, ()):
            start, reach = self._quantities.values(k, [walk.inside[0].position, walk.reach]).tolist()
            if walk.end == "bound" and not walk.is_derived:
                reach = float(self._box.bounds[walk.sign > 0][k])
            elif walk.end == "bound" and abs(walk.reach - walk.bound) < walk.e_fold:
                reach = walk.sign * math.inf
            end = _End(reach, walk.end == "bound", walk.end != "failed", walk)
            if walk.end is None and walk.branch < len(optima):
                optimum = optima[walk.branch]
                end = self._fisher_end(k, optimum, walk.sign, self._error(k, optimum))
                end = end._replace(value=max(end.value, reach) if walk.sign > 0 else min(end.value, reach))
            yield (_End(start), end) if walk.sign > 0 else (end, _End(start))

    def _fisher_end(self, k: int, optimum: Optimum, sign: int, error: float) -> _End:
        centre = float(self._values(k, optimum.x[None])[0])
        if math.isnan(error):
            return _End(centre, is_known=False)
        rise = max(optimum.value - self._found.best.value, 0)
        end = centre + sign * error * math.sqrt(Z_95**2 - 2 * rise)
        bound = sign * math.inf if k >= len(self._parameters) else float(self._box.bounds[sign > 0][k])
        return _End(end) if sign * end < sign * bound else _End(bound, is_open=True)

    def _binding(self, walk: Walk) -> list[int]:
        """The parameters that ran into a bound on this walk, and would go on if they could."""
        if walk.end != "closed":
            return []
        box, start, end = self._box, walk.inside[0], walk.outside[-1]
        reached, began = box.sides(end.u), box.sides(start.u)
        stopped = [j for j, side in enumerate(reached) if side and side != began[j] and j != walk.index]
        if not stopped:
            return []
        gradient = self._problem.gradient(box.to_x(end.u)) * box.slopes(end.u)
        # By the parameters that are free to move, the objective's gradient is a multiple of the quantity's.
        own = self._quantities.gradient(walk.index, end.u)
        free = np.where(np.isin(np.arange(len(own)), stopped) | (box.lower == box.upper), 0, own)
        slope = float(gradient @ free) / (float(free @ free) or math.inf)
        pressures = np.abs((gradient - slope * own) * (end.u - start.u))
        return [
            j for j in stopped if pressures[j] > _BINDING_SLOPE * abs(slope * (end.position - start.position))
        ]


def _merged(spans: Iterable[_Span]) -> list[_Span]:
    """Of two ends at one place, that of a walk is kept."""
    pieces: list[_Span] = []
    for low, high in sorted(spans, key=lambda span: (span[0].value, span[0].walk is None)):
        if not pieces or low.value > pieces[-1][1].value:
            pieces.append((low, high))
        else:
            ends = pieces[-1][1], high
            pieces[-1] = pieces[-1][0], max(ends, key=lambda end: (end.value, end.walk is not None))
    return pieces


def _is_cut(end: _End) -> bool:
    return end.is_open and end.walk is not None and not end.walk.is_level


def _has_jump(walks: Sequence[Walk], ends: _Span) -> bool:
    """At an end; or inside, where another walk has passed. Refits that failed there may fail at the ends."""
    closing = [end.walk for end in ends if end.walk is not None and end.walk.end == "closed"]
    if any(each.ends_in_jump for each in closing):
        return True
    spans = [sorted((each.inside[0].position, each.reach)) for each in walks]
    return bool(closing) and any(
        each.is_far_too_steep and any(low < each.reach < high for low, high in spans) for each in walks
    )


def _is_flat(walk: Walk) -> bool:
    return len(walk.inside) > 2 and walk.inside[2].value - walk.inside[0].value < _FLAT
