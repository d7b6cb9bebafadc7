"""Sorts a study's measurements into curves, and chooses the times at which to draw those."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fastcal.model.expression import symbol_names
from fastcal.model.periods import just_after
from fastcal.model.study import PRE_EQUILIBRATION, Experiment, Study

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

_POINTS = 30_000  # of all curves that are drawn together; their jumps may take five times as many
_LEAST_STEPS, _MOST_STEPS = 10, 100


def start_of(experiment: Experiment) -> float:
    if experiment.protocol is not None:
        return experiment.protocol.start
    return next(period.start for period in experiment.periods if period.start != PRE_EQUILIBRATION)


def jumps_of(experiment: Experiment) -> Floats:
    """The times after the start at which a dose is given or a value is changed."""
    start = start_of(experiment)
    return np.array([period.start for period in experiment.periods if period.start > start])


def kinds_of(study: Study) -> Rows:
    """A number for each measurement. Those with one number observe one formula, whatever their noise."""
    measurements = study.measurements
    index: dict[object, int] = {}
    formulas, matters = [], np.zeros((len(study.observables), measurements.placeholders.shape[1]))
    for k, each in enumerate(study.observables):
        formulas.append(index.setdefault((each.name, each.formula), len(index)))
        names = symbol_names([each.formula])
        matters[k, : len(each.placeholders)] = [name in names for name in each.placeholders]
    numbers = measurements.placeholders * matters[measurements.observable]
    keys = np.column_stack([np.array(formulas)[measurements.observable], numbers])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def series_of(study: Study) -> list[Rows]:
    """The measurements that lie on one curve, each by increasing time. Those of steady states are apart.

    Curves come in the order of the table.
    """
    measurements = study.measurements
    keys = np.column_stack([measurements.experiment, kinds_of(study), np.isinf(measurements.time)])
    curve = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((measurements.time, curve))
    return sorted(np.split(order, np.flatnonzero(np.diff(curve[order])) + 1), key=lambda rows: rows.min())


def nearest(times: Floats, wanted: Floats) -> Rows:
    """For each wanted time, the index of the nearest of the increasing `times`. inf is nearest to inf."""
    places = np.searchsorted((times[:-1] + times[1:]) / 2, wanted)
    return np.where(np.isinf(wanted), len(times) - 1, places)


def drawing_times(experiment: Experiment, measured: Floats, first: float, last: float, curves: int) -> Floats:
    """Even steps from `first` to `last`, and as many that follow the measurements and the jumps.

    The more `curves` are drawn together, the fewer times each gets.
    """
    steps = min(max(_POINTS // (2 * curves), _LEAST_STEPS), _MOST_STEPS)
    jumps = jumps_of(experiment)
    jumps = jumps[(first < jumps) & (jumps <= last)][: max(_POINTS // curves, _LEAST_STEPS)]
    # A period's own start belongs to it, so the time before shows the other side of the jump.
    before = np.array([-just_after(-time) for time in jumps.tolist()])
    knots = np.unique([first, last, *measured[(first <= measured) & (measured <= last)], *before])
    if (gaps := len(knots) - 1) == 0:
        return knots
    # A dose's rise is quick, so each gap gets some steps.
    places = np.linspace(0, gaps, 1 + (max(steps // gaps, 4 * bool(len(jumps))) * gaps or steps))
    following = np.interp(places, np.arange(len(knots)), knots)
    even = np.linspace(first, last, steps + 1)
    even = even[np.abs(even - following[nearest(following, even)]) > (last - first) / steps / 4]
    return np.unique(np.concatenate([following, even, knots, jumps]))
