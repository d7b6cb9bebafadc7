"""Predictions with their bands: for each variable, a few conditions side by side."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.bands import Bands
from fastcal.analysis.plots import marks, style
from fastcal.analysis.plots.style import BLUE, COLOURS, Panel
from fastcal.model.series import Rows, series_of
from fastcal.model.study import Observable, Study

_DEPTH = 1e6  # how far below its peak a log axis follows a curve


@dataclass(frozen=True)
class PredictionPlot:
    scenario: Study
    bands: Bands
    measured: Study | None = None
    """The fitted study, if the scenario changes nothing, so that its data belong beside the curves."""

    def panels(self) -> list[Panel]:
        by_name: defaultdict[str, list[Rows]] = defaultdict(list)
        for rows in series_of(self.scenario):
            by_name[self._observable(rows).name].append(rows)
        panels, time = [], self.scenario.measurements.time
        for curves in by_name.values():
            title = self._observable(curves[0]).label or self._observable(curves[0]).name
            courses = [rows for rows in curves if time[rows[0]] < time[rows[-1]]]
            for part in style.in_parts(courses, len(COLOURS)):
                lines = math.ceil(len(part) / 2) * self._has_names
                panels.append(Panel(title, partial(self._courses, part), height=2.7 + 0.17 * lines))
            singles = [rows[:1] for rows in curves if time[rows[0]] == time[rows[-1]]]
            for part in style.in_parts(singles, marks.MOST_CATEGORIES):
                panels.append(Panel(title, partial(self._singles, part), height=1.3 + 0.19 * len(part)))
        return panels

    @cached_property
    def _has_names(self) -> bool:
        return len(np.unique(self.scenario.measurements.experiment)) > 1

    def _observable(self, rows: Rows) -> Observable:
        return marks.observable_of(self.scenario, rows)

    def _courses(self, curves: Sequence[Rows], axes: Axes) -> None:
        scenario, observable = self.scenario, self._observable(curves[0])
        for rows, colour in zip(curves, COLOURS, strict=False):
            experiment = scenario.experiments[scenario.measurements.experiment[rows[0]]]
            times, own = scenario.measurements.time[rows], self.bands.take(rows)
            name = experiment.name * self._has_names
            marks.line(axes, times, own.values, (own.confidence, own.prediction), colour, name)
            marks.doses(axes, experiment, times[0], times[-1])
            if (study := self.measured) is not None:
                shown = style.thinned(self._data(study, rows), axes, style.MOST_MARKS // len(curves))
                marks.points(axes, study, shown, study.measurements.time[shown], (colour, "o"))
        axes.set(xlabel=marks.time_label(scenario), ylabel=marks.value_label(observable))
        values = self.bands.values[np.concatenate(curves)]
        if observable.transformation != "lin" and marks.is_spread(values[values > 0]):
            marks.use_log_above(axes, "y", np.nanmax(values) / _DEPTH)
        marks.legend(axes, below=self._has_names)

    def _data(self, study: Study, rows: Rows) -> Rows:
        """The measurements that belong to a curve, within its times."""
        data, name, asked = study.measurements, self._observable(rows).name, self.scenario.measurements
        is_own = np.array([each.name == name for each in study.observables])[data.observable]
        is_own &= data.experiment == asked.experiment[rows[0]]
        return np.flatnonzero(
            is_own & (asked.time[rows[0]] <= data.time) & (data.time <= asked.time[rows[-1]])
        )

    def _singles(self, curves: Sequence[Rows], axes: Axes) -> None:
        scenario, rows = self.scenario, np.concatenate(curves)
        own, places = self.bands.take(rows), np.arange(len(rows))
        for band, opacity in ((own.prediction, 0.1), (own.confidence, 0.25)):
            if band is not None:
                axes.hlines(places, band[0], band[1], BLUE, alpha=opacity, linewidth=7)
        axes.plot(own.values, places, "|", color="black", markersize=10)
        where = zip(scenario.measurements.experiment[rows], scenario.measurements.time[rows], strict=True)
        names = (
            f"{scenario.experiments[e].name}, " * self._has_names + marks.when(time, scenario)
            for e, time in where
        )
        marks.categories(axes, list(names))
        axes.set_xlabel(marks.value_label(self._observable(rows)))
