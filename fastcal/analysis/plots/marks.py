"""What the plots of fits, predictions and comparisons share: data, lines, doses, labels and scales."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.plots import style
from fastcal.analysis.plots.style import GREY, label
from fastcal.model.series import Rows, jumps_of
from fastcal.model.study import Experiment, Observable, Study
from fastcal.problems.base import Floats

MOST_CATEGORIES = 20
_UNIT_WORDS = ("year", "month", "week", "day", "hour", "minute", "second")
_MANY_POINTS = 200
_MOST_CHANGES = 8
# Values want a log axis if they span this factor, and half of them lie in a linear axis's lowest few percent.
_WIDE, _CROWDED = 1000, 30
# How far a log axis follows a curve below the data: one that starts at zero would leave them no room.
_BELOW_DATA = 5


def with_unit(text: str, unit: str) -> str:
    return label(f"{text} ({unit})" if unit else text)


def observable_of(study: Study, rows: Rows) -> Observable:
    return study.observables[int(study.measurements.observable[rows[0]])]


def value_label(observable: Observable) -> str:
    return with_unit(observable.label or observable.name, observable.unit)


def time_label(study: Study) -> str:
    name = study.time_label or "time"
    # "Year" and "Minutes" name their unit already.
    return with_unit(name, "" if name.lower().rstrip("s") in _UNIT_WORDS else study.time_unit)


def when(time: float, study: Study) -> str:
    return "steady state" if math.isinf(time) else f"t = {round(time, 280):z.6g} {study.time_unit}".strip()


def linear(values: Floats, bases: Floats) -> Floats:
    """From the scale of the noise."""
    return np.exp(values * bases, out=values.copy(), where=bases > 0)


def line(
    axes: Axes, x: Floats, y: Floats, bands: Iterable[Floats | None], colour: str, name: str = ""
) -> None:
    """`bands` are the curve's and a new measurement's."""
    for band, opacity in zip(bands, (0.25, 0.1), strict=False):
        if band is not None:
            axes.fill_between(x, band[0], band[1], color=colour, alpha=opacity, linewidth=0)
    axes.plot(x, y, color=colour, linewidth=1.4, label=name and label(name))


def points(
    axes: Axes,
    study: Study,
    rows: Rows,
    places: Floats,
    look: tuple[str, str],
    errors: Floats | None = None,
    *,
    across: bool = False,
) -> None:
    """Measurements, with a colour and a marker. A censored one is an open arrowhead at its limit."""
    values, sides, (colour, marker) = study.measurements.value[rows], study.measurements.sides[rows], look
    size, exact = 3.5 if len(rows) <= _MANY_POINTS else 1, sides == 0
    x, y = (values, places) if across else (places, values)
    bars = None if errors is None or len(rows) > _MANY_POINTS else errors[:, exact]
    x_errors, y_errors = (bars, None) if across else (None, bars)
    axes.errorbar(
        x[exact], y[exact], y_errors, x_errors, marker, color=colour, markersize=size, elinewidth=0.7
    )
    for side, head, text in ((-1, "<" if across else "v", "below"), (1, ">" if across else "^", "above")):
        if (own := sides == side).any():
            name = f"{text} a limit"
            axes.plot(x[own], y[own], head, color=colour, markerfacecolor="none", markersize=6, gid=name)


def doses(axes: Axes, experiment: Experiment, first: float, last: float) -> None:
    """A tick on the time axis for each dose, and a dotted line for each other change, if those are few."""
    protocol = experiment.protocol
    given = np.array([dose.time for dose in protocol.doses] if protocol else [])
    if len(given := given[(first <= given) & (given <= last)]):
        look: dict[str, Any] = {"color": GREY, "markersize": 10, "markeredgewidth": 1.5, "gid": "dose"}
        axes.plot(given, 0 * given, "|", transform=axes.get_xaxis_transform(), clip_on=False, **look)
    changes = (
        np.array([t for each in protocol.inputs for t in each.times]) if protocol else jumps_of(experiment)
    )
    changes = np.unique(changes[(first < changes) & (changes < last)])
    for time in changes.tolist() if len(changes) <= _MOST_CHANGES else ():
        axes.axvline(time, color=GREY, linestyle=":", linewidth=0.8, gid="change", zorder=0)


def legend(axes: Axes, *, below: bool = False) -> None:
    """Of the named lines and the special marks, within the panel or below it."""
    keys = {str(each.get_label()): each for each in axes.lines if not str(each.get_label()).startswith("_")}
    for each in axes.lines:
        if name := each.get_gid():
            keys.setdefault(name, each)
    keys.pop("", None)
    if keys and below:
        style.legend_below(axes, keys=keys)
    elif keys:
        axes.legend(keys.values(), keys.keys(), loc="best", handletextpad=0.3, borderaxespad=0.1)


def is_spread(values: Floats) -> bool:
    """Whether a linear axis would hide most of the values."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0:
        return False
    return bool(values.max() > _WIDE * values.min() and values.max() > _CROWDED * np.median(values))


def scale_time(axes: Axes, times: Floats) -> None:
    times = np.unique(times)
    if times[0] >= 0 and is_spread(times[times > 0]):
        style.use_log_from_zero(axes, times)


def scale_values(axes: Axes, study: Study, rows: Rows, which: str = "y") -> None:
    """A log axis where the noise is on a log scale, or the data need one."""
    values, kinds = study.measurements.value[rows], np.unique(study.measurements.observable[rows])
    if all(study.observables[k].transformation != "lin" for k in kinds) or is_spread(values):
        use_log_above(axes, which, float(values.min()) / _BELOW_DATA)


def use_log_above(axes: Axes, which: str, floor: float) -> None:
    style.use_log(axes, which)
    lowest, highest = axes.dataLim.intervalx if which == "x" else axes.dataLim.intervaly
    if lowest < floor < highest:
        (axes.set_xlim if which == "x" else axes.set_ylim)(floor, highest * (highest / floor) ** 0.05)


def categories(axes: Axes, names: Sequence[str]) -> None:
    """A row for each name, the first at the top."""
    axes.set_yticks(range(len(names)), [label(name, 22) for name in names], size=7.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.locator_params("x", nbins=4)
