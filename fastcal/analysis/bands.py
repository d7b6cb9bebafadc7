"""95 % bands around predictions: for the true curve, and for a new measurement.

The bootstrap gives the curve's band. It stands still along directions that the data leave open, and knows
of no second optimum, so the band also takes in the curves of all other points that fit within 1.92.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastcal.analysis.walks import Z_95
from fastcal.errors import FastcalWarning
from fastcal.model.influence import influences
from fastcal.model.noise import quantiles, spreads
from fastcal.model.study import Study
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, compiled_of, simulations_of, study_of
from fastcal.problems.prediction import Predictor, in_batches

# With fewer, the ends of a 95 % band would be single samples.
LEAST_SAMPLES = 40
_MOST_SAMPLES, _MOST_VALUES = 1000, 40_000_000  # those of all samples are kept, in 16 bytes each
_ROUNDS, _SUMS = 3, 200  # which reach up to eight open directions at once, for a few profiles' cost
_TAIL = 0.025
# Of a normal distribution: the share beyond one deviation, and the deviations between the quartiles.
_SHOULDER, _QUARTILES = 0.1587, 1.349
_SCATTER = 3.0  # the deviations by which an end may lie out through scatter, skew and chance
# Student's t needs this with between one and two degrees of freedom. Beyond it, a tail's share rounds to 0.
_WIDEST = 4.0
# Below this share of a variable's largest value, a negative one is the solver's error.
_ROUNDING = 1e-6
# The ways to share a measurement's distance from the curve between the fit's error and the noise.
_ANGLES = np.linspace(0, np.pi / 2, 13)


@dataclass(frozen=True)
class Ensemble:
    """Points on the scales that are searched, in rows."""

    x: Floats
    samples: Floats
    """The bootstrap's estimates."""
    others: Floats
    """Points that fit within 1.92 of x: other optima, and the inner points of profiles."""

    @classmethod
    def of(cls, problem: CalibrationProblem, x: Floats, samples: Floats, others: Floats) -> Ensemble:
        has_bands = len(samples) >= LEAST_SAMPLES and len(others)
        return cls(x, samples, _combined(problem, x, others) if has_bands else others)

    @classmethod
    def of_point(cls, x: Floats) -> Ensemble:
        return cls(x, np.empty((0, len(x))), np.empty((0, len(x))))


@dataclass(frozen=True)
class Bands:
    """An entry for each row of a scenario. A band has the lower ends, then the upper ones."""

    values: Floats
    confidence: Floats | None
    prediction: Floats | None
    """NaN for a variable that has no noise model."""

    def take(self, rows: slice | NDArray[np.intp]) -> Bands:
        bands = (None if band is None else band[:, rows] for band in (self.confidence, self.prediction))
        return Bands(self.values[rows], *bands)


def _combined(problem: CalibrationProblem, x: Floats, others: Floats) -> Floats:
    """`others`, and the sums of their steps from x that also fit within 1.92.

    A profile follows one open direction. A prediction may depend on several, and is extreme where all are.
    """
    rng, limit = np.random.default_rng(0), problem.objective(x) + Z_95**2 / 2
    far = others[np.unique([others.argmin(axis=0), others.argmax(axis=0)])]
    found = [others]
    for _ in range(_ROUNDS):
        pairs = np.unique(np.sort(rng.integers(len(far), size=(_SUMS, 2))), axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        sums = np.clip(far[pairs[:, 0]] + far[pairs[:, 1]] - x, problem.lower, problem.upper)
        if not len(sums) or not len(sums := sums[problem.objective(sums) <= limit]):
            break
        found.append(sums)
        far = np.vstack([far, sums])
    return np.vstack(found)


def bands_of(problem: CalibrationProblem, ensemble: Ensemble, scenario: Study) -> Bands:
    """There are none if the bootstrap has under LEAST_SAMPLES fits."""
    predictor = Predictor(scenario, compiled_of(problem).settings)
    best = predictor.at(ensemble.x)
    if len(ensemble.samples) < LEAST_SAMPLES:
        return Bands(best[:, 0], None, None)
    # The noise's own parameters are held, and their uncertainty widens the bands by a factor instead.
    is_noise = np.isin(problem.parameter_ids, list(_only_of_noise(study_of(problem), scenario)))
    samples = ensemble.samples[: max(min(_MOST_SAMPLES, _MOST_VALUES // len(best)), LEAST_SAMPLES)]
    factors = _widening(problem, ensemble.x, np.where(is_noise, samples, ensemble.x), scenario)
    solved = predictor.at_each(np.where(is_noise, ensemble.x, samples))
    if len(solved) < (1 - _TAIL) * len(samples):
        warnings.warn(
            f"The prediction failed for {len(samples) - len(solved)} of the {len(samples)} bootstrap fits, "
            "so its bands may be too narrow, or missing.",
            FastcalWarning,
            stacklevel=1,
        )
    if len(solved) < LEAST_SAMPLES:
        return Bands(best[:, 0], None, None)

    ends, shoulders, quartiles = _percentiles(solved, (_TAIL, _SHOULDER, 0.25))
    is_positive = _is_positive(best[:, 0], ends[:, :, 0], scenario)
    ends[:, :, 0] = _widened(best[:, 0], ends[:, :, 0], shoulders[:, :, 0], quartiles[:, :, 0], factors)
    others = np.where(is_noise, ensemble.x, ensemble.others)
    for batch in in_batches(others, len(best)):
        ends = _extremes(np.concatenate([ends, predictor.at_each(batch)]))
    is_positive &= _is_positive(best[:, 0], ends[:, :, 0], scenario)
    ends[0, is_positive, 0] = np.maximum(ends[0, is_positive, 0], 0)
    ends = _extremes(np.concatenate([ends, best[None]]))
    ends[:, np.isnan(best[:, 0])] = np.nan
    return Bands(best[:, 0], ends[:, :, 0], _with_noise(scenario, best, ends, factors))


def _only_of_noise(study: Study, scenario: Study) -> set[str]:
    names = influences(study, study.experiments, [each.noise for each in study.observables])
    for each in (study, scenario):
        names -= influences(each, each.experiments, [observable.formula for observable in each.observables])
    return names


def _percentiles(solved: Floats, tails: Sequence[float]) -> Floats:
    """For each tail, the value and noise that cut it off below and above in each row: (tails, 2, rows, 2)."""
    order, found = np.argsort(solved[:, :, 0], axis=0), []
    for tail in tails:
        place = max(tail * (len(solved) + 1) - 1, 0)
        outer, share = int(place), place % 1
        ranks = [outer, outer + 1, -1 - outer, -2 - outer]
        low, next_low, high, next_high = np.take_along_axis(solved, order[ranks, :, None], axis=0)
        with np.errstate(invalid="ignore"):
            found.append([low + share * (next_low - low), high + share * (next_high - high)])
    return np.array(found)


def _widened(values: Floats, ends: Floats, shoulders: Floats, quartiles: Floats, factors: Floats) -> Floats:
    """Only the samples' scatter grows with the noise, and not the gap between two optima that they lie in.

    Such a gap can widen either the quartiles' distance or that from a shoulder to its end, but not both.
    """
    with np.errstate(all="ignore"):
        deviations = np.minimum(
            np.abs(ends - shoulders) / (Z_95 - 1), (quartiles[1] - quartiles[0]) / _QUARTILES
        )
        shares = np.fmin(_SCATTER * deviations / np.abs(ends - values), 1)
    return _along(values, ends, 1 + (factors - 1) * shares)


def _extremes(solved: Floats) -> Floats:
    """The value and noise of the lowest and the highest point in each row."""
    values = solved[:, :, 0]
    known = ~np.isnan(values)
    picks = np.where(known, values, np.inf).argmin(axis=0), np.where(known, values, -np.inf).argmax(axis=0)
    return np.take_along_axis(solved, np.array(picks)[:, :, None], axis=0)


def _is_positive(values: Floats, ends: Floats, scenario: Study) -> NDArray[np.bool_]:
    codes = scenario.measurements.observable
    sizes = np.zeros(len(scenario.observables))
    np.fmax.at(sizes, codes, np.where(np.isfinite(ends[1]), ends[1], 0))
    return np.asarray((values >= 0) & (ends[0] >= -_ROUNDING * sizes[codes]))


def _along(values: Floats, ends: Floats, factors: Floats | float) -> Floats:
    """`factors` times as far from the values as the ends are. Towards zero it goes by ratios."""
    with np.errstate(all="ignore"):
        ratios = ends / values
        return np.where(
            (ratios >= 0) & (ratios < 1), values * ratios**factors, values + factors * (ends - values)
        )


def _widening(problem: CalibrationProblem, x: Floats, noise_samples: Floats, scenario: Study) -> Floats:
    """For each row, the factor by which Student's t would exceed the normal quantile.

    Estimated noise is uncertain, and too small on average. The bootstrap shows by how much, for any model.
    """
    from scipy.special import ndtr

    study = study_of(problem)
    if (noise_samples == x).all():
        return np.ones(len(scenario.measurements.time))
    names, codes = np.unique([each.name for each in study.observables], return_inverse=True)
    codes = codes[study.measurements.observable]
    counts = np.bincount(codes, minlength=len(names))

    def log_noise(points: Floats) -> Floats:
        """For each point, the mean over each observable's measurements."""
        simulated = simulations_of(problem, points)
        logs = np.log(spreads(study, simulated[:, :, 0], simulated[:, :, 1]))
        return np.array([np.bincount(codes, row, len(names)) / np.maximum(counts, 1) for row in logs])

    with np.errstate(all="ignore"):
        parts = [log_noise(batch) for batch in in_batches(noise_samples, len(codes))]
        ratios = np.nan_to_num(np.exp(np.vstack(parts) - log_noise(x[None])), nan=1)
    grid = np.geomspace(1, _WIDEST, 200)
    tails = ndtr(-Z_95 * grid[:, None, None] * ratios).mean(axis=1)
    factors = np.array([np.interp(-_TAIL, -tail, grid) for tail in tails.T])
    by_formula = {each.formula: factors[np.searchsorted(names, each.name)] for each in study.observables}
    typical = float(np.exp(np.average(np.log(factors), weights=counts)))
    own = np.array([by_formula.get(each.formula, typical) for each in scenario.observables])
    return np.asarray(own[scenario.measurements.observable])


def _with_noise(scenario: Study, best: Floats, ends: Floats, factors: Floats) -> Floats:
    """The farthest that the fit's error and the noise reach together, with 1.96 deviations between them.

    This is the first-order reliability method. It is exact for a linear model with normal noise, it keeps to
    the noise's own range, and its band holds the curve's.
    """
    from scipy.special import ndtr

    reached = []
    for angle in _ANGLES:
        values = _along(best[:, 0], ends[:, :, 0], np.cos(angle))
        with np.errstate(all="ignore"):
            part = np.nan_to_num((values - best[:, 0]) / (ends[:, :, 0] - best[:, 0]))
        noise = best[:, 1] + part * (ends[:, :, 1] - best[:, 1])
        shares = ndtr(np.outer([-1, 1], Z_95 * np.sin(angle) * factors))
        reached.append(quantiles(scenario, values, noise, shares))
    lower, upper = np.array(reached).swapaxes(0, 1)
    return np.where(np.isnan(best[:, 1]), np.nan, [lower.min(axis=0), upper.max(axis=0)])
