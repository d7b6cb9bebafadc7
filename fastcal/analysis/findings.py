"""What a reader must know before trusting a result, in words."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from fastcal.analysis.bands import LEAST_SAMPLES
from fastcal.analysis.intervals import Interval
from fastcal.analysis.leverage import NoiseGroup, noise_parameters
from fastcal.analysis.uncertainty import Uncertainty
from fastcal.analysis.walks import RISE_95, Z_95
from fastcal.model.comparison import Comparison
from fastcal.model.expression import symbol_names
from fastcal.model.series import series_of
from fastcal.model.study import Study
from fastcal.problems.diagnostics import FEWER_MEASUREMENTS, LOST_NOISE, listed
from fastcal.run import cautions
from fastcal.run.result import CUT_SHORT, Result

_SURPRISE = 1e-3  # the p-value at which a test of the residuals warns
_TREND = 3.1  # the same, in standard deviations
_LEAST_COVERAGE = 0.91
_DECISIVE = 0.8  # the leverage from which measurements all but decide a parameter
_STRONG_CORRELATION = 0.99
_MOST_FAILURES = 0.5
_POOR_FIT, _ENOUGH_POINTS = -0.25, 5  # R², and the measurements from which it counts


def times_found(result: Result, value: float, tolerance: float) -> int:
    return sum(end <= value + tolerance for end in result.optima)


def about_search(result: Result, found: int) -> Iterator[str]:
    """For a result without warnings of its own, such as one of an earlier version."""
    if result.stop_reason in CUT_SHORT:
        yield f"{result.message} Its best point so far is shown."
    if result.violation:
        yield f"No point met the constraints. The best one breaks them by {result.violation:.3g}."
    if found < 2 and result.stop_reason != "all_fixed":
        yield (
            "The best value was found only once, so a better one may exist. "
            "Search for longer, or again with another seed."
        )
    if result.failed_evaluations > _MOST_FAILURES * result.evaluations:
        share = result.failed_evaluations / result.evaluations
        yield f"{share:.0%} of the evaluations failed, which may hide a better fit. " + "".join(
            result.failures[:1]
        )


def about_bounds(sides: dict[str, str]) -> Iterator[str]:
    for side in ("lower", "upper"):
        if names := [name for name, each in sides.items() if each == side]:
            yield f"On the {side} bound: {listed(names)}. The best fit may lie beyond it."


def has_given_noise(study: Study) -> bool:
    """Whether no estimate can enter the noise, even through a rule or a condition."""
    names = set(symbol_names(each.noise for each in study.observables))
    unknown = {p.name for p in study.parameters if p.lower < p.upper}
    unknown.update(name for each in study.experiments for period in each.periods for name in period.changes)
    constant = {name for name, value in study.model.initial.items() if value.op == "number"}
    return all(name.startswith("#") or name in constant for name in names) and not names & unknown


def about_observables(comparison: Comparison) -> Iterator[str]:
    is_poor = (comparison.explained() < _POOR_FIT) & (comparison.counts() >= _ENOUGH_POINTS)
    if poor := [comparison.names[k] for k in np.flatnonzero(is_poor)]:
        yield f"The model fits these worse than their mean does: {listed(poor)}."


def _named_in(said: Sequence[str], *templates: str) -> set[str]:
    """The names that the fit's warnings have in the place of these templates' braces."""
    patterns = [re.escape(each).replace(re.escape("{}"), "(.*)") for each in templates]
    matches = filter(None, (re.fullmatch(pattern, text) for pattern in patterns for text in said))
    return {name for match in matches for name in re.split(", | and ", match[1])}


def about_fit(
    study: Study, found: Uncertainty, intervals: Sequence[Interval], free: int, said: Sequence[str]
) -> Iterator[str]:
    """Of what the warnings in `said` have told, it adds only what follows for the intervals."""
    from scipy.special import chdtrc

    comparison = found.comparison
    count, chi2 = len(comparison.measured), float(np.sum(comparison.residuals**2))
    noises = noise_parameters(study)
    freedom = count - (free - len(noises))
    if count <= free and FEWER_MEASUREMENTS.format(count, free) in said:
        yield "With so few measurements, no interval can be trusted."
    elif count <= free:
        yield f"There are only {count} measurements for {free} parameters. No interval can be trusted."
    if comparison.is_exact():
        yield "The fit is exact, as with data that have no noise. Its intervals say nothing of real data."
        return
    yield from _about_undetermined_noise(found, intervals, said)
    if _trend(study, comparison) > _TREND:
        yield (
            "Residuals at neighbouring times tend to share their sign: the model misses something, or the "
            "errors are not independent. Either makes the intervals too narrow."
        )
    if count <= free or comparison.overdispersed():  # the fit's own checks warn of that
        return
    if has_given_noise(study):
        tail, ratio = chdtrc(freedom, chi2), math.sqrt(chi2 / freedom)
        size = f"The residuals are {ratio:.2g} times the given noise "
        size += f"(χ² is {chi2:.4g} for {freedom} degrees of freedom)"
        if tail < _SURPRISE:
            yield f"{size}. The model or the noise is wrong, and the intervals are too narrow."
        elif tail > 1 - _SURPRISE:
            yield f"{size}. If the noise is overstated, the intervals are too wide."
    elif noises:
        groups = min(len(noises), freedom)
        if (coverage := _coverage(count / groups, freedom / groups)) < _LEAST_COVERAGE:
            yield (
                f"The noise is estimated from few measurements ({count}, for {free} parameters). The "
                f"intervals are too narrow: they may hold the truth only {coverage:.0%} of the time."
            )
        else:
            yield from _about_scarce_noise(found)
        # Maximum likelihood divides by the count, and not by the freedom. Many subjects do not mend that.
        if math.log(share := math.sqrt(freedom / count)) < -Z_95 * math.sqrt(groups / (2 * count)):
            yield (
                f"With {free} parameters for {count:,} measurements, the fit follows some of the noise. So "
                f"the estimate and interval of {listed(sorted(noises))} are about {1 - share:.0%} too low."
            )


def _coverage(count: float, freedom: float) -> float:
    """Of a 95 % profile interval. It is exact for a linear model with one standard deviation."""
    from scipy.special import stdtr

    return float(2 * stdtr(freedom, math.sqrt(freedom * math.expm1(2 * RISE_95 / count))) - 1)


def _observed_by(found: Uncertainty, groups: Sequence[NoiseGroup]) -> str:
    codes = np.unique(np.concatenate([found.comparison.observable[each.rows] for each in groups]))
    return listed([found.comparison.names[k] for k in codes])


def _about_undetermined_noise(
    found: Uncertainty, intervals: Sequence[Interval], said: Sequence[str]
) -> Iterator[str]:
    if groups := [each for each in found.noise_groups if each.is_undetermined]:
        names = [each.name for each in intervals if each.lacks_noise]
        observed, effect = (
            _observed_by(found, groups),
            f"leaves {listed(names)} open, and the bands too narrow.",
        )
        noises = [intervals[k].name for each in groups for k in each.parameters]
        if all(any(LOST_NOISE.format(name) in text for text in said) for name in noises):
            yield f"The unknown noise of {observed} {effect}"
        else:
            yield (
                f"The model can meet the measurements of {observed} exactly, so they cannot tell their own "
                f"noise as well. That {effect} Give the noise, or measure more."
            )


def _about_scarce_noise(found: Uncertainty) -> Iterator[str]:
    """Many measurements of one observable do not make up for few of another, if those decide a parameter."""
    groups = [each for each in found.noise_groups if not each.is_undetermined and each.leverage > _DECISIVE]
    coverages = [_coverage(len(each.rows), each.freedom) for each in groups]
    if scarce := [each for each, share in zip(groups, coverages, strict=True) if share < _LEAST_COVERAGE]:
        yield (
            f"The noise of {_observed_by(found, scarce)} is estimated from few measurements. Intervals that "
            f"rest on them are too narrow: they may hold the truth only {min(coverages):.0%} of the time."
        )


def _trend(study: Study, comparison: Comparison) -> float:
    """The excess of neighbours with one sign, in standard deviations. Replicates are averaged first."""
    residuals, products = comparison.residuals, []
    for rows in series_of(study):
        signs = np.sign(
            np.bincount(np.unique(study.measurements.time[rows], return_inverse=True)[1], residuals[rows])
        )
        products.append(signs[1:] * signs[:-1])
    agreements = np.concatenate(products)
    return float(agreements.sum() / math.sqrt(max(int(np.count_nonzero(agreements)), 1)))


def about_optimum(found: Uncertainty, result: Result | None) -> Iterator[str]:
    if found.best.value < found.start.value:
        but = ", but for the search's own warnings" if result and result.warnings else ""
        yield (
            f"The analysis found a better optimum, {found.best.value:.8g} in the place of "
            f"{found.start.value:.8g}. All that is shown or exported is for the better one{but}."
        )


def about_parameters(intervals: Sequence[Interval], found: Uncertainty, said: Sequence[str]) -> Iterator[str]:
    """The verdicts, with their reasons unless the warnings in `said` have given those."""
    explained = _named_in(said, cautions.ON_RIDGE, cautions.WITHOUT_EFFECT, cautions.ON_PLATEAU)

    def not_identifiable(indices: Sequence[int], reason: str, gist: str = "") -> str:
        names = [intervals[k].name for k in indices]
        return f"Not identifiable: {listed(names)}. {gist if explained.issuperset(names) else reason}".strip()

    lost = {
        k for k, each in enumerate(intervals) if each.verdict == "not identifiable" and not each.lacks_noise
    }
    groups = [[k for k in group if k in lost] for group in found.best.information.redundant]
    groups = [group for group in groups if len(group) > 1]
    lost.difference_update(*groups)
    for group in groups:
        yield not_identifiable(
            group,
            "A change in one is undone by the others, so the data determine only a combination of them. "
            "Fix one, or measure more.",
            "Report only a combination of them, as a derived quantity.",
        )
    for is_open, reason in (
        (True, "Within the bounds, the data give neither limit."),
        (False, "Other parameters can make up for a change."),
    ):
        if indices := [k for k in sorted(lost) if all(intervals[k].is_open) == is_open]:
            yield not_identifiable(indices, reason)
    if names := [each.name for each in intervals if each.has_jump]:
        yield (
            f"The profile of {listed(names)} has a jump. Unless the model itself jumps there, the refits "
            "failed, and the interval may be far too narrow."
        )
    if names := [each.name for each in intervals if len(each.pieces) > 1 and not each.has_jump]:
        yield (
            f"Separate ranges of {listed(names)} fit the data, and the values between them do not. "
            "Only other knowledge, given as bounds or priors, or other measurements can choose."
        )
    for side in ("lower", "upper"):
        if names := [each.name for each in intervals if each.verdict == f"no {side} limit"]:
            yield f"Not identifiable on one side: {listed(names)}. The data give no {side} limit."
    doubtful = [each for each in intervals if each.verdict == "doubtful"]
    if names := [each.name for each in doubtful if not (each.lacks_noise or each.has_jump)]:
        yield (
            f"Perhaps not identifiable: {listed(names)}. By the Fisher information, the interval reaches a "
            "bound. A profile would tell."
        )
    if names := [
        each.name
        for each in intervals
        if each.verdict != "fixed" and math.isnan(each.lower) | math.isnan(each.upper)
    ]:
        yield f"Simulations or refits failed, so there is no whole interval for {listed(names)}."
    strengths = np.nan_to_num(np.abs(np.triu(found.correlations, 1)))
    pairs = sorted(np.argwhere(strengths > _STRONG_CORRELATION).tolist(), key=lambda pair: -strengths[*pair])
    pairs = [pair for pair in pairs if any(intervals[k].verdict != "not identifiable" for k in pair)]
    if pairs:
        names = [f"{intervals[i].name} with {intervals[j].name}" for i, j in pairs]
        more = f", and {len(names) - 4} more pairs" if len(names) > 4 else ""
        yield f"Correlated beyond {_STRONG_CORRELATION}: {', '.join(names[:4])}{more}."


def about_limits(intervals: Sequence[Interval]) -> Iterator[str]:
    """Where bounds do what seems to be the work of the data."""
    ended = [each for each in intervals if each.verdict != "not identifiable"]
    for side in ("lower", "upper"):
        if names := [each.name for each in ended if side in each.cut_by and each.scale != "derived"]:
            yield (
                f"The {side} bound, not the data, ends the interval of {listed(names)}. The profile has not "
                "levelled off there, so a wider bound may show a limit."
            )
    if names := [each.name for each in ended if each.cut_by and each.scale == "derived"]:
        yield (
            f"The interval of {listed(names)} has an end that the data do not give: the formula goes no "
            "further within the parameters' bounds."
        )
    if limited := [each for each in ended if each.limited_by]:
        causes = list({name: 0 for each in limited for name in each.limited_by})
        yield (
            f"The bounds of {listed(causes)}, not the data alone, end the interval of "
            f"{listed([each.name for each in limited])}."
        )


def about_effort(found: Uncertainty, samples_wanted: int, *, has_draws: bool) -> Iterator[str]:
    if late := sum(any(each.end is None for each in walks) for walks in found.walks.values()):
        yield (
            f"The time limit left {late} of {len(found.walks)} profiles unfinished. Their intervals "
            "come from the Fisher information, which can be far off. Raise max_time (--max-time)."
        )
    if (drawn := len(found.samples) + found.failed_samples) < samples_wanted:
        effect = ", too few for bands" if drawn < LEAST_SAMPLES else ""
        effect = ", so the bands come from the Fisher information" if has_draws else effect
        yield f"The time limit allowed {drawn} of {samples_wanted} bootstrap samples{effect}."
    elif 0 < samples_wanted < LEAST_SAMPLES:
        yield f"Bands and bootstrap intervals need at least {LEAST_SAMPLES} samples."
    if found.failed_samples:
        yield f"{found.failed_samples} of {drawn} bootstrap fits failed, and are left out."
