"""Checks of a calibration's best point that need its model and data. None depends on their units."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fastcal.model.comparison import Comparison
from fastcal.model.expression import symbol_names
from fastcal.model.noise import log_bases
from fastcal.model.priors import prior_quantiles
from fastcal.model.study import Study, to_scale
from fastcal.problems.base import Findings, Floats, Traits
from fastcal.problems.compiled import Compiled

# The share of a prior that lies beyond the searched range, on each open side. A fit can go on from its end.
PRIOR_TAIL = 1e-6
# A change in a simulated value is noticeable from this share of its noise on. Since noise can be set far too
# high or low, that is kept between these shares of the observable's size: the solver errs by less than both.
_SHARE_OF_NOISE, _SHARES_OF_SIZE = 0.01, (1e-6, 1e-3)
# An R² below the first is next to nothing. One below the second may be, if many parameters earned it.
_NO_FIT, _WEAK_FIT = 0.1, 0.5
_LEAST_MEASUREMENTS = 3  # for an R² to mean anything
# Normal deviates that chance passes once in 200 times: of a run of like residuals, and of their size.
_TREND, _EXCESS = 2.6, 3.3
# An estimated noise makes the mean squared residual 1, unless it has fallen to its lower bound.
_COLLAPSED = 0.5
_MOST_NAMES = 12
# An analysis looks for these, so as not to say the same again.
LOST_NOISE = "cannot give both the parameters and the noise {}. "
FEWER_MEASUREMENTS = "There are fewer measurements ({}) than parameters ({})."


def likelihood_traits(study: Study) -> Traits:
    ranges = []
    for k, parameter in enumerate(study.parameters):
        bounds = np.array([to_scale(each, parameter.scale) for each in (parameter.lower, parameter.upper)])
        if parameter.prior_distribution is not None and np.isinf(bounds).any():
            ends = prior_quantiles(parameter, (PRIOR_TAIL, 1 - PRIOR_TAIL))
            low, high = np.where(np.isinf(bounds), [to_scale(end, parameter.scale) for end in ends], np.nan)
            ranges.append((k, float(low), float(high)))
    return Traits(likelihood=True, prior_ranges=tuple(ranges))


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[: _MOST_NAMES - 2])} and {len(names) - _MOST_NAMES + 2} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class CalibrationDiagnostics:
    """The `Diagnostics` of a calibration."""

    def __init__(self, study: Study, compiled: Compiled, simulations: Callable[[Floats], Floats]) -> None:
        self.study, self.compiled, self.simulations = study, compiled, simulations

    def reset(self) -> None:
        self.compiled.reset_tolerances()

    def confirm(self, x: Floats) -> tuple[bool, str | None]:
        confirmation = self.compiled.confirm(x)
        return confirmation.is_tightened, confirmation.warning

    @property
    def has_prior(self) -> NDArray[np.bool_]:
        return np.array([parameter.prior is not None for parameter in self.study.parameters])

    def differs(self, x: Floats, points: Floats) -> NDArray[np.bool_]:
        found = self.simulations(np.vstack([x, points]))
        values, noise = np.abs(found[0].T)
        observable, sizes = self.study.measurements.observable, np.zeros(len(self.study.observables))
        np.maximum.at(sizes, observable, np.maximum(values, np.abs(self.study.measurements.value)))
        is_log = log_bases(self.study) > 0
        size = np.where(is_log, values, sizes[observable])
        spread = Comparison.of(self.study, found[0]).noise * np.where(is_log, values, 1)
        noticeable = np.clip(_SHARE_OF_NOISE * spread, *np.multiply.outer(_SHARES_OF_SIZE, size))
        limits = np.column_stack([noticeable, _SHARES_OF_SIZE[1] * noise])
        # A failed solve is a difference too.
        return np.asarray(~(np.abs(found[1:] - found[0]) <= limits).all(axis=(1, 2)))

    def findings(self, x: Floats) -> Findings:
        if not len(self.study.measurements.value):
            return Findings()
        comparison = Comparison.of(self.study, self.simulations(x[None])[0])
        free = [each for each in self.study.parameters if each.lower < each.upper]
        noises = self._noise_parameters({each.name for each in free if each.prior is None})
        explained, shaping = self._explained(comparison), len(free) - len(noises)
        texts = list(self._about_counts(comparison, noises, shaping))
        if explains_nothing := _explains_nothing(explained, comparison.counts(), shaping):
            texts.append(
                f"The fit is no better than the mean of the data (R² is {np.nanmax(explained):.2g}"
                f"{' at best' * (len(explained) > 1)}). Check the model, the units and the bounds."
            )
        elif poor := [
            k for k in np.flatnonzero(explained < _NO_FIT) if self._has_pattern(comparison, int(k))
        ]:
            names = listed([comparison.names[k] for k in poor])
            texts.append(f"The fit of {names} is no better than the mean of the data. Check the model.")
        texts += comparison.doubts()
        return Findings(tuple(texts), explains_nothing)

    def _noise_parameters(self, free: set[str]) -> dict[str, list[int]]:
        """Those that only the noise mentions, each with its observables."""
        study, users = self.study, dict[str, list[int]]()
        for k, observable in enumerate(study.observables):
            for name in sorted(free.intersection(symbol_names([observable.noise]))):
                users.setdefault(name, []).append(k)
        formulas = [each.formula for each in study.observables]
        elsewhere = set(symbol_names([*formulas, *study.model.rates.values()])) if users else set()
        return {name: found for name, found in users.items() if name not in elsewhere}

    def _about_counts(
        self, comparison: Comparison, noises: dict[str, list[int]], shaping: int
    ) -> Iterator[str]:
        """With no more values than parameters the model can meet them all, and their noise falls to 0."""
        observable, lost = self.study.measurements.observable, []
        counts = np.bincount(observable, minlength=len(self.study.observables))
        for name, users in noises.items():
            if 0 < (count := int(counts[users].sum())) <= max(shaping, 1):
                rows = np.isin(observable, users)
                misses = (comparison.measured - comparison.simulated)[rows] / comparison.noise[rows]
                if count == 1 or np.mean(misses**2) < _COLLAPSED:
                    lost.append((name, count, comparison.names[comparison.observable[rows][0]]))
        for name, count, measured in lost[:_MOST_NAMES]:
            values = f"One value of {measured}" if count == 1 else f"{count} values of {measured}"
            yield (
                f"{values} {LOST_NOISE.format(name)}Estimates that rest on "
                f"{'it' if count == 1 else 'them'} look far more certain than they are. Give the standard "
                "deviation, or measure more."
            )
        without_prior = sum(each.lower < each.upper and each.prior is None for each in self.study.parameters)
        if not lost and len(observable) < without_prior:
            yield FEWER_MEASUREMENTS.format(len(observable), without_prior)

    def _explained(self, comparison: Comparison) -> Floats:
        """R² of each observable. Of replicates of one value the mean is the right fit, so they have none."""
        measurements, count = self.study.measurements, len(comparison.names)
        some_row = np.zeros(count, np.intp)
        some_row[comparison.observable] = np.arange(len(comparison.observable))
        other = some_row[comparison.observable]
        is_elsewhere = measurements.time != measurements.time[other]
        is_elsewhere |= measurements.experiment != measurements.experiment[other]
        is_judged = np.bincount(comparison.observable, is_elsewhere) > 0
        return np.where(
            is_judged & (comparison.counts() >= _LEAST_MEASUREMENTS), comparison.explained(), np.nan
        )

    def _has_pattern(self, comparison: Comparison, k: int) -> bool:
        """Whether noise cannot explain the misfit: a constant with noise is rightly fitted by its mean."""
        measurements = self.study.measurements
        rows = np.flatnonzero((comparison.observable == k) & (measurements.sides == 0))
        rows = rows[np.lexsort((measurements.time[rows], measurements.experiment[rows]))]
        with np.errstate(all="ignore"):
            misses = (comparison.measured - comparison.simulated)[rows] / comparison.noise[rows]
            squares, count = float(misses @ misses), len(rows)
            if count < _LEAST_MEASUREMENTS or not 0 < squares < math.inf:
                return False
        # Von Neumann's test for serial correlation, about 0 so that a constant miss counts too.
        correlation = 1 - float(np.square(np.diff(misses)).sum()) / (2 * squares)
        is_serial = correlation * math.sqrt((count**2 - 1) / (count - 2)) > _TREND
        # Fisher's approximation of chi-squared.
        return is_serial or math.sqrt(2 * squares) - math.sqrt(2 * count - 1) > _EXCESS


def _explains_nothing(explained: Floats, counts: NDArray[np.intp], parameters: int) -> bool:
    """Whether the observables' means fit as well: outright, or by Akaike's criterion."""
    is_judged = ~np.isnan(explained)
    if not is_judged.any() or explained[is_judged].max() >= _WEAK_FIT:
        return False
    gain = -float(counts[is_judged] @ np.log1p(-explained[is_judged])) / 2
    return bool(explained[is_judged].max() < _NO_FIT or gain <= parameters - is_judged.sum())
