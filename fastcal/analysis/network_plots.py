"""An inferred network and its fit, as figures. Each is one panel, which stays quick for a thousand curves."""

from __future__ import annotations

import io
import statistics
import warnings
from collections import Counter
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch

from fastcal.analysis.plots.style import BLUE, GREY, VERMILION, Panel, figure_of, label
from fastcal.errors import InputError
from fastcal.formats.logic.graphviz import COLOURS, role
from fastcal.model.logic.network import Network
from fastcal.problems.network import NetworkProblem, logic_of
from fastcal.run.result import Result

_Place = tuple[float, float]

CURVE_POINTS = 40
LARGEST_INCHES = 40
LONGEST_NAME = 14
ROW_INCHES = 0.9
_HEADS = {True: "-|>", False: "-[,widthB=0.4,lengthB=0"}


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
    places = _layout(logic_of(problem).switches.network)
    rows = Counter(y for _, y in places.values())
    width = min(max(6, 1.15 * max(rows.values())), LARGEST_INCHES)
    draw = partial(_draw_network, problem, result, places, (width, ROW_INCHES))
    return Panel("Inferred network", draw, width, min(max(3, 1 + ROW_INCHES * len(rows)), LARGEST_INCHES))


def _layout(network: Network) -> dict[str, _Place]:
    """Each node stands below its regulators, as far as feedback allows, and near them."""
    inputs = network.signed_inputs().items()
    regulators = {node: {each.node for each in signed} - {node} for node, signed in inputs}
    places: dict[str, _Place] = {}
    while left := [node for node in network.nodes if node not in places]:
        row = [node for node in left if regulators[node] <= places.keys()]
        if not row:
            shares = {node: len(regulators[node] & places.keys()) / len(regulators[node]) for node in left}
            most = max(shares.values())
            row = [node for node in left if shares[node] == most]
        above = {node: [places[each][0] for each in regulators[node] & places.keys()] for node in row}
        row.sort(key=lambda node: statistics.fmean(above[node] or [0.5]))
        y = min((y for _, y in places.values()), default=1) - 1
        # Alternate rows are shifted, so that a long arrow does not run through a column of nodes.
        places |= {node: ((k + 0.4 + 0.2 * (y % 2)) / len(row), y) for k, node in enumerate(row)}
    return places


def _draw_network(
    problem: NetworkProblem, result: Result, places: dict[str, _Place], inches_per_unit: _Place, axes: Axes
) -> None:
    data, chosen, frequencies = (
        logic_of(problem).data,
        logic_of(problem).network_at(result.x),
        result.frequencies,
    )

    def arrow(start: _Place, end: _Place, head: str, gaps: _Place, **style: object) -> None:
        if start == end:
            start, end, gaps = (start[0] + 0.02, start[1] - 0.1), (end[0] + 0.02, end[1] + 0.1), (0, 0)
            bend = 2.0
        else:
            bend = 0.05 if 0 < start[1] - end[1] <= 1 else 0.2
        patch = FancyArrowPatch(start, end, arrowstyle=head, shrinkA=gaps[0], shrinkB=gaps[1])
        patch.set(connectionstyle=f"arc3,rad={bend}", mutation_scale=11, **style)
        axes.add_artist(patch)

    def clearance(node: str, other: _Place) -> float:
        """In points, from a node's centre to just outside its box, on the way to another place."""
        along = np.abs(np.subtract(other, places[node])) * inches_per_unit + 1e-9
        half_box = 6 + 2.9 * len(label(node, LONGEST_NAME)), 9
        return float(np.min(half_box / along) * np.hypot(*along)) + 3

    used = {(each.node, gate.target) for gate in chosen.gates for each in gate.inputs}
    for source, target in logic_of(problem).switches.links:
        if (source, target) not in used:
            arrow(places[source], places[target], "-", (12, 12), color="#cccccc", linestyle="--", zorder=1)
    for gate in chosen.gates:
        width, end, gap = 0.5 + 1.8 * frequencies[str(gate)], places[gate.target], None
        if len(gate.inputs) > 1:
            middle = statistics.fmean(places[each.node][0] for each in gate.inputs)
            x, y = end[0] + 0.3 * (middle - end[0]), end[1] + 0.5
            arrow(
                (x, y),
                end,
                _HEADS[True],
                (3, clearance(gate.target, (x, y))),
                color="black",
                linewidth=width,
                zorder=2,
            )
            axes.plot(x, y, "o", color="black", markersize=7)
            end, gap = (x, y), 6
        for node, positive in gate.inputs:
            colour = "black" if positive else VERMILION
            gaps = 12, gap or clearance(gate.target, places[node])
            arrow(places[node], end, _HEADS[positive], gaps, color=colour, linewidth=width, zorder=2)
    for node, place in places.items():
        edge = VERMILION if node in data.inhibitors else GREY
        box = {"boxstyle": "round,pad=0.35", "facecolor": COLOURS[role(node, data)], "edgecolor": edge}
        axes.text(*place, label(node, LONGEST_NAME), ha="center", va="center", bbox=box, zorder=3)
    keys: list[Artist] = [
        Patch(facecolor=COLOURS[name], edgecolor=GREY, label=name) for name in ("stimulus", "signal")
    ]
    keys.append(Patch(facecolor="white", edgecolor=VERMILION, label="inhibited"))
    keys += axes.plot([], [], "o", color="black", label="AND")
    keys += axes.plot([], [], "--", color="#cccccc", label="not selected")
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(keys))
    axes.set(xlim=(0, 1), ylim=(min(y for _, y in places.values()) - 0.4, 0.6))
    axes.set_axis_off()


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
