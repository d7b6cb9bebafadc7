"""The distribution of a measurement around its simulated value: tails, quantiles and draws."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcal.model.study import (
    AT_LEAST,
    BELOW,
    COUNTS,
    Distribution,
    Measurements,
    Observable,
    Scale,
    Study,
)

Floats = NDArray[np.float64]

LOG_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
# A negative binomial with less noise than this is a Poisson distribution, for all practical means.
_LEAST_COUNT_NOISE = 1e-7
_LARGEST_MEAN = 1e18  # that NumPy draws counts for
_ROUNDING = 1e-12  # of a count that is a mean times its weight


@dataclass(frozen=True)
class Noise:
    """The distributions of new measurements of one kind, before any censoring. All arrays broadcast.

    `simulated` and `scale` are the two numbers that the engine gives for a measurement. Values are on the
    linear scale. A value of weight w has the variance of a mean of w, and for counts it is such a mean.
    Counts and values on a log scale are 0 for certain where the simulation is not above 0.
    """

    distribution: Distribution
    transformation: Scale
    simulated: Floats
    scale: Floats
    weight: Floats

    @classmethod
    def of(
        cls, observable: Observable, simulated: ArrayLike, scale: ArrayLike, weight: ArrayLike = 1
    ) -> Noise:
        arrays = (np.asarray(each, float) for each in (simulated, scale, weight))
        return cls(observable.distribution, observable.transformation, *arrays)

    @property
    def is_count(self) -> bool:
        return self.distribution in COUNTS

    @property
    def centre(self) -> Floats:
        """The simulation, on the scale of the noise."""
        return np.maximum(self.simulated, 0) if self.is_count else self.transformed(self.simulated)

    @property
    def spread(self) -> Floats:
        """The standard deviation, or the Laplace distribution's scale, on the scale of the noise."""
        if self.is_count:
            return np.sqrt((self.centre + (self.scale * self.centre) ** 2) / self.weight)
        return np.abs(self.scale) / np.sqrt(self.weight)

    def transformed(self, values: Floats) -> Floats:
        if self.transformation == "lin":
            return values
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0)) / LOG_BASES[self.transformation]

    def shifted(self, spreads: ArrayLike) -> Floats:
        """The value that lies so many times `spread` above the simulation."""
        values: Floats = self.centre + self.spread * np.asarray(spreads, float)
        with np.errstate(over="ignore"):
            return values if self.transformation == "lin" else np.exp(values * LOG_BASES[self.transformation])

    def standardised(self, values: Floats) -> Floats:
        """How many times `spread` the values lie above the simulation."""
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = self.transformed(values) - self.centre
            return np.where(distance == 0, 0, distance / self.spread)

    def tails(self, values: ArrayLike) -> tuple[Floats, Floats]:
        """The probabilities of at most, and of more than, the values. Each keeps its digits where small."""
        from scipy.special import ndtr

        if self.is_count:
            totals = np.floor(np.asarray(values, float) * self.weight * (1 + _ROUNDING))
            return self._count_tail(totals, is_upper=False), self._count_tail(totals, is_upper=True)
        z = self.standardised(np.asarray(values, float))
        if self.distribution == "normal":
            return ndtr(z), ndtr(-z)
        smaller = np.exp(-np.abs(z)) / 2
        return np.where(z < 0, smaller, 1 - smaller), np.where(z < 0, 1 - smaller, smaller)

    def quantile(self, share: ArrayLike) -> Floats:
        """The least value that this share of the measurements, strictly between 0 and 1, does not exceed."""
        from scipy.special import ndtri

        share = np.asarray(share, float)
        if self.is_count:
            return self._count_quantile(share) / self.weight
        if self.distribution == "normal":
            return self.shifted(ndtri(share))
        return self.shifted(np.copysign(np.log(2 * np.minimum(share, 1 - share)), share - 0.5))

    def draw(self, rng: np.random.Generator) -> Floats:
        shape = np.broadcast(self.simulated, self.scale, self.weight).shape
        if not self.is_count:
            is_normal = self.distribution == "normal"
            return self.shifted(rng.standard_normal(shape) if is_normal else rng.laplace(size=shape))
        mean = np.broadcast_to(self.centre * self.weight, shape)
        if self.distribution == "negative_binomial":
            mean = mean * rng.gamma(self._size, 1 / self._size, shape)
        counts = rng.poisson(np.minimum(np.nan_to_num(mean), _LARGEST_MEAN))
        return np.where(mean <= _LARGEST_MEAN, counts, mean) / self.weight

    @property
    def _size(self) -> Floats:
        """The negative binomial's size parameter, for the total of the counts."""
        return np.asarray(self.weight / np.maximum(np.abs(self.scale), _LEAST_COUNT_NOISE) ** 2)

    def _count_tail(self, totals: Floats, is_upper: bool) -> Floats:
        from scipy import special

        mean, next_total = self.centre * self.weight, np.maximum(totals, 0) + 1
        if self.distribution == "poisson":
            tail = (special.gammainc if is_upper else special.gammaincc)(next_total, mean)
        else:
            function = special.betainc if is_upper else special.betaincc
            tail = function(next_total, self._size, mean / (mean + self._size))
        return np.where(totals < 0, float(is_upper), tail)

    def _count_quantile(self, share: Floats) -> Floats:
        """By bisection, from the range that Cantelli's inequality allows."""
        mean, deviation = self.centre * self.weight, self.spread * self.weight
        odds = np.sqrt(share / (1 - share))
        too_low = np.maximum(np.floor(mean - deviation / odds), 0) - 1
        enough = np.ceil(mean + deviation * odds)
        while True:
            middle = np.floor((too_low + enough) / 2)
            is_open = (too_low < middle) & (middle < enough)
            if not is_open.any():
                return np.asarray(enough, float)
            suffices = self._count_tail(middle, is_upper=False) >= share
            enough = np.where(is_open & suffices, middle, enough)
            too_low = np.where(is_open & ~suffices, middle, too_low)


def noises_of(study: Study, simulations: Floats) -> Iterator[tuple[NDArray[np.intp], Noise]]:
    """The study's measurements by their kind of noise. `simulations` has the shape (..., measurements, 2)."""
    kinds: dict[tuple[Distribution, Scale], int] = {}
    codes = [kinds.setdefault((o.distribution, o.transformation), len(kinds)) for o in study.observables]
    of_rows, weights = np.array(codes)[study.measurements.observable], study.measurements.weights
    for kind, code in kinds.items():
        rows = np.flatnonzero(of_rows == code)
        yield rows, Noise(*kind, simulations[..., rows, 0], simulations[..., rows, 1], weights[rows])


def quantiles(study: Study, simulated: Floats, scale: Floats, shares: ArrayLike) -> Floats:
    """Noise.quantile for each of the study's measurements, which lie along the arrays' last axis."""
    simulated, scale, shares = np.broadcast_arrays(simulated, scale, shares)
    values = np.empty(shares.shape)
    for rows, noise in noises_of(study, np.stack([simulated, scale], axis=-1)):
        values[..., rows] = noise.quantile(shares[..., rows])
    return values


def spreads(study: Study, simulated: Floats, scale: Floats) -> Floats:
    """Noise.spread, likewise."""
    values = np.empty(simulated.shape)
    for rows, noise in noises_of(study, np.stack([simulated, scale], axis=-1)):
        values[..., rows] = noise.spread
    return values


def log_bases(study: Study) -> Floats:
    """For each measurement, the natural logarithm of its scale's base; 0 on a linear scale."""
    bases = np.array([LOG_BASES[each.transformation] for each in study.observables], float)
    return bases[study.measurements.observable]


def count_totals(measurements: Measurements) -> Floats:
    """The values as sums of counts. A limit becomes the largest sum on its lower side."""
    totals = measurements.value * measurements.weights
    whole = np.round(totals)
    totals = np.where(np.abs(totals - whole) <= _ROUNDING * whole, whole, totals)
    if measurements.censoring is None:
        return totals
    is_above_limit = np.isin(measurements.censoring, (BELOW, AT_LEAST))
    limits = np.where(is_above_limit, np.ceil(totals) - 1, np.floor(totals))
    return np.where(measurements.sides == 0, totals, limits)


def draw_measurements(study: Study, simulations: Floats, rng: np.random.Generator) -> Measurements:
    """A new data set, which is censored at the limits that the study's own shows."""
    given, values = study.measurements, np.empty(len(simulations))
    for rows, noise in noises_of(study, simulations):
        values[rows] = noise.draw(rng)
    if given.censoring is None:
        return replace(given, value=values)
    censoring = np.zeros(len(values), np.int8)
    for side in (-1, 1):
        source = _limit_sources(study, side)
        limits, codes = given.value[source], given.censoring[source]
        is_beyond = np.where(np.abs(codes) > 1, side * values >= side * limits, side * values > side * limits)
        is_beyond &= (source >= 0) & (censoring == 0)
        values[is_beyond], censoring[is_beyond] = limits[is_beyond], codes[is_beyond]
    return replace(given, value=values, censoring=censoring)


def _limit_sources(study: Study, side: int) -> NDArray[np.intp]:
    """For each measurement, the censored one whose limit on this side holds for it too, or -1.

    That is the nearest limit of its observable which its value respects, from its own experiment if possible.
    """
    measurements, index = study.measurements, dict[str, int]()
    names = np.array([index.setdefault(each.name, len(index)) for each in study.observables])
    by_name = names[measurements.observable]
    by_experiment = by_name * len(study.experiments) + measurements.experiment
    is_limit, sources = measurements.sides == side, np.full(len(by_name), -1)
    for group in (by_name, by_experiment):
        # From the censored side inwards, each measurement comes after the limits that it respects.
        order = np.lexsort((~is_limit, -side * measurements.value, group))
        last = np.maximum.accumulate(np.where(is_limit[order], np.arange(len(order)), -1))
        is_found = (last >= 0) & (group[order[last]] == group[order])
        sources[order[is_found]] = order[last[is_found]]
    return sources
