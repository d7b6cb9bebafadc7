"""The analysis of a calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcal.analysis import export, findings
from fastcal.analysis.base import Assessment, Plot, picked
from fastcal.analysis.curves import Curve, trace
from fastcal.analysis.intervals import Interval, intervals_of
from fastcal.analysis.uncertainty import Effort, quantify
from fastcal.markup import number_text
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, study_of
from fastcal.problems.origin import origin_of
from fastcal.run.reader import StoredRun
from fastcal.run.result import Result

if TYPE_CHECKING:
    from fastcal.analysis.plots.style import Panel

# In the log-likelihood, no test can tell values this close apart.
_SAME_OPTIMUM = 0.01
_FIELDS = (
    "estimate", "lower", "upper", "method", "verdict", "at_bound", "standard_error",
    "bootstrap_lower", "bootstrap_upper", "lower_bound", "upper_bound", "scale",
)  # fmt: skip


class CalibrationAssessment(Assessment):
    def __init__(
        self,
        problem: CalibrationProblem,
        x: Floats,
        effort: Effort,
        result: Result | None,
        run: StoredRun | None,
        known: Floats | None,
    ) -> None:
        self.problem, self.study = problem, study_of(problem)
        self.found = found = quantify(problem, x, effort, known)
        self.intervals = intervals = intervals_of(problem, found)
        best, study, comparison = found.best, self.study, found.comparison
        parameters = {each.name: each.estimate for each in intervals}
        super().__init__(best.x, best.value, parameters, result, run, origin_of(problem), _SAME_OPTIMUM)

        free = sum(each.verdict != "fixed" for each in intervals)
        self.nllh: float = problem.nllh(best.x)
        self.chi2: float = problem.chi2(best.x)
        self.aic = 2 * self.nllh + 2 * free
        self.bic = 2 * self.nllh + free * math.log(len(comparison.measured))
        expected = findings.noise_parameters(study) if comparison.is_exact() else ()
        self.warnings = [
            *findings.about_optimum(found),
            *self.warnings,
            *findings.about_fit(study, comparison, free),
            *findings.about_parameters(intervals, found),
            *findings.about_bounds(
                {each.name: each.at_bound for each in intervals if each.name not in expected}
            ),
            *findings.about_effort(found, effort.bootstrap),
        ]

    @cached_property
    def curves(self) -> list[Curve]:
        return trace(self.problem, self.x, self.found.samples)

    def profile(self, index: int) -> tuple[Floats, Floats]:
        points = self.found.profiles[index].points
        values = self.problem.to_linear([point.x for point in points])[:, index]
        return values, np.array([point.value for point in points]) - self.value

    def summary(self) -> str:
        return f"AIC {self.aic:.6g}, BIC {self.bic:.6g}. {super().summary() if self.result else ''}".strip()

    def columns(self) -> dict[str, list[Any]]:
        rows = [vars(each) for each in self.intervals]
        columns = {name: [row[name] for row in rows] for name in _FIELDS}
        return {"parameter": list(self.parameters)} | columns

    def table(self) -> tuple[list[str], list[list[str]], str]:
        rows = [[each.name, shown(each.estimate, each), ends(each), remark(each)] for each in self.intervals]
        return ["parameter", "estimate", "95 % interval", ""], rows, "<>><"

    def files(self) -> dict[str, str]:
        return export.model_files(self.problem, self.x)

    def record(self) -> dict[str, Any]:
        return super().record() | {"nllh": self.nllh, "chi2": self.chi2, "aic": self.aic, "bic": self.bic}

    def plots(self) -> dict[str, Plot]:
        from fastcal.analysis.plots.fit import FitPlot

        study = self.study
        fit = FitPlot(study, self.found.comparison, findings.has_given_noise(study))

        def fit_panels(names: Sequence[str] | None) -> list[Panel]:
            chosen = picked(names, list({curve.observable: 0 for curve in self.curves}), "plotted observable")
            return fit.panels([curve for curve in self.curves if curve.observable in chosen])

        plots: dict[str, Plot] = {
            "fit": fit_panels,
            "residuals": lambda _: fit.residual_panels("residual / noise"),
        }
        if self.profiled:
            plots["profiles"] = self._profile_panels
        if len(self.correlated) > 1:
            plots["correlations"] = self.correlation_panels
        return plots | super().plots()

    @property
    def profiled(self) -> dict[str, int]:
        return {self.intervals[k].name: k for k, each in self.found.profiles.items() if len(each.points) > 1}

    @property
    def correlated(self) -> list[str]:
        known = np.isfinite(np.diag(self.found.information.correlations))
        return [self.intervals[k].name for k in np.flatnonzero(known)]

    def _profile_panels(self, names: Sequence[str] | None) -> list[Panel]:
        from fastcal.analysis.plots.parameters import profile_panel

        indices = map(self.profiled.__getitem__, picked(names, list(self.profiled), "profile of"))
        return [profile_panel(self.intervals[k], *self.profile(k)) for k in indices]

    def correlation_panels(self, names: Sequence[str] | None) -> list[Panel]:
        from fastcal.analysis.plots.parameters import correlation_panel

        chosen = picked(names or self.correlated, list(self.parameters), "estimated parameter")
        return [correlation_panel(chosen, self.correlations_of(chosen))]

    def correlations_of(self, names: Sequence[str]) -> Floats:
        places = {name: k for k, name in enumerate(self.parameters)}
        indices = [places[name] for name in names]
        return self.found.information.correlations[np.ix_(indices, indices)]


def shown(value: float, interval: Interval) -> str:
    """With enough digits to tell the ends of the interval apart."""
    width, digits = interval.upper - interval.lower, 4
    if width > 0 and interval.estimate:
        digits = min(max(2 + math.ceil(math.log10(abs(interval.estimate)) - math.log10(width)), digits), 10)
    return number_text(value, digits)


def ends(interval: Interval) -> str:
    """An end that only a bound sets is in brackets, and a star marks the Fisher information's interval."""
    if interval.verdict == "fixed":
        return ""
    pairs = (interval.lower, interval.lower_bound), (interval.upper, interval.upper_bound)
    texts = (shown(end, interval) for end, _ in pairs)
    span = " to ".join(
        "?" if math.isnan(end) else f"[{text}]" if end == bound else text
        for text, (end, bound) in zip(texts, pairs, strict=True)
    )
    return span + " *" * (interval.method == "Fisher")


def remark(interval: Interval) -> str:
    parts = [
        "" if interval.verdict == "identifiable" else interval.verdict,
        interval.at_bound and f"at {interval.at_bound} bound",
    ]
    return ", ".join(filter(None, parts))
