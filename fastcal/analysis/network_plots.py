"""An inferred network and its fit, as figures. Each is one panel, which stays quick for a thousand curves."""

from __future__ import annotations

import io
import warnings
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fastcal.analysis.plots.network import LARGEST_INCHES, NetworkDrawing
from fastcal.analysis.plots.style import BLUE, Panel, figure_of, label
from fastcal.errors import InputError
from fastcal.problems.network import NetworkProblem, logic_of
from fastcal.run.result import Result

CURVE_POINTS = 40


def check_pair(problem: object, result: object) -> None:
    if not isinstance(problem, NetworkProblem) or not isinstance(result, Result) or not result.networks:
        raise InputError("This needs a problem from fastcal.load_network, and the result of a fit of it.")
    if list(result.parameters) != problem.parameter_ids:
        raise InputError("The result is of another network, or of one that was loaded with other options.")


def plot_network(problem: NetworkProblem, result: Result) -> Figure:
    """The selected gates, the thicker the more near-best networks have them, over the unused links."""
    return figure_of([network_panel(problem, result)])


def plot_fit(problem: NetworkProblem, result: Result) -> Figure:
    """Measurements and simulations, with a row for each experiment and a column for each signal."""
    return figure_of([fit_panel(problem, result)])


def png_of(figure: Figure) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture := io.BytesIO(), format="png", dpi=120)
    return picture.getvalue()


def network_panel(problem: NetworkProblem, result: Result) -> Panel:
    check_pair(problem, result)
    logic = logic_of(problem)
    return NetworkDrawing(
        logic.network_at(result.x), logic.switches.links, result.frequencies, logic.data
    ).panel()


def fit_panel(problem: NetworkProblem, result: Result) -> Panel:
    check_pair(problem, result)
    experiments, _, signals = logic_of(problem).data.values.shape
    width, height = 2.6 + 0.85 * signals, 1.3 + 0.5 * experiments
    draw = partial(_draw_fit, problem, result)
    return Panel("Data and fit", draw, min(max(width, 5), LARGEST_INCHES), min(height, LARGEST_INCHES))


def _draw_fit(problem: NetworkProblem, result: Result, axes: Axes) -> None:
    data = logic_of(problem).data
    experiments, _, signals = data.values.shape
    first, last = data.times[[0, -1]]
    times = np.union1d(np.linspace(first, last, CURVE_POINTS), data.times)
    states = problem.trajectories(result.x, times).iloc[:, 2:]
    curves = np.empty((experiments, len(times), signals))
    for k, name in enumerate(data.signals):
        held = data.stimuli.get(name)
        curves[:, :, k] = states[name].to_numpy().reshape(experiments, -1) if held is None else held[:, None]
    low, high = np.nanmin(data.values, initial=0), np.nanmax(data.values, initial=1)

    def placed(when: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Into the cell of each experiment and signal: (cells, times, 2)."""
        x = np.arange(signals) + 0.8 * ((when[:, None] - first) / (last - first) - 0.5)
        y = np.arange(experiments)[:, None, None] - 0.8 * ((values - low) / (high - low) - 0.5)
        return np.stack(np.broadcast_arrays(x, y), -1).swapaxes(1, 2).reshape(-1, len(when), 2)

    axes.plot(*placed(data.times, data.values).reshape(-1, 2).T, ".", color="black", markersize=3)
    axes.add_collection(LineCollection(list(placed(times, curves)), colors=BLUE, linewidths=1.2))
    axes.hlines(np.arange(experiments + 1) - 0.5, -0.5, signals - 0.5, "#dddddd", linewidth=0.6)
    axes.vlines(np.arange(signals + 1) - 0.5, -0.5, experiments - 0.5, "#dddddd", linewidth=0.6)
    axes.set_xticks(range(signals), [label(name, 11) for name in data.signals])
    axes.set_yticks(range(experiments), [label(data.treatment(e)) for e in range(experiments)])
    axes.set(xlim=(-0.5, signals - 0.5), ylim=(experiments - 0.5, -0.5))
    axes.set_xlabel(f"Each cell: time from {first:g} to {last:g}, level from {low:.2g} to {high:.2g}")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
