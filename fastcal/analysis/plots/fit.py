"""The fit against the data."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.curves import Curve, Response
from fastcal.analysis.plots import marks, style
from fastcal.analysis.plots.residuals import ResidualPlot
from fastcal.analysis.plots.style import BLUE, COLOURS, MARKERS, Panel, label
from fastcal.analysis.residuals import Comparison
from fastcal.analysis.titrations import Titration
from fastcal.errors import InputError
from fastcal.formats.faults import did_you_mean
from fastcal.model.noise import log_bases
from fastcal.model.series import Rows
from fastcal.model.study import Observable, Study
from fastcal.problems.base import Floats

# More time courses than this share their panels, as many as there are colours.
MOST_OWN_PANELS = 60


@dataclass(frozen=True)
class FitPlot:
    study: Study
    comparison: Comparison
    has_error_bars: bool

    def panels(self, curves: Sequence[Curve], names: Sequence[str] | None = None) -> list[Panel]:
        """For each observable: its time courses, its responses to a dose, and then its single values."""
        curves = chosen_curves(self.study, curves, names)
        by_name: defaultdict[str, list[Curve]] = defaultdict(list)
        for curve in curves:
            by_name[curve.observable].append(curve)
        together = 1 if sum(len(curve.times) > 1 for curve in curves) <= MOST_OWN_PANELS else len(COLOURS)
        panels = []
        for own in by_name.values():
            observable = self._observable(own[0])
            name = observable.label or observable.name
            for part in style.in_parts([curve for curve in own if len(curve.times) > 1], together):
                if len(part) == 1:
                    title = title_of(self.study, part[0], is_alone=len(by_name) == 1)
                    panels.append(Panel(title, partial(self._courses, part)))
                else:
                    rows = math.ceil(len(part) / style.legend_columns(map(self._name, part), style.WIDTH))
                    panels.append(Panel(name, partial(self._courses, part), height=2.7 + 0.17 * rows))
            for response in {id(each.response): each.response for each in own}.values():
                if response is not None:
                    title = response_title(self.study, response.titration)
                    panels.append(Panel(title, partial(self._response, response)))
            singles = [curve for curve in own if len(curve.times) == 1 and curve.response is None]
            for part in style.in_parts(singles, marks.MOST_CATEGORIES):
                panels.append(Panel(name, partial(self._singles, part), height=1.3 + 0.19 * len(part)))
        return panels

    def residual_panels(self, unit: str) -> list[Panel]:
        return ResidualPlot(self.study, self.comparison, unit).panels()

    @cached_property
    def _times(self) -> Floats:
        """As a plain table has them: the solver takes one before the start for the start."""
        study = self.study
        is_plain = any(each.protocol for each in study.experiments)
        return study.table()["time"].to_numpy(float) if is_plain else study.measurements.time

    def _name(self, curve: Curve) -> str:
        return self.study.experiments[curve.experiment].name

    def _observable(self, curve: Curve) -> Observable:
        return marks.observable_of(self.study, curve.rows)

    def _data(self, axes: Axes, rows: Rows, places: Floats, k: int = 0, *, across: bool = False) -> None:
        errors = None
        if self.has_error_bars:
            comparison, bases = self.comparison, log_bases(self.study)[rows]
            ends = comparison.measured[rows] + np.outer([-1, 1], comparison.noise[rows])
            errors = np.abs(marks.linear(ends, bases) - self.study.measurements.value[rows])
        marks.points(axes, self.study, rows, places, (COLOURS[k], MARKERS[k]), errors, across=across)

    def _courses(self, curves: Sequence[Curve], axes: Axes) -> None:
        study, is_shared = self.study, len(curves) > 1
        for k, curve in enumerate(curves):
            marks.line(axes, curve.times, curve.values, (curve.confidence, curve.prediction), COLOURS[k])
            rows = style.thinned(curve.rows, axes, style.MOST_MARKS // len(curves))
            self._data(axes, rows, self._times[rows], k)
            marks.doses(axes, study.experiments[curve.experiment], curve.times[0], curve.times[-1])
            if is_shared:
                name = label(self._name(curve))
                axes.plot([], [], MARKERS[k] + "-", color=COLOURS[k], markersize=3.5, label=name)
        finish_course(axes, study, np.concatenate([curve.rows for curve in curves]))
        marks.legend(axes, below=is_shared)

    def _response(self, response: Response, axes: Axes) -> None:
        titration, bands = response.titration, response.bands
        marks.line(axes, titration.grid, bands.values, (bands.confidence, bands.prediction), BLUE)
        kept = style.thinned(np.arange(len(titration.rows)), axes)
        self._data(axes, titration.rows[kept], titration.doses[kept])
        finish_response(axes, self.study, titration)

    def _singles(self, curves: Sequence[Curve], axes: Axes) -> None:
        times = {marks.when(curve.times[0], self.study) for curve in curves}
        for k, curve in enumerate(curves):
            for band, opacity in ((curve.prediction, 0.1), (curve.confidence, 0.25)):
                if band is not None:
                    axes.plot(
                        band[:, 0], [k, k], color=BLUE, alpha=opacity, linewidth=7, solid_capstyle="butt"
                    )
            rows = style.thinned(curve.rows, axes, style.MOST_MARKS // len(curves))
            self._data(axes, rows, np.full(len(rows), float(k)), across=True)
        axes.plot(
            [curve.values[0] for curve in curves], range(len(curves)), "|", color="black", markersize=10
        )
        names = [
            self._name(each) + f", {marks.when(each.times[0], self.study)}" * (len(times) > 1)
            for each in curves
        ]
        marks.categories(axes, names)
        parts = self._observable(curves[0]).unit, min(times) * (len(times) == 1), "| is the model"
        axes.set_xlabel(label("; ".join(filter(None, parts)), 60))
        marks.scale_values(axes, self.study, np.concatenate([curve.rows for curve in curves]), "x")


def chosen_curves(study: Study, curves: Sequence[Curve], names: Sequence[str] | None) -> list[Curve]:
    """Those of the named observables in the named conditions. Without names of a kind, all of that kind."""
    observables = dict.fromkeys(curve.observable for curve in curves)
    conditions = dict.fromkeys(study.experiments[curve.experiment].name for curve in curves)
    for name in names or ():
        if name not in observables and name not in conditions:
            hint = did_you_mean(str(name), [*observables, *conditions])
            raise InputError(f"There is no plotted observable or condition {name!r}.{hint}")
    wanted = observables.keys() & (names or ())
    where = (conditions.keys() & (names or ())) - wanted
    chosen = [
        curve
        for curve in curves
        if curve.observable in (wanted or observables)
        and study.experiments[curve.experiment].name in (where or conditions)
    ]
    if not chosen:
        raise InputError("These observables were not measured in these conditions.")
    return chosen


def title_of(study: Study, curve: Curve, *, is_alone: bool) -> str:
    """`is_alone` says that all panels show this observable."""
    observable = marks.observable_of(study, curve.rows)
    name, condition = observable.label or observable.name, study.experiments[curve.experiment].name
    return name if len(study.experiments) == 1 else condition if is_alone else f"{name}: {condition}"


def response_title(study: Study, titration: Titration) -> str:
    observable = marks.observable_of(study, titration.rows)
    shared = (f"{name}={value.name or f'{value.value:.4g}'}" for name, value in titration.shared.items())
    time = marks.when(study.measurements.time[titration.rows[0]], study)
    return ", ".join([observable.label or observable.name, time, *shared])


def finish_course(axes: Axes, study: Study, rows: Rows) -> None:
    observable = marks.observable_of(study, rows)
    axes.set(xlabel=marks.time_label(study), ylabel=marks.value_label(observable))
    marks.scale_time(axes, study.measurements.time[rows])
    marks.scale_values(axes, study, rows)


def finish_response(axes: Axes, study: Study, titration: Titration) -> None:
    setting = titration.setting
    if titration.is_wide:
        style.use_log_from_zero(axes, titration.doses)
    name = f"dose of {setting.name}" if setting.is_added else setting.name.replace("#", ".")
    axes.set_xlabel(marks.with_unit(name, study.units.get(setting.name, "")))
    axes.set_ylabel(marks.value_label(marks.observable_of(study, titration.rows)))
    marks.scale_values(axes, study, titration.rows)
    marks.legend(axes)
