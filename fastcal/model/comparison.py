"""The simulation beside the measurements: residuals, and how much of the data it explains."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastcal.model.noise import Floats, Noise, count_totals, log_bases, noises_of
from fastcal.model.study import COUNTS, Measurements, Study

if TYPE_CHECKING:
    import pandas as pd

# Relative to the data: simulated data that were saved with six digits miss by less, and no instrument does.
_EXACT = 1e-5
_SURPRISE = 1e-3  # how often right models may be called overdispersed
_NO_NOISE = 1e-3  # beside that of an observable's other values
_MOST_NAMES = 5
_ALL_EQUAL = 1e-12  # relative differences between measurements that are only rounding
# A mean count below this may be the solver's error, and be negative in the next solve.
_NO_COUNT = 1e-6
# Not a seed that people simulate data with, whose noise would then be correlated with these draws.
_SEED = 7_340_519_862


@dataclass(frozen=True)
class Comparison:
    """An entry for each measurement, in the table's order and on its observable's scale."""

    study: Study
    simulations: Floats
    """As the engine gives them: a row of the linear value and its noise parameter."""
    measured: Floats
    """Of a censored value, its limit."""
    simulated: Floats
    noise: Floats
    """The standard deviation, or the Laplace distribution's scale, with the weight taken in."""
    names: list[str]
    """Of the observables. Those that differ only in their overrides are one."""
    observable: NDArray[np.intp]

    @classmethod
    def of(cls, study: Study, simulations: Floats) -> Comparison:
        index: dict[str, int] = {}
        used = set(np.unique(study.measurements.observable).tolist())
        codes = [
            index.setdefault(o.name, len(index)) if k in used else 0 for k, o in enumerate(study.observables)
        ]
        measured, simulated, spread = np.empty((3, len(simulations)))
        for rows, noise in noises_of(study, simulations):
            measured[rows] = noise.transformed(study.measurements.value[rows])
            simulated[rows], spread[rows] = noise.centre, noise.spread
        observable = np.array(codes, np.intp)[study.measurements.observable]
        return cls(study, simulations, measured, simulated, spread, list(index), observable)

    @cached_property
    def residuals(self) -> Floats:
        """Standard normal if the model is right, whatever its noise: Dunn and Smyth's quantile residuals.

        A count or a censored value stands for a range of quantiles, and gets a random one, with a fixed seed.
        """
        measurements = self.study.measurements
        residuals, sides = np.empty(len(self.measured)), measurements.sides
        shares = np.random.default_rng(_SEED).uniform(size=len(sides))
        for rows, noise in noises_of(self.study, self.simulations):
            residuals[rows] = noise.standardised(measurements.value[rows])
            is_ranged = (sides[rows] != 0) | (noise.distribution != "normal")
            if is_ranged.any():
                found = _quantile_residuals(noise, measurements.take(rows), shares[rows])
                residuals[rows[is_ranged]] = found[is_ranged]
        return residuals

    def doubts(self) -> Iterator[str]:
        """Where the data contradict their noise model in a way that misleads, in words."""
        if names := self.overdispersed():
            yield (
                f"The counts of {_listed(names)} scatter more than Poisson noise allows, so the intervals "
                "are too narrow. Use negative_binomial noise, or mend the model."
            )
        if names := self._with_noiseless_values():
            yield (
                f"Some values of {_listed(names)} are met exactly, as a 0 before the first dose is. They "
                "drive part of the noise to nothing, which distorts the fit. Leave them out, or censor them, "
                "as in <0.05."
            )

    def _with_noiseless_values(self) -> list[str]:
        """The likelihood has no maximum if the noise can vanish at such values alone."""
        measurements = self.study.measurements
        is_computed = np.array(
            [o.distribution not in COUNTS and not o.placeholders for o in self.study.observables]
        )
        is_met = np.abs(self.measured - self.simulated) <= _ALL_EQUAL * np.abs(self.measured)
        is_met &= is_computed[measurements.observable] & (measurements.sides == 0)
        names = []
        for k in np.unique(self.observable[is_met]):
            met, others = (self.noise[(self.observable == k) & rows] for rows in (is_met, ~is_met))
            if len(others) and met.min() < _NO_NOISE * others.max():
                names.append(self.names[k])
        return names

    def overdispersed(self) -> list[str]:
        """The observables whose counts clearly scatter more than their Poisson noise allows."""
        is_poisson = np.array([each.distribution == "poisson" for each in self.study.observables])
        if not is_poisson.any():
            return []
        from scipy.special import chdtri

        rows = is_poisson[self.study.measurements.observable]
        counts, squares = (np.bincount(self.observable, rows * each) for each in (1.0, self.residuals**2))
        is_beyond = squares > chdtri(np.maximum(counts, 1), _SURPRISE / np.count_nonzero(counts))
        return [self.names[k] for k in np.flatnonzero(is_beyond)]

    def explained(self) -> Floats:
        """R² of each observable, with its weights; NaN where its measurements are all equal."""
        means = self._means(self.measured)
        spread = self._mean_squares(means[self.observable])
        varies = np.sqrt(spread) > _ALL_EQUAL * np.abs(means)
        return np.where(varies, 1 - self._mean_squares(self.simulated) / np.where(varies, spread, 1), np.nan)

    def errors(self) -> Floats:
        """The root of each observable's mean squared residual, with its weights."""
        return np.sqrt(self._mean_squares(self.simulated))

    def is_exact(self) -> bool:
        """Whether the residuals are no more than the rounding of simulated data."""
        # A difference of logarithms is relative already.
        sizes = np.sqrt(self._means(np.where(log_bases(self.study) > 0, 1, self.measured**2)))
        # Zeros have no size of their own; they are as exact as what is measured beside them.
        is_judged = sizes > 0 if sizes.any() else np.ones(len(sizes), np.bool_)
        has_values = (self.study.measurements.sides == 0).any()
        return bool(has_values and np.all((self.errors() <= _EXACT * sizes)[is_judged]))

    def precision(self) -> float:
        """The least noise of any measurement, relative to its simulated value."""
        sizes = np.where(log_bases(self.study) > 0, 1, np.abs(self.simulated))
        return float(np.min(self.noise[sizes > 0] / sizes[sizes > 0], initial=np.inf))

    def typical(self) -> Measurements:
        """Data for which the engine's Gauss-Newton matrix is the expected information.

        Censored values stay as they are, and add their observed information.
        """
        measurements = self.study.measurements
        values = np.empty(len(self.measured))
        for rows, noise in noises_of(self.study, self.simulations):
            if noise.is_count:
                values[rows] = np.where(noise.centre > _NO_COUNT, noise.centre, 0)
            else:
                values[rows] = noise.shifted(1)
        return replace(measurements, value=np.where(measurements.sides == 0, values, measurements.value))

    def frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = {"measurements": self.counts(), "rms_error": self.errors(), "r_squared": self.explained()}
        return pd.DataFrame(columns, pd.Index(self.names, name="observable"))

    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.observable)

    def _mean_squares(self, predicted: Floats) -> Floats:
        """A prediction misses a censored value only by as much as it lies outside that range."""
        misses = predicted - self.measured
        with np.errstate(invalid="ignore"):
            is_within = self.study.measurements.sides * misses > 0
        return self._means(np.where(is_within, 0, misses) ** 2)

    def _means(self, values: Floats) -> Floats:
        weights = self.study.measurements.weights
        return np.bincount(self.observable, weights * values) / np.bincount(self.observable, weights)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + " and others" * (len(names) > _MOST_NAMES)


def _quantile_residuals(noise: Noise, measurements: Measurements, shares: Floats) -> Floats:
    from scipy.special import ndtri

    sides, start, end = measurements.sides, measurements.value, measurements.value
    if noise.is_count:
        totals = count_totals(measurements)
        start, end = (totals - (sides == 0)) / noise.weight, totals / noise.weight
    # Each has the rows `below` and `above`.
    first = np.where(sides < 0, [[0.0], [1.0]], noise.tails(start))
    last = np.where(sides > 0, [[1.0], [0.0]], noise.tails(end))
    below, above = (1 - shares) * first + shares * last
    return np.asarray(
        np.copysign(ndtri(np.maximum(np.minimum(below, above), sys.float_info.min)), below - above)
    )
