"""What `Result.plot` draws: the fit as it stands, without the wait for an analysis."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from fastcal.analysis import findings, network_plots
from fastcal.analysis.bands import Ensemble
from fastcal.analysis.curves import trace
from fastcal.analysis.plots.fit import FitPlot
from fastcal.analysis.plots.search import convergence_panel
from fastcal.analysis.plots.style import page_of
from fastcal.analysis.residuals import compare
from fastcal.errors import InputError
from fastcal.problems.calibration import CalibrationProblem, study_of
from fastcal.problems.network import NetworkProblem
from fastcal.problems.points import as_point
from fastcal.run.result import Result


def plot_result(result: Result, problem: object, names: Sequence[str] | None) -> Figure:
    if isinstance(problem, CalibrationProblem):
        x, study = as_point(problem, result), study_of(problem)
        plot = FitPlot(study, compare(problem, x), findings.has_given_noise(study))
        return page_of(plot.panels(trace(problem, Ensemble.of_point(x)), names))
    if names is not None:
        raise InputError("Only the plot of a calibration takes names.")
    if isinstance(problem, NetworkProblem):
        return page_of([network_plots.fit_panel(problem, result)])
    if not result.history:
        raise InputError("The run has found no point, so there is nothing to plot.")
    return page_of([convergence_panel(result, 1e-9 * abs(result.value) or 1e-30)])
