"""Predictions with bands, as a table and a plot."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastcal.analysis.bands import LEAST_SAMPLES, Bands, Ensemble, bands_of
from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.scenario import read_scenario
from fastcal.model.study import Study
from fastcal.problems.calibration import CalibrationProblem, study_of
from fastcal.problems.prediction import Changes, Names, prediction_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_ROWS = 200_000  # each is kept for every bootstrap fit
_MOST_TIMES_NAMED = 4


@dataclass(frozen=True)
class Request:
    """The arguments of `predict`, checked before an analysis is waited for."""

    scenario: Study
    changes: Changes
    plot: Path | Figure | None = None
    drawn: Study | None = None
    """The scenario at the times of a smooth curve."""

    @classmethod
    def of(
        cls,
        problem: CalibrationProblem,
        times: ArrayLike | None,
        variables: Names,
        changes: Changes,
        condition: Names,
        plot: object,
    ) -> Request:
        study = study_of(problem)
        scenario = read_scenario(study, times, variables, changes, condition)
        if (count := len(scenario.measurements.time)) > MOST_ROWS:
            raise InputError(
                f"This prediction has {count:,} rows, and bands are supported for {MOST_ROWS:,}. Ask for "
                "fewer times, variables or conditions."
            )
        if plot is None:
            return cls(scenario, changes)
        from fastcal.analysis.plots.output import checked_target

        # The names are taken from the scenario, since those given may have been iterators.
        names = [each.name for each in scenario.observables] if variables is not None else None
        used = dict.fromkeys(scenario.measurements.experiment.tolist())
        where = [scenario.experiments[e].name for e in used]
        with warnings.catch_warnings(action="ignore"):
            drawn = read_scenario(study, times, names, changes, where, to_draw=True)
        fits = times is not None and len(drawn.measurements.time) <= MOST_ROWS
        return cls(scenario, changes, checked_target(plot), drawn if fits else None)


def predict(problem: CalibrationProblem, ensemble: Ensemble, request: Request) -> pd.DataFrame:
    if len(ensemble.samples) < LEAST_SAMPLES:
        warnings.warn(
            f"The prediction has no bands: they need {LEAST_SAMPLES} bootstrap fits, and the analysis has "
            f"{len(ensemble.samples)}. Raise bootstrap, or max_time.",
            FastcalWarning,
            stacklevel=3,
        )
    bands = bands_of(problem, ensemble, request.scenario)
    if request.plot is not None:
        from fastcal.analysis.plots.output import draw
        from fastcal.analysis.plots.predictions import PredictionPlot

        drawn = request.drawn or request.scenario
        curves = bands if request.drawn is None else bands_of(problem, ensemble, drawn)
        plot = PredictionPlot(drawn, curves, None if request.changes else study_of(problem))
        draw(plot.panels(), request.plot, _caption(request, curves))
    nothing = np.full((2, len(bands.values)), np.nan)
    lower, upper = nothing if bands.confidence is None else bands.confidence
    least, most = nothing if bands.prediction is None else bands.prediction
    return prediction_table(
        request.scenario,
        simulation=bands.values,
        lower=lower,
        upper=upper,
        prediction_lower=least,
        prediction_upper=most,
    )


def _caption(request: Request, bands: Bands) -> str:
    scenario, parts = request.scenario, []
    used = np.unique(scenario.measurements.experiment)
    if len(used) == 1 < len(scenario.experiments):
        parts.append(f"Condition {scenario.experiments[used[0]].name}.")
    if request.changes:
        changes = "; ".join(f"{name} = {_described(value)}" for name, value in request.changes.items())
        parts.append(f"Set: {changes}.")
    if bands.prediction is not None and np.isfinite(bands.prediction).any():
        parts.append("Dark band: the true curve; light band: a new measurement (95 %).")
    elif bands.confidence is not None:
        parts.append("The band holds the true curve with 95 % confidence.")
    return " ".join(parts)


def _described(value: float | str | Mapping[float, float | str]) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float | np.number | Real):
        return f"{float(value):.6g}"
    steps = [f"{_described(each)} at {time:.6g}" for time, each in sorted(value.items())]
    if len(steps) > _MOST_TIMES_NAMED:
        steps[2:-1] = ["..."]
    return ", ".join(steps) or "none"
