"""What a report says of a calibration."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from fastcal import markup
from fastcal.analysis.bands import LEAST_SAMPLES
from fastcal.analysis.base import Plot
from fastcal.analysis.calibration import CalibrationAssessment
from fastcal.analysis.curves import MOST_CURVES
from fastcal.analysis.intervals import Interval
from fastcal.analysis.notation import pieces, remark, shown
from fastcal.analysis.plots.states import MOST_CONDITIONS, MOST_STATES, state_panels, unmeasured
from fastcal.analysis.report.parts import Content, Section, counted, full_width, gallery, note, table
from fastcal.errors import FastcalError
from fastcal.markup import Html, tag
from fastcal.model.comparison import Comparison
from fastcal.model.study import to_scale
from fastcal.problems.points import family_of

_MOST_CORRELATED = 40
_MOST_ALTERNATIVES = 8
_MOST_UNFOLDED = 20  # conditions of one parameter; the rows of more would bury the rest of the page
# A panel takes a tenth of a second and up to 200 kB. Of more subjects than the first, the second are drawn.
_MANY_SUBJECTS, _SAMPLE = 60, 12


def content_of(assessment: CalibrationAssessment) -> Content:
    study, comparison, plots = assessment.study, assessment.found.comparison, assessment.plots()
    free = [each for each in assessment.intervals if each.verdict != "fixed" and each.scale != "derived"]
    size = (
        f"{counted(len(free), 'parameter')} fitted to {counted(len(comparison.measured), 'measurement')} of "
        f"{counted(len(comparison.names), 'observable')} in {counted(len(study.experiments), 'condition')}"
    )
    has_priors = any(parameter.prior is not None for parameter in study.parameters)
    is_profiled = all(each.method == "profile" for each in free)
    tiles = explained_tile(comparison) | {
        (
            "Identifiable" if is_profiled else "Seem identifiable"
        ): f"{sum(each.verdict == 'identifiable' for each in free)} of {len(free)}",
        "Negative log-likelihood": f"{assessment.nllh:.7g}",
        **({"With the priors": f"{assessment.value:.7g}"} if has_priors else {}),
        "AIC": f"{assessment.aic:.6g}",
        "BIC": f"{assessment.bic:.6g}",
    }
    residuals = (
        "Where the model and its noise are right, 95 % of these lie between -2 and 2, without a pattern."
    )
    sections = [
        Section("Estimates", _estimates(assessment, has_priors)),
        *_alternatives(assessment),
        Section("Fit", _fit(assessment, plots["fit"])),
        Section("Residuals", [note(residuals), gallery(plots["residuals"](None)), errors_table(comparison)]),
    ]
    if "states" in plots:
        sections.append(Section("Unmeasured states", _states(assessment)))
    if "profiles" in plots:
        sections.append(Section("Profiles", _profiles(assessment, plots["profiles"])))
    if "correlations" in plots:
        sections.append(Section("Correlations", _correlations(assessment)))
    return Content("Calibration", size, tiles, sections)


def explained_tile(comparison: Comparison) -> dict[str, str]:
    shares = comparison.explained()
    if not len(shares := shares[~np.isnan(shares)]):
        return {}
    return {"R²" if len(shares) == 1 else "R², median observable": f"{np.median(shares):z.3f}"}


def errors_table(comparison: Comparison) -> Html:
    columns = comparison.names, comparison.counts().tolist(), comparison.errors(), comparison.explained()
    rows = [
        [name, f"{count:,}", f"{error:.3g}", "" if math.isnan(share) else f"{share:z.3f}"]
        for name, count, error, share in zip(*columns, strict=True)
    ]
    return table(["observable", "points", "RMS error", "R²"], rows, "<>>>")


def _estimates(assessment: CalibrationAssessment, has_priors: bool) -> list[Html]:
    intervals = assessment.intervals
    count = 5 + any(not math.isnan(each.bootstrap_lower) for each in intervals)
    headings = ["parameter", "estimate", "95 % interval", "within its bounds", "standard error", "bootstrap"]
    methods = {each.method for each in intervals}
    profile = f"profile {'posterior' if has_priors else 'likelihood'}"
    if "profile" not in methods:
        text = "Intervals (*) and standard errors come from the Fisher information. Wide ones can be far off."
    elif "Fisher" in methods:
        text = f"Intervals come from the {profile}. Standard errors, and the intervals marked *, come from "
        text += "the Fisher information."
    else:
        text = f"Intervals come from the {profile}, and standard errors from the Fisher information."
    if any(any(each.is_open) and each.verdict != "fixed" for each in intervals):
        text += " An end in brackets is set by the bounds, not by the data."
    if any(each.contradicted for each in intervals):
        text += " The 95 % interval contradicts what is marked †, so do not report that."

    def table_of(own: Sequence[Interval]) -> Html:
        return table(headings[:count], (_row(each)[:count] for each in own), "<>><>>"[:count], "estimates")

    families: defaultdict[str, list[Interval]] = defaultdict(list)
    for each in intervals:
        families[family_of(each.name)].append(each)
    folded = {name: own for name, own in families.items() if len(own) > _MOST_UNFOLDED}
    unfolded = [each for each in intervals if family_of(each.name) not in folded]
    return [
        note(text),
        *([table_of(unfolded)] if unfolded else []),
        *(
            tag("details", tag("summary", _overview(name, own)), table_of(own))
            for name, own in folded.items()
        ),
    ]


def _overview(name: str, intervals: Sequence[Interval]) -> str:
    least, median, most = (
        markup.number_text(each, 3)
        for each in np.quantile([each.estimate for each in intervals], [0, 0.5, 1], method="nearest")
    )
    unsure = sum(each.verdict not in ("identifiable", "fixed") for each in intervals)
    text = f"{name} in {len(intervals):,} conditions: from {least} to {most}, with the median {median}"
    return text + (
        f"; {unsure:,} are not well determined" if unsure > 1 else "; one is not well determined" * unsure
    )


def _row(interval: Interval) -> list[object]:
    def marked(text: str, name: str) -> object:
        if interval.verdict == "fixed":
            return ""
        return tag("span", f"{text} †", class_="off") if name in interval.contradicted else text

    error, ends = interval.standard_error, (interval.bootstrap_lower, interval.bootstrap_upper)
    return [
        markup.joined(
            [interval.name, " (derived)" * (interval.scale == "derived"), tag("small", remark(interval))]
        ),
        shown(interval.estimate, interval),
        markup.joined(tag("div", "or " * (k > 0) + text) for k, text in enumerate(pieces(interval))),
        _range(interval),
        marked("" if math.isnan(error) else markup.number_text(error, 2), "standard_error"),
        marked(" to ".join(shown(end, interval) for end in ends), "bootstrap"),
    ]


def _range(interval: Interval) -> Html:
    if interval.scale == "derived":
        return Html("")
    numbers = interval.lower_bound, interval.upper_bound, interval.estimate, *np.ravel(interval.pieces)
    least, most, *inner = (to_scale(each, interval.scale) for each in numbers)
    if not 0 < most - least < math.inf or any(map(math.isnan, inner)):
        return Html("")
    middle, *ends = (100 * (each - least) / (most - least) for each in inner)
    if interval.scale == "lin" and not interval.is_open[0] and ends[-1] < 1:
        return Html("")  # orders of magnitude below its upper bound, it would seem to be on the lower one
    return tag(
        "span",
        *(
            tag("i", style=f"left:{low:.1f}%;width:{high - low:.1f}%")
            for low, high in zip(ends[::2], ends[1::2], strict=True)
        ),
        tag("b", style=f"left:{middle:.1f}%"),
        class_="range" if interval.verdict == "identifiable" else "range open",
        title=f"bounds {interval.lower_bound:.6g} to {interval.upper_bound:.6g}, {interval.scale} scale",
    )


def _alternatives(assessment: CalibrationAssessment) -> list[Section]:
    if not assessment.alternatives:
        return []
    text = (
        "The data cannot tell these optima from the best one: the objective is less than 1.92 higher. The "
        "intervals and bands take them in, but the lines and residuals below are those of the best."
    )
    if len(assessment.alternatives) > _MOST_ALTERNATIVES:
        text += f" These are the first {_MOST_ALTERNATIVES} of {len(assessment.alternatives)}."
    optima = assessment.found.optima[: 1 + _MOST_ALTERNATIVES]
    derived = assessment.found.quantities.derived
    columns = [[*assessment.problem.to_linear(x), *(each(x) for each in derived)] for x, _, _ in optima]
    rows = [
        [each.name, *(shown(value, each) for value in values)]
        for each, *values in zip(assessment.intervals, *columns, strict=True)
        if each.verdict != "fixed"
    ]
    rises = ["objective above the best", *(f"{max(each.value - assessment.value, 0):.2f}" for each in optima)]
    headings = ["", "best", *(f"alternative {k}" for k in range(1, len(optima)))]
    return [Section("Alternatives", [note(text), table(headings, [rises, *rows], "<" + ">" * len(optima))])]


def _has_many_subjects(assessment: CalibrationAssessment) -> bool:
    return max(Counter(map(family_of, assessment.parameters)).values(), default=0) > _MANY_SUBJECTS


def _fit(assessment: CalibrationAssessment, plot: Plot) -> list[Html]:
    text, names = _fit_note(assessment), None
    if _has_many_subjects(assessment):
        squares: defaultdict[int, list[float]] = defaultdict(list)
        for curve in assessment.curves:
            squares[curve.experiment] += (assessment.found.comparison.residuals[curve.rows] ** 2).tolist()
        ranked = sorted(squares, key=lambda e: sum(squares[e]) / len(squares[e]))
        places = np.unique(np.linspace(0, len(ranked) - 1, _SAMPLE).astype(int))
        names = [assessment.study.experiments[ranked[k]].name for k in places]
        text += (
            f" These {len(names)} of {len(ranked):,} conditions range evenly from the best fit, {names[0]}, "
            f"to the worst, {names[-1]}. Analysis.plot draws any."
        )
    return [note(text), full_width(plot(names))]


def _profiles(assessment: CalibrationAssessment, plot: Plot) -> list[Html]:
    text = (
        "How far the objective rises when one parameter is held and all others are fitted again. "
        "The interval is where it stays below the dashed line."
    )
    profiled = assessment.profiled
    own = [name for name in profiled if family_of(name) != name]
    if not _has_many_subjects(assessment) or len(own) <= _SAMPLE:
        return [note(text), gallery(plot(None))]
    own.sort(key=lambda name: assessment.intervals[profiled[name]].verdict == "identifiable")
    text += (
        f" Of the {len(own):,} that belong to one condition, {_SAMPLE} are drawn, and first any that are not "
        "well determined. Analysis.plot draws any."
    )
    shared = [name for name in profiled if family_of(name) == name]
    return [note(text), gallery(plot(shared + own[:_SAMPLE]))]


def _fit_note(assessment: CalibrationAssessment) -> str:
    text = "Points are the measurements, and lines the fitted model."
    if any(curve.confidence is not None for curve in assessment.curves):
        source = f"{len(assessment.found.samples)} bootstrap fits"
        source = source if assessment.draws is None else "the Fisher information"
        text += (
            " The darker band holds the true curve with 95 % confidence, and the lighter one a new "
            f"measurement. They come from {source}{' and the profiles' * bool(assessment.profiled)}."
        )
    if sum(len(curve.rows) for curve in assessment.curves) < len(assessment.found.comparison.measured):
        text += f" Only the first {MOST_CURVES:,} curves are drawn."
    return text


def _states(assessment: CalibrationAssessment) -> list[Html]:
    study = assessment.study
    try:
        panels = state_panels(assessment.problem, assessment.ensemble, None)
    except FastcalError as error:
        return [note(f"They cannot be drawn. {error}")]
    text = "What the fit implies for the states that no observable shows on its own."
    if len(assessment.ensemble.samples) >= LEAST_SAMPLES:
        text += " A band holds the true curve with 95 % confidence."
    if len(unmeasured(study)) > MOST_STATES or len(study.experiments) > MOST_CONDITIONS:
        text += f" At most {MOST_STATES} states are drawn, in {MOST_CONDITIONS} of the conditions."
    return [note(text), gallery(panels)]


def _correlations(assessment: CalibrationAssessment) -> list[Html]:
    names, text = (
        assessment.correlated,
        "From the Fisher information at the best point, on the scales that were searched.",
    )
    if len(names) > _MOST_CORRELATED:
        strengths = np.abs(assessment.correlations_of(names) - np.eye(len(names))).max(axis=1)
        text += f" These are the {_MOST_CORRELATED} of {len(names)} parameters with the strongest ones."
        names = [names[k] for k in np.sort(np.argsort(-strengths)[:_MOST_CORRELATED])]
    return [note(text), gallery(assessment.correlation_panels(names))]
