"""The analysis of a calibration."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcal.analysis import export, findings
from fastcal.analysis.bands import Ensemble
from fastcal.analysis.base import Assessment, Plot, picked
from fastcal.analysis.curves import Curve, trace
from fastcal.analysis.ensemble import normal_draws, plausible_points
from fastcal.analysis.intervals import Interval, intervals_of, to_linear
from fastcal.analysis.leverage import noise_parameters
from fastcal.analysis.notation import ends, remark, shown
from fastcal.analysis.profiles import profile_curve
from fastcal.analysis.uncertainty import Effort, quantify
from fastcal.problems.base import Floats, diagnostics_of
from fastcal.problems.calibration import CalibrationProblem, compiled_of, study_of
from fastcal.problems.origin import origin_of
from fastcal.run.reader import StoredRun
from fastcal.run.result import Alternative, Result

if TYPE_CHECKING:
    from fastcal.analysis.plots.style import Panel

# In the log-likelihood, no test can tell values this close apart.
_SAME_OPTIMUM = 0.01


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
        self.problem, self.study, self._effort = problem, study_of(problem), effort
        others = [] if result is None else [each.x for each in result.alternatives]
        self.found = found = quantify(problem, x, effort, known, others)
        self.intervals = intervals = intervals_of(problem, found)
        """Of the parameters, and then of the derived quantities."""
        self.draws = normal_draws(problem, found, effort)
        """What stands in for the bootstrap's estimates in the bands, if anything."""
        best, comparison = found.best, found.comparison
        parameters = {each.name: each.estimate for each in intervals[: len(x)]}
        super().__init__(best.x, best.value, parameters, result, run, origin_of(problem), _SAME_OPTIMUM)

        defaults = vars(Effort())
        self.options = {
            name: _plain(value) for name, value in vars(effort).items() if value != defaults[name]
        }

        free = sum(each.verdict != "fixed" for each in intervals[: len(x)])
        self.nllh: float = problem.nllh(best.x)
        self.chi2: float = problem.chi2(best.x)
        self.aic = 2 * self.nllh + 2 * free
        self.bic = 2 * self.nllh + free * math.log(len(comparison.measured))
        # Why a noise has run to its bound is said in other words.
        exact = noise_parameters(self.study) if comparison.is_exact() else set()
        unexplained = [each for each in intervals if each.name not in exact and not each.lacks_noise]
        # A fit has made these checks too, but not of a point that was given, stored long ago, or bettered.
        checked = diagnostics.findings(best.x).warnings if (diagnostics := diagnostics_of(problem)) else ()
        said = [
            *findings.about_optimum(found, result),
            *self.warnings,
            *filter(None, [compiled_of(problem).check(best.x).warning]),
            *(checked or findings.about_observables(comparison)),
        ]
        warnings = [
            *said,
            *findings.about_fit(self.study, found, intervals, free, said),
            *findings.about_parameters(intervals, found, said),
            *findings.about_limits(unexplained),
            *findings.about_bounds({each.name: each.at_bound for each in unexplained}),
            *findings.about_effort(found, effort.bootstrap, has_draws=self.draws is not None),
        ]
        self.warnings = list(dict.fromkeys(warnings))

    @cached_property
    def ensemble(self) -> Ensemble:
        samples = self.found.samples if self.draws is None else self.draws
        return Ensemble.of(
            self.problem, self.x, samples, plausible_points(self.problem, self.found, self._effort)
        )

    @cached_property
    def curves(self) -> list[Curve]:
        return trace(self.problem, self.ensemble)

    @cached_property
    def alternatives(self) -> list[Alternative]:
        return [
            Alternative(value, dict(zip(self.parameters, self.problem.to_linear(x).tolist(), strict=True)), x)
            for x, value, _ in self.found.optima[1:]
        ]

    def profile(self, index: int) -> list[tuple[Floats, Floats]]:
        """A quantity's values and the objective's rise, for each stretch of its profile."""
        stretches = []
        for points in profile_curve(self.found.walks[index], len(self.found.optima)):
            values = self.found.quantities.values(index, [each.position for each in points])
            rises = np.array([each.value for each in points]) - self.value
            stretches.append((to_linear(self.problem, index, values), rises))
        return stretches

    def summary(self) -> str:
        return f"AIC {self.aic:.6g}, BIC {self.bic:.6g}. {super().summary() if self.result else ''}".strip()

    def columns(self) -> dict[str, list[Any]]:
        rows = list(map(_row, self.intervals))
        return {name: [row[name] for row in rows] for name in rows[0]} if rows else {"parameter": []}

    def table(self) -> tuple[list[str], list[list[str]], str]:
        rows = [[each.name, shown(each.estimate, each), ends(each), remark(each)] for each in self.intervals]
        return ["parameter", "estimate", "95 % interval", ""], rows, "<>><"

    def files(self) -> dict[str, str]:
        return export.model_files(self.problem, self.x)

    def record(self) -> dict[str, Any]:
        others = [{"value": each.value, "parameters": each.parameters} for each in self.alternatives]
        criteria = {"nllh": self.nllh, "chi2": self.chi2, "aic": self.aic, "bic": self.bic}
        return super().record() | criteria | {"alternatives": others}

    def plots(self) -> dict[str, Plot]:
        from fastcal.analysis.plots.fit import FitPlot
        from fastcal.analysis.plots.states import state_panels, unmeasured

        study = self.study
        fit = FitPlot(study, self.found.comparison, findings.has_given_noise(study))
        plots: dict[str, Plot] = {
            "fit": lambda names: fit.panels(self.curves, names),
            "residuals": lambda _: fit.residual_panels("residual / noise"),
        }
        if unmeasured(study):
            plots["states"] = lambda names: state_panels(self.problem, self.ensemble, names)
        if self.profiled:
            plots["profiles"] = self._profile_panels
        if len(self.correlated) > 1:
            plots["correlations"] = self.correlation_panels
        return plots | super().plots()

    @property
    def profiled(self) -> dict[str, int]:
        return {
            self.intervals[k].name: k
            for k, walks in self.found.walks.items()
            if any(each.fits for each in walks)
        }

    @property
    def correlated(self) -> list[str]:
        known = np.isfinite(np.diag(self.found.correlations))
        return [self.intervals[k].name for k in np.flatnonzero(known)]

    def _profile_panels(self, names: Sequence[str] | None) -> list[Panel]:
        from fastcal.analysis.plots.parameters import profile_panel

        indices = map(self.profiled.__getitem__, picked(names, list(self.profiled), "profile of"))
        return [profile_panel(self.intervals[k], self.profile(k)) for k in indices]

    def correlation_panels(self, names: Sequence[str] | None) -> list[Panel]:
        from fastcal.analysis.plots.parameters import correlation_panel

        chosen = picked(names or self.correlated, list(self.parameters), "estimated parameter")
        return [correlation_panel(chosen, self.correlations_of(chosen))]

    def correlations_of(self, names: Sequence[str]) -> Floats:
        places = {name: k for k, name in enumerate(self.parameters)}
        indices = [places[name] for name in names]
        return self.found.correlations[np.ix_(indices, indices)]


def _plain(option: object) -> object:
    if isinstance(option, Mapping):
        return dict(option)
    return list(option) if isinstance(option, tuple) else math.inf if option is None else option


def _row(interval: Interval) -> dict[str, object]:
    return {
        "parameter": interval.name,
        "estimate": interval.estimate,
        "lower": interval.lower,
        "upper": interval.upper,
        "method": interval.method,
        "verdict": interval.verdict,
        "at_bound": interval.at_bound,
        "standard_error": interval.standard_error,
        "bootstrap_lower": interval.bootstrap_lower,
        "bootstrap_upper": interval.bootstrap_upper,
        "lower_bound": interval.lower_bound,
        "upper_bound": interval.upper_bound,
        "scale": interval.scale,
        "pieces": list(interval.pieces),
        "contradicted": ", ".join(interval.contradicted),
    }
