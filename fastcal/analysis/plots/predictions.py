"""Predictions with their bands: for each variable, a few conditions side by side."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.bands import Bands
from fastcal.analysis.plots import marks, style
from fastcal.analysis.plots.style import BLUE, COLOURS, Panel
from fastcal.model.series import Rows, series_of
from fastcal.model.study import Observable, Study

# A log axis shows this many times less than the peak, unless the data go lower.
_DEPTH = 1e3
# So few times are values in their own right, and a line through them would not be the model's curve.
_FEW_TIMES = 12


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
            for part in style.in_parts(
                [rows for rows in curves if time[rows[0]] < time[rows[-1]]], len(COLOURS)
            ):
                lines = math.ceil(len(part) / 2) * (len(self.scenario.experiments) > 1)
                panels.append(Panel(title, partial(self._courses, part), height=2.7 + 0.17 * lines))
            singles = [rows[:1] for rows in curves if time[rows[0]] == time[rows[-1]]]
            for part in style.in_parts(singles, marks.MOST_CATEGORIES):
                panels.append(Panel(title, partial(self._singles, part), height=1.3 + 0.19 * len(part)))
        return panels

    def _observable(self, rows: Rows) -> Observable:
        return marks.observable_of(self.scenario, rows)

    def _courses(self, curves: Sequence[Rows], axes: Axes) -> None:
        scenario, observable = self.scenario, self._observable(curves[0])
        has_names, lowest = len(scenario.experiments) > 1, math.inf
        for rows, colour in zip(curves, COLOURS, strict=False):
            e, times, own = (
                scenario.measurements.experiment[rows[0]],
                scenario.measurements.time[rows],
                self.bands.take(rows),
            )
            name = scenario.experiments[e].name * has_names
            marks.line(axes, times, own.values, (own.confidence, own.prediction), colour, name)
            if len(times) <= _FEW_TIMES:
                axes.lines[-1].set(linestyle=":", marker="_", markersize=8)
            marks.doses(axes, scenario.experiments[e], times[0], times[-1])
            if (study := self.measured) is not None:
                data = study.measurements
                is_own = np.array([each.name == observable.name for each in study.observables])[
                    data.observable
                ]
                shown = np.flatnonzero(
                    is_own & (data.experiment == e) & (times[0] <= data.time) & (data.time <= times[-1])
                )
                shown = style.thinned(shown, axes, style.MOST_MARKS // len(curves))
                marks.points(axes, study, shown, data.time[shown], (colour, "o"))
                lowest = min(lowest, data.value[shown].min(initial=math.inf))
        axes.set(xlabel=marks.time_label(scenario), ylabel=marks.value_label(observable))
        values = self.bands.values[np.concatenate(curves)]
        if observable.transformation != "lin" and (values > 0).any():
            marks.use_log_above(axes, "y", min(np.nanmax(values) / _DEPTH, lowest / 2))
        marks.legend(axes, below=has_names)

    def _singles(self, curves: Sequence[Rows], axes: Axes) -> None:
        scenario, rows = self.scenario, np.concatenate(curves)
        own, places = self.bands.take(rows), np.arange(len(rows))
        for band, opacity in ((own.prediction, 0.1), (own.confidence, 0.25)):
            if band is not None:
                axes.hlines(places, band[0], band[1], BLUE, alpha=opacity, linewidth=7)
        axes.plot(own.values, places, "|", color="black", markersize=10)
        where = zip(scenario.measurements.experiment[rows], scenario.measurements.time[rows], strict=True)
        prefix = [f"{each.name}, " * (len(scenario.experiments) > 1) for each in scenario.experiments]
        marks.categories(axes, [prefix[e] + marks.when(time, scenario) for e, time in where])
        axes.set_xlabel(marks.value_label(self._observable(rows)))
