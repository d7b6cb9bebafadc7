"""The points whose curves make the bands."""

from __future__ import annotations

import time

import numpy as np

from fastcal.analysis.bands import LEAST_SAMPLES
from fastcal.analysis.grouped_refit import refitter_of
from fastcal.analysis.leverage import noise_parameters
from fastcal.analysis.profiles import follow
from fastcal.analysis.uncertainty import WALKS_PER_THREAD, Effort, Uncertainty
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, study_of

_WALKS_SHARE = 0.25  # of max_time, for profiles that only the bands need
# Each point is simulated for each band. Of more, those are left out whose direction the bootstrap covers.
_MANY_POINTS = 2000
_DRAWS, _TRIED = 120, 16
# Normal draws raise the objective by half the number of parameters, if it is a parabola that far out.
_MOST_RISE = 1.5


def plausible_points(problem: CalibrationProblem, found: Uncertainty, effort: Effort) -> Floats:
    """Points that fit within 1.92 of the best: the other optima, and those of the profiles.

    The bootstrap does not move along a flat direction. So vague parameters without a profile get one here.
    """
    deadline, quantities = time.monotonic() + _WALKS_SHARE * effort.seconds, found.quantities
    box = quantities.coordinates
    missing = [
        each
        for k in np.flatnonzero(box.lower < box.upper).tolist()
        if effort.bootstrap
        and k not in found.walks
        and not quantities.error(k, found.best)[0] < box.e_folds[k]
        for each in quantities.walks(k, 0, found.best)
    ]
    if missing:
        refitter = refitter_of(problem, found.comparison, lambda: time.monotonic() > deadline)
        refitter.centre_on(found.best.x, box)
        follow(missing, quantities, refitter, WALKS_PER_THREAD * problem.threads)
    walks = [*missing, *(each for own in found.walks.values() for each in own)]
    if sum(len(each.inside) for each in walks) > _MANY_POINTS:
        walks = [each for each in walks if each.branch or (each.fits and not each.is_like_parabola)]
    points = [box.to_x(point.u) for each in walks for point in each.inside[1:]]
    return np.array([each.x for each in found.optima[1:]] + points).reshape(-1, len(box.lower))


def normal_draws(problem: CalibrationProblem, found: Uncertainty, effort: Effort) -> Floats | None:
    """Draws by the Fisher information, where the time limit left too few bootstrap fits for bands.

    There are none if they fit worse than that approximation says they should.
    """
    box, (x, value, information) = found.quantities.coordinates, found.best
    is_short = len(found.samples) + found.failed_samples < LEAST_SAMPLES <= effort.bootstrap
    if not (is_short and len(found.samples) and np.isfinite(information.errors[box.lower < box.upper]).all()):
        return None
    rng, u = np.random.default_rng(effort.seed), box.to_u(x)
    steps = rng.multivariate_normal(np.zeros(len(x)), information.covariance, _DRAWS, method="eigh")
    draws = box.to_x(np.clip(u + steps * information.units / box.slopes(u), box.lower, box.upper))
    rises = problem.objective(draws[:_TRIED]) - value
    if not np.median(rises) < _MOST_RISE * np.count_nonzero(information.units) / 2 + 1:
        return None
    # Bands widen by how much too small an estimated noise is, which only fits to new data show.
    is_noise = np.isin(problem.parameter_ids, list(noise_parameters(study_of(problem))))
    return np.where(is_noise, found.samples[np.arange(_DRAWS) % len(found.samples)], draws)
