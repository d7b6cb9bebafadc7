"""A fit's residuals, arranged so that a pattern in them shows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.plots import marks, style
from fastcal.analysis.plots.style import BLUE, GREY, Panel
from fastcal.analysis.residuals import Comparison
from fastcal.model.noise import log_bases
from fastcal.model.series import Rows
from fastcal.model.study import Study
from fastcal.problems.base import Floats

_ROWS_IN_A_PANEL = 30


@dataclass(frozen=True)
class ResidualPlot:
    study: Study
    comparison: Comparison
    unit: str

    def panels(self) -> list[Panel]:
        comparison, measurements = self.comparison, self.study.measurements
        conditions = self._conditions()
        panels = []
        if len(comparison.names) > 1:
            for part in style.in_parts(range(len(comparison.names)), _ROWS_IN_A_PANEL):
                names = {k: comparison.names[k] for k in part}
                panels.append(self._panel("Residuals by observable", comparison.observable, names))
        if len(conditions) > 1:
            is_all = len(conditions) == len(np.unique(measurements.experiment))
            title = "Residuals by condition" if is_all else f"The {len(conditions)} worst conditions"
            names = {k: self.study.experiments[k].name for k in conditions}
            panels.append(self._panel(title, measurements.experiment.astype(np.intp), names))
        if len(np.unique(measurements.time[np.isfinite(measurements.time)])) > 1:
            panels.append(Panel("Residuals over time", self._over_time))
        # Observables have units of their own, so only one can have this axis.
        if len(comparison.names) == 1:
            panels.append(Panel("Residuals against the fitted value", self._by_size))
        return [*panels, Panel("Residuals against their distribution", self._quantiles)]

    def _conditions(self) -> list[int]:
        """All, or those whose residuals are the least likely."""
        codes = self.study.measurements.experiment
        used = np.unique(codes)
        counts = np.bincount(codes)[used]
        excess = (np.bincount(codes, self.comparison.residuals**2)[used] - counts) / np.sqrt(counts)
        return sorted(used[np.argsort(-excess, kind="stable")[:_ROWS_IN_A_PANEL]].tolist())

    def _panel(self, title: str, codes: Rows, names: dict[int, str]) -> Panel:
        return Panel(title, partial(self._by_group, codes, names), height=max(2.7, 1 + 0.16 * len(names)))

    def _by_group(self, codes: Rows, names: dict[int, str], axes: Axes) -> None:
        rows = style.thinned(np.flatnonzero(np.isin(codes, list(names))), axes)
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(rows))
        axes.axvline(0, color=GREY, linewidth=0.8)
        self._dots(
            axes, rows, self.comparison.residuals[rows], np.searchsorted(list(names), codes[rows]) + jitter
        )
        marks.categories(axes, list(names.values()))
        axes.set_xlabel(self.unit)

    def _over_time(self, axes: Axes) -> None:
        time = self.study.measurements.time
        rows = style.thinned(np.flatnonzero(np.isfinite(time)), axes)
        axes.axhline(0, color=GREY, linewidth=0.8)
        self._dots(axes, rows, time[rows], self.comparison.residuals[rows])
        axes.set(xlabel=marks.time_label(self.study), ylabel=self.unit)
        marks.scale_time(axes, time[rows])

    def _by_size(self, axes: Axes) -> None:
        """A funnel here says that the noise grows with the value."""
        study, comparison = self.study, self.comparison
        rows = style.thinned(np.arange(len(comparison.simulated)), axes)
        axes.axhline(0, color=GREY, linewidth=0.8)
        fitted = marks.linear(comparison.simulated, log_bases(study))
        self._dots(axes, rows, fitted[rows], comparison.residuals[rows])
        observable = study.observables[study.measurements.observable[0]]
        axes.set(xlabel=f"fitted {marks.value_label(observable)}", ylabel=self.unit)
        marks.scale_values(axes, study, rows, "x")

    def _quantiles(self, axes: Axes) -> None:
        from scipy.special import ndtri

        residuals = self.comparison.residuals
        slope = 1 if "noise" in self.unit else float(residuals.std())
        axes.axline((0, 0), slope=slope, color=GREY, linewidth=0.8)
        rows = style.thinned(np.arange(len(residuals)), axes)
        rows = rows[np.argsort(residuals[rows])]
        self._dots(axes, rows, ndtri((np.arange(len(rows)) + 0.5) / len(rows)), residuals[rows])
        axes.set(xlabel="expected quantile", ylabel=self.unit)
        marks.legend(axes)

    def _dots(self, axes: Axes, rows: Rows, x: Floats, y: Floats) -> None:
        exact = self.study.measurements.sides[rows] == 0
        axes.plot(x[exact], y[exact], "o", color=BLUE, alpha=0.55, markersize=3, markeredgewidth=0)
        if not exact.all():
            axes.plot(
                x[~exact], y[~exact], "v", color=GREY, markerfacecolor="none", markersize=4, gid="censored"
            )
