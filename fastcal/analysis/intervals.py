"""Each parameter's interval, and whether the data determine it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastcal.analysis.curves import LEAST_SAMPLES
from fastcal.analysis.fisher import Side, sides_of
from fastcal.analysis.profiles import Z_95, Walk
from fastcal.analysis.residuals import LOG_BASES
from fastcal.analysis.uncertainty import Uncertainty
from fastcal.model.study import Scale
from fastcal.problems.calibration import CalibrationProblem, study_of

Verdict = Literal[
    "identifiable", "not identifiable", "no lower limit", "no upper limit", "limited by a bound",
    "doubtful", "unknown", "fixed",
]  # fmt: skip

# Another parameter's bound ends an interval if it accounts for this share of the profile's slope.
_BINDING_SLOPE = 0.2
# A profile that has risen by less than this on its way to a bound is flat.
_FLAT = 0.01


@dataclass(frozen=True)
class Interval:
    """Numbers are on the linear scale, and NaN where they are unknown."""

    name: str
    estimate: float
    lower: float
    upper: float
    method: Literal["profile", "Fisher", ""]
    verdict: Verdict
    at_bound: Side
    standard_error: float
    bootstrap_lower: float
    bootstrap_upper: float
    lower_bound: float
    upper_bound: float
    scale: Scale
    limited_by: tuple[str, ...]
    """The parameters whose bounds end its interval."""


def intervals_of(problem: CalibrationProblem, found: Uncertainty) -> list[Interval]:
    x, errors, lower, upper = found.best.x, found.information.errors, problem.lower, problem.upper
    ends = np.clip([x - Z_95 * errors, x + Z_95 * errors], lower, upper)
    profiled = {k: profile for k, profile in found.profiles.items() if profile.is_complete}
    for k, profile in profiled.items():
        ends[:, k] = profile.down.limit, profile.up.limit
    sampled = np.full(ends.shape, np.nan)
    if len(found.samples) >= LEAST_SAMPLES:
        sampled = np.quantile(found.samples, [0.025, 0.975], axis=0, method="weibull")
    linear = problem.to_linear([x, *ends, *sampled, lower, upper]).T.tolist()
    redundant = {k for group in found.information.redundant for k in group}

    intervals = []
    sides, ids = sides_of(x, lower, upper), problem.parameter_ids
    for k, parameter in enumerate(study_of(problem).parameters):
        name, scale = parameter.name, parameter.scale
        estimate, low, high, first, last, least, most = linear[k]
        binding = sorted({j for walk in profiled.get(k, ()) for j in _binding(problem, walk, sides)})
        is_open = ends[0, k] <= lower[k], ends[1, k] >= upper[k]
        if k in profiled:
            # Where all derivatives vanish by chance, the information is singular but the profile is not flat.
            is_lost = k in redundant and (any(is_open) or bool(binding) or any(map(_is_flat, profiled[k])))
        else:
            is_lost = k in redundant
        verdict: Verdict
        if lower[k] == upper[k]:
            verdict = "fixed"
        elif any(is_open) and k not in profiled and not is_lost:
            verdict = "doubtful"
        elif is_lost or all(is_open):
            verdict = "not identifiable"
        elif any(is_open):
            verdict = "no lower limit" if is_open[0] else "no upper limit"
        elif math.isnan(low + high):
            verdict = "unknown"
        else:
            verdict = "limited by a bound" if binding else "identifiable"
        error = float(errors[k]) * (1 if scale == "lin" else estimate * LOG_BASES[scale])
        intervals.append(
            Interval(
                name,
                estimate,
                low,
                high,
                "profile" if k in profiled else "" if math.isnan(error) else "Fisher",
                verdict,
                sides[k],
                error,
                first,
                last,
                least,
                most,
                scale,
                tuple(ids[j] for j in binding),
            )
        )
    return intervals


def _is_flat(walk: Walk) -> bool:
    return len(walk.inside) > 2 and walk.inside[2].value - walk.inside[0].value < _FLAT


def _binding(problem: CalibrationProblem, walk: Walk, sides: list[Side]) -> list[int]:
    """The parameters that ran into a bound on this walk, and would go on if they could."""
    if walk.end != "closed":
        return []
    end = walk.outside[-1].x
    reached = sides_of(end, problem.lower, problem.upper)
    stopped = [j for j, side in enumerate(reached) if side and side != sides[j] and j != walk.index]
    if not stopped:
        return []
    slopes = np.abs(problem.gradient(end) * (end - walk.inside[0].x))
    return [j for j in stopped if slopes[j] > _BINDING_SLOPE * slopes[walk.index]]
