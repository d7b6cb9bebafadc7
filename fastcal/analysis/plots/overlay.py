"""Several models' fits over the data that they share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.bands import Ensemble
from fastcal.analysis.comparison import Candidate
from fastcal.analysis.curves import Curve, trace
from fastcal.analysis.plots import fit, marks, style
from fastcal.analysis.plots.style import COLOURS, Panel, label
from fastcal.analysis.titrations import Titration
from fastcal.model.series import Rows
from fastcal.problems.calibration import simulations_of, study_of

_DATA = "black", "o"
_DASHES = "-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))


class _Model:
    """A fit's curves, found by the rows of the table that is drawn."""

    def __init__(self, candidate: Candidate, curves: Sequence[Curve], drawn: Candidate, rank: int) -> None:
        self.look: dict[str, Any] = {
            "color": COLOURS[rank],
            "linestyle": _DASHES[rank],
            "label": label(candidate.name),
        }
        self.time_factor = drawn.span / candidate.span
        self._own_rows = candidate.order[np.argsort(drawn.order)]
        self._curves = curves
        self._curve_of = {row: k for k, curve in enumerate(curves) for row in curve.rows.tolist()}
        self.simulated = simulations_of(candidate.problem, candidate.x[None])[0, self._own_rows, 0]

    def curve(self, rows: Rows) -> Curve | None:
        # Equal values at one time cannot be told apart, so the most rows decide.
        k = Counter(map(self._curve_of.get, self._own_rows[rows].tolist())).most_common(1)[0][0]
        return None if k is None else self._curves[k]


class OverlayPlot:
    def __init__(self, ranked: Sequence[Candidate]) -> None:
        """The best models are drawn, as many as there are colours."""
        ranked = ranked[: len(COLOURS)]
        traced = [trace(each.problem, Ensemble.of_point(each.x)) for each in ranked]
        finest = max(range(len(ranked)), key=lambda k: len(traced[k]))
        self._study, self._curves = study_of(ranked[finest].problem), traced[finest]
        self._models = [_Model(each, traced[k], ranked[finest], k) for k, each in enumerate(ranked)]

    def panels(self) -> list[Panel]:
        study, curves = self._study, self._curves
        is_alone = len({curve.observable for curve in curves}) == 1
        panels = [
            Panel(fit.title_of(study, curve, is_alone=is_alone), partial(self._course, curve))
            for curve in curves
            if len(curve.times) > 1
        ]
        for titration in {id(c.response): c.response.titration for c in curves if c.response}.values():
            panels.append(Panel(fit.response_title(study, titration), partial(self._response, titration)))
        singles = [curve for curve in curves if len(curve.times) == 1 and curve.response is None]
        for name in dict.fromkeys(curve.observable for curve in singles):
            for part in style.in_parts(
                [each for each in singles if each.observable == name], marks.MOST_CATEGORIES
            ):
                panels.append(Panel(name, partial(self._singles, part), height=1.6 + 0.19 * len(part)))
        return panels

    def _course(self, curve: Curve, axes: Axes) -> None:
        study = self._study
        for model in self._models:
            if (own := model.curve(curve.rows)) is not None:
                axes.plot(model.time_factor * own.times, own.values, **model.look)
        rows = style.thinned(curve.rows, axes)
        marks.points(axes, study, rows, study.measurements.time[rows], _DATA)
        marks.doses(axes, study.experiments[curve.experiment], curve.times[0], curve.times[-1])
        fit.finish_course(axes, study, curve.rows)
        if axes is axes.figure.axes[0]:
            marks.legend(axes)

    def _response(self, titration: Titration, axes: Axes) -> None:
        for model in self._models:
            curve = model.curve(titration.rows)
            own = curve and curve.response
            if own and np.array_equal(own.titration.doses, titration.doses):
                axes.plot(own.titration.grid, own.bands.values, **model.look)
            else:
                axes.plot(titration.doses, model.simulated[titration.rows], **model.look)
        marks.points(axes, self._study, titration.rows, titration.doses, _DATA)
        fit.finish_response(axes, self._study, titration)

    def _singles(self, curves: Sequence[Curve], axes: Axes) -> None:
        study, rows = self._study, np.concatenate([curve.rows for curve in curves])
        places = np.repeat(np.arange(len(curves), dtype=float), [len(curve.rows) for curve in curves])
        for model in self._models:
            axes.plot(model.simulated[rows], places, marker="|", ms=10, **model.look)[0].set_linestyle("")
        marks.points(axes, study, rows, places, _DATA, across=True)
        names = (f"{study.experiments[c.experiment].name}, {marks.when(c.times[0], study)}" for c in curves)
        marks.categories(axes, list(names))
        marks.scale_values(axes, study, rows, "x")
        marks.legend(axes, below=True)
