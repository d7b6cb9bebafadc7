"""The fitted model between the measurements, in time and in dose, with bands around it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fastcal.analysis.bands import Bands, Ensemble, bands_of
from fastcal.analysis.titrations import Titration, titrations_of
from fastcal.errors import SolveError
from fastcal.model.series import Rows, drawing_times, nearest, series_of, start_of
from fastcal.model.study import Study
from fastcal.problems.base import Floats
from fastcal.problems.calibration import CalibrationProblem, study_of

MOST_CURVES = 1000


@dataclass(frozen=True)
class Response:
    """The model along the doses of a titration."""

    titration: Titration
    bands: Bands
    """At each of the titration's `grid`."""


@dataclass(frozen=True)
class Curve:
    """One observable in one experiment. Values are on the linear scale."""

    observable: str
    experiment: int
    rows: Rows
    """Its measurements."""
    times: Floats
    values: Floats
    confidence: Floats | None
    """The lower and upper ends of the band that holds the true curve."""
    prediction: Floats | None
    """Those of the band that holds a new measurement."""
    response: Response | None
    """If it is a single time, and one of several that differ only in a dose."""


def trace(problem: CalibrationProblem, ensemble: Ensemble) -> list[Curve]:
    """The first MOST_CURVES curves."""
    study = study_of(problem)
    series = series_of(study)[:MOST_CURVES]
    if titrations := titrations_of(study, series):
        # The model may have no solution between the doses. Then these are drawn as single values.
        with suppress(SolveError):
            return _trace(problem, ensemble, series, titrations)
    return _trace(problem, ensemble, series, [])


def _trace(
    problem: CalibrationProblem, ensemble: Ensemble, series: list[Rows], titrations: list[Titration]
) -> list[Curve]:
    study = study_of(problem)
    measurements, experiments = study.measurements, list(study.experiments)
    times = [_grid(study, rows, len(series)) for rows in series]
    # Each new value takes its overrides and its noise from the nearest measurement.
    like = [rows[nearest(measurements.time[rows], grid)] for rows, grid in zip(series, times, strict=True)]
    where = [measurements.experiment[rows] for rows in like]
    for each in titrations:
        like.append(each.rows[nearest(each.doses, each.grid)])
        times.append(measurements.time[like[-1]])
        where.append(np.arange(len(experiments), len(experiments) + len(each.grid), dtype=np.int32))
        experiments += each.experiments
    rows_drawn = replace(
        measurements.take(np.concatenate(like)), experiment=np.concatenate(where), time=np.concatenate(times)
    )
    found = bands_of(
        problem, ensemble, replace(study, experiments=tuple(experiments), measurements=rows_drawn)
    )
    ends = np.cumsum([len(each) for each in like]).tolist()
    parts = [found.take(slice(first, end)) for first, end in zip([0, *ends], ends, strict=False)]

    responses: dict[int, Response] = {}
    for each, part in zip(titrations, parts[len(series) :], strict=True):
        responses |= dict.fromkeys(each.rows.tolist(), Response(each, part))
    return [
        Curve(
            study.observables[measurements.observable[rows[0]]].name,
            int(measurements.experiment[rows[0]]),
            rows,
            grid,
            part.values,
            part.confidence,
            part.prediction,
            responses.get(int(rows[0])) if len(grid) == 1 else None,
        )
        for rows, grid, part in zip(series, times, parts, strict=False)
    ]


def _grid(study: Study, rows: Rows, curves: int) -> Floats:
    times = np.unique(study.measurements.time[rows])
    if len(times) == 1:
        return times
    experiment = study.experiments[study.measurements.experiment[rows[0]]]
    first = min(start_of(experiment), times[0])
    if experiment.protocol is None and any(period.start > first for period in experiment.periods):
        first = times[0]  # what is observed may be undefined in an earlier period
    return drawing_times(experiment, times, first, times[-1], curves)
