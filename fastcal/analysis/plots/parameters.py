"""Profiles and correlations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from fastcal.analysis.intervals import Interval
from fastcal.analysis.plots import style
from fastcal.analysis.plots.style import BLUE, GREY, VERMILION, Panel, label
from fastcal.analysis.walks import RISE_95
from fastcal.problems.base import Floats

_LOG_SPAN = 10  # a profile whose ends differ by this factor gets a logarithmic axis


def profile_panel(interval: Interval, stretches: Sequence[tuple[Floats, Floats]]) -> Panel:
    """Each stretch has the quantity's values, and the objective's rise."""
    return Panel(interval.name, partial(_profile, interval, stretches), 2.6, 2.0)


def _profile(interval: Interval, stretches: Sequence[tuple[Floats, Floats]], axes: Axes) -> None:
    colour = BLUE if interval.verdict == "identifiable" else VERMILION
    axes.locator_params("x", nbins=3)
    least, most = stretches[0][0][0], stretches[-1][0][-1]
    if interval.scale in ("log", "log10") or 0 < _LOG_SPAN * least < most:
        style.use_log(axes, "x")
    for low, high in np.clip(interval.pieces, least, most) if interval.method == "profile" else ():
        if not np.isnan(low + high):
            axes.axvspan(low, high, color=colour, alpha=0.1, linewidth=0)
    axes.axhline(RISE_95, color=GREY, linestyle="--", linewidth=0.8)
    for values, rises in stretches:
        axes.plot(values, rises, ".-", color=colour, markersize=3, linewidth=1.2)
    axes.plot(interval.estimate, 0, "o", color="black", markersize=4)
    axes.set(ylim=(-0.15, 3), yticks=[0, 1, 2, 3], ylabel="rise")
    caption = interval.verdict if interval.method == "profile" else "unfinished"
    axes.set_xlabel("rests on an unknown noise" if interval.lacks_noise else caption, color=colour)


def correlation_panel(names: Sequence[str], matrix: Floats) -> Panel:
    side = 1.6 + max(0.13 * len(names), min(0.42 * len(names), 4), 1.4)
    return Panel("Correlations", partial(_correlations, names, matrix), side + 0.8, side)


def _correlations(names: Sequence[str], matrix: Floats, axes: Axes) -> None:
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    image = axes.imshow(matrix, colours, vmin=-1, vmax=1, interpolation="nearest")
    labels, size = [label(name, 22) for name in names], 8 if len(names) <= 25 else 7
    axes.set_xticks(range(len(names)), labels, rotation=90, size=size)
    axes.set_yticks(range(len(names)), labels, size=size)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(image, ax=axes, shrink=min(0.7, 25 / len(names)), ticks=[-1, 0, 1])
    for (i, j), value in np.ndenumerate(matrix) if len(names) <= 10 else ():
        if i != j and not np.isnan(value):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(j, i, f"{value:z.2f}", ha="center", va="center", size=7, color=colour)
