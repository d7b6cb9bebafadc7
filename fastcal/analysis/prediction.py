"""Predictions with bands, as a table."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastcal.analysis.bands import LEAST_SAMPLES, Ensemble, bands_of
from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.scenario import read_scenario
from fastcal.model.study import Study
from fastcal.problems.calibration import CalibrationProblem, study_of
from fastcal.problems.prediction import Changes, Names, prediction_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_ROWS = 200_000  # each is kept for every bootstrap fit


@dataclass(frozen=True)
class Request:
    """The arguments of `predict`, checked before an analysis is waited for."""

    scenario: Study
    plot: Path | Figure | None
    shows_data: bool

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
        scenario = read_scenario(study_of(problem), times, variables, changes, condition)
        if (count := len(scenario.measurements.time)) > MOST_ROWS:
            raise InputError(
                f"This prediction has {count:,} rows, and bands are supported for {MOST_ROWS:,}. Ask for "
                "fewer times, variables or conditions."
            )
        if plot is None:
            return cls(scenario, None, shows_data=False)
        from fastcal.analysis.plots.output import checked_target

        return cls(scenario, checked_target(plot), shows_data=not changes)


def predict(problem: CalibrationProblem, ensemble: Ensemble, request: Request) -> pd.DataFrame:
    scenario = request.scenario
    if len(ensemble.samples) < LEAST_SAMPLES:
        warnings.warn(
            f"The prediction has no bands: they need {LEAST_SAMPLES} bootstrap fits, and the analysis has "
            f"{len(ensemble.samples)}. Raise bootstrap, or max_time.",
            FastcalWarning,
            stacklevel=3,
        )
    bands = bands_of(problem, ensemble, scenario)
    if request.plot is not None:
        from fastcal.analysis.plots.output import draw
        from fastcal.analysis.plots.predictions import PredictionPlot

        draw(
            PredictionPlot(scenario, bands, study_of(problem) if request.shows_data else None).panels(),
            request.plot,
        )
    nothing = np.full((2, len(bands.values)), np.nan)
    lower, upper = nothing if bands.confidence is None else bands.confidence
    least, most = nothing if bands.prediction is None else bands.prediction
    return prediction_table(
        scenario,
        simulation=bands.values,
        lower=lower,
        upper=upper,
        prediction_lower=least,
        prediction_upper=most,
    )
