"""How many measurements are left to estimate each noise from, once the model has been fitted to them.

A noise's degrees of freedom are the number of its measurements less their leverage. Where none are left, the
model meets those measurements exactly, the noise runs to its lower bound, and all that rests on them looks
as certain as that bound happens to be.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcal.analysis.fisher import Information, information_matrix
from fastcal.model.expression import symbol_names
from fastcal.model.noise import spreads
from fastcal.model.study import Study
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, simulations_of, study_of
from fastcal.problems.points import from_linear

# Each costs one Gauss-Newton matrix. Those with the smallest residuals, and then the fewest, are looked at.
_MOST_GROUPS = 20
_LEAST_FREEDOM = 0.5
_DROWNING = 1e30  # a noise this many times larger leaves no information


@dataclass(frozen=True)
class NoiseGroup:
    """Measurements that share their estimated noise."""

    parameters: list[int]
    rows: NDArray[np.intp]
    leverage: float
    """The number of parameters that they determine."""

    @property
    def freedom(self) -> float:
        return len(self.rows) - self.leverage

    @property
    def is_undetermined(self) -> bool:
        return self.freedom < _LEAST_FREEDOM


def noise_parameters(study: Study) -> set[str]:
    """The estimated parameters that only the noise mentions, itself or through a condition."""
    model = study.model
    in_noise = set(symbol_names(each.noise for each in study.observables))
    elsewhere = [*(each.formula for each in study.observables), *model.rates.values(), *model.rules.values()]
    in_noise -= set(symbol_names(elsewhere))
    changes = (
        pair for each in study.experiments for period in each.periods for pair in period.changes.items()
    )
    in_noise.update(symbol_names([value for name, value in changes if name in in_noise]))
    return {each.name for each in study.parameters if each.lower < each.upper} & in_noise


def noise_groups(
    problem: CalibrationProblem, x: Floats, matrix: Floats, information: Information, residuals: Floats
) -> list[NoiseGroup]:
    names = noise_parameters(study_of(problem))
    noises = [k for k, name in enumerate(problem.parameter_ids) if name in names]
    if not noises:
        return []
    noise, *others = _spreads(problem, [x, *(_scaled(problem, x, [k], 2) for k in noises)])
    is_measured = study_of(problem).measurements.sides == 0
    candidates = _connected(noises, (np.array(others) != noise) & is_measured)
    # With as many measurements left as there are parameters, and 30 more, none are lacking.
    candidates = [(own, rows) for own, rows in candidates if 0 < len(rows) < len(x) + 30]
    candidates.sort(key=lambda pair: (np.mean(residuals[pair[1]] ** 2) > 0.5, len(pair[1])))

    covariance = information.covariance * np.outer(information.units, information.units)
    groups = []
    for own, rows in candidates[:_MOST_GROUPS]:
        # Information goes with 1 / noise², so that of these rows shows in what is lost when theirs grows.
        wider = _scaled(problem, x, own, 2)
        ratios = _spreads(problem, [wider])[0, rows] / noise[rows]
        if not (ratios.min() > 1 and np.allclose(ratios, ratios[0])):
            continue  # not a plain scale, such as a dispersion of counts
        share = (matrix - information_matrix(problem, wider)) / (1 - ratios[0] ** -2)
        share[noises] = share[:, noises] = 0
        if np.isfinite(share).all():
            groups.append(NoiseGroup(own, rows, float(np.sum(covariance * share))))
    return groups


def without_undetermined(problem: CalibrationProblem, x: Floats, groups: list[NoiseGroup]) -> Floats:
    """The information of the measurements whose noise is given or can be estimated."""
    noises = [k for each in groups if each.is_undetermined for k in each.parameters]
    matrix = information_matrix(problem, _scaled(problem, x, noises, _DROWNING))
    if np.isfinite(matrix).all():
        return matrix
    # A prior has no density beyond its bounds.
    return information_matrix(problem, np.where(np.isin(np.arange(len(x)), noises), problem.upper, x))


def _scaled(problem: CalibrationProblem, x: Floats, indices: list[int], factor: float) -> Floats:
    linear, scaled = problem.to_linear(x), x.copy()
    linear[indices] *= factor
    scaled[indices] = from_linear(problem, linear)[indices]
    return scaled


def _spreads(problem: CalibrationProblem, points: list[Floats]) -> Floats:
    study = study_of(problem)
    return np.array([spreads(study, *each.T) for each in simulations_of(problem, np.array(points))])


def _connected(noises: list[int], acts_on: NDArray[np.bool_]) -> list[tuple[list[int], NDArray[np.intp]]]:
    """The noise parameters that have measurements in common, with those measurements."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    links = csr_array(acts_on.astype(np.int32))
    count, labels = connected_components(links @ links.T)
    return [
        (np.array(noises)[labels == k].tolist(), np.flatnonzero(acts_on[labels == k].any(axis=0)))
        for k in range(count)
    ]
