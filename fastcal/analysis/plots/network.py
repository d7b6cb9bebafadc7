"""A network's gates as a drawing whose arrows can be followed. Lengths are in inches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.path import Path

from fastcal.analysis.plots.layers import Edge, layered
from fastcal.analysis.plots.style import GREY, VERMILION, Panel, label
from fastcal.formats.logic.graphviz import COLOURS, role
from fastcal.model.logic.network import Network
from fastcal.model.logic.perturbations import Perturbations
from fastcal.problems.base import Floats

LARGEST_INCHES = 40
_LONGEST_NAME = 14
_MOST_UNUSED = 120  # more would hide the selected links
_ROW, _HALF_HEIGHT, _DOT, _GAP = 0.72, 0.12, 0.05, 0.3
_ROOMY = 4.8  # a narrower drawing is stretched, up to twice its width
_LEAD = 0.14  # the straight end of an arrow, which carries its head
_UNUSED, _UNUSED_WEIGHT = "#c4c4c4", 0.15
_HEADS = {True: "-|>", False: "-[,widthB=0.35,lengthB=0"}


class _Arrow(NamedTuple):
    source: int
    target: int
    is_selected: bool
    look: dict[str, Any]


class NetworkDrawing:
    """The selected gates, the thicker the more near-best networks have them, over the unused links."""

    def __init__(
        self,
        chosen: Network,
        links: Collection[tuple[str, str]],
        frequencies: Mapping[str, float],
        data: Perturbations,
    ) -> None:
        self._data, self._names = (
            data,
            list(dict.fromkeys([*chosen.nodes, *(n for link in links for n in link)])),
        )
        number = {name: k for k, name in enumerate(self._names)}
        self._halves = [(0.1 + 0.042 * len(label(name, _LONGEST_NAME)), _HALF_HEIGHT) for name in self._names]
        used = {(each.node, gate.target) for gate in chosen.gates for each in gate.inputs}
        faint = {"arrowstyle": "-|>", "color": _UNUSED, "linewidth": 0.7, "mutation_scale": 7, "zorder": 1}
        unused = [link for link in links if link not in used]
        self._hidden = len(unused) if len(unused) > _MOST_UNUSED else 0
        arrows = [] if self._hidden else [_Arrow(number[a], number[b], False, faint) for a, b in unused]
        for gate in chosen.gates:
            end, width = number[gate.target], 0.6 + 1.2 * frequencies.get(str(gate), 0)
            if len(gate.inputs) > 1:
                arrows.append(_Arrow(len(self._halves), end, True, _look(True, width)))
                end = len(self._halves)
                self._halves.append((_DOT, _DOT))
            arrows += [_Arrow(number[node], end, True, _look(sign, width)) for node, sign in gate.inputs]
        self._loops = [each for each in arrows if each.source == each.target]
        self._arrows = [each for each in arrows if each.source != each.target]
        edges = [Edge(a, b, 1.0 if is_selected else _UNUSED_WEIGHT) for a, b, is_selected, _ in self._arrows]
        places, routes = layered([2 * half + _GAP for half, _ in self._halves], edges)
        span = np.ptp(np.vstack([places, *routes])[:, 0]) or 1
        units = np.clip(_ROOMY / span, 1, 2), -_ROW
        self._places, self._routes = places * units, [route * units for route in routes]
        every = np.vstack([self._places - self._halves, self._places + self._halves, *self._routes])
        self._corners = every.min(axis=0) - 0.3, every.max(axis=0) + 0.3

    def panel(self) -> Panel:
        width, height = self._corners[1] - self._corners[0]
        return Panel(
            "Inferred network",
            self._draw,
            min(max(width + 0.2, 6), LARGEST_INCHES),
            min(height + 0.8, LARGEST_INCHES),
        )

    def _draw(self, axes: Axes) -> None:
        for arrow, route in zip(self._arrows, self._with_ports(), strict=True):
            axes.add_artist(FancyArrowPatch(path=_curve(route), **arrow.look))
        for loop in self._loops:
            x, y = self._places[loop.source] + (self._halves[loop.source][0], 0)
            points = [(x, y - 0.06), (x + 0.3, y - 0.2), (x + 0.3, y + 0.2), (x + 0.02, y + 0.06)]
            axes.add_artist(
                FancyArrowPatch(path=Path(points, [Path.MOVETO, *[Path.CURVE4] * 3]), **loop.look)
            )
        shrunk = min(LARGEST_INCHES / max(self._corners[1] - self._corners[0]), 1)
        for name, (x, y), (across, up) in zip(self._names, self._places, self._halves, strict=False):
            box = FancyBboxPatch((x - across, y - up), 2 * across, 2 * up, "round,pad=0,rounding_size=0.06")
            edge = VERMILION if name in self._data.inhibitors else GREY
            box.set(facecolor=COLOURS[role(name, self._data)], edgecolor=edge, zorder=3)
            axes.add_artist(box)
            text = label(name, _LONGEST_NAME)
            axes.text(x, y, text, ha="center", va="center_baseline", size=9 * shrunk, zorder=4)
        axes.plot(*self._places[len(self._names) :].T, "o", color="black", markersize=7 * shrunk, zorder=3)
        keys: list[Artist] = [
            Patch(facecolor=COLOURS[name], edgecolor=GREY, label=name) for name in ("stimulus", "signal")
        ]
        keys.append(Patch(facecolor="white", edgecolor=VERMILION, label="inhibited"))
        keys += axes.plot([], [], "o", color="black", label="AND")
        keys += axes.plot([], [], color=VERMILION, label="NOT")
        text = f"{self._hidden:,} not selected, and not drawn" if self._hidden else "not selected"
        keys += axes.plot([], [], color=_UNUSED, linewidth=0.7, label=text)
        axes.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(keys), columnspacing=1
        )
        (left, bottom), (right, top) = self._corners
        margin = max(5.8 - (right - left), 0) / 2
        axes.set(xlim=(left - margin, right + margin), ylim=(bottom, top), aspect="equal")
        axes.set_axis_off()

    def _with_ports(self) -> list[Floats]:
        """The routes with their ends spread along the nodes' edges, so that no two arrows share one."""
        routes = [route.copy() for route in self._routes]
        sides: defaultdict[tuple[int, float], list[tuple[float, int, int]]] = defaultdict(list)
        for k, (arrow, route) in enumerate(zip(self._arrows, routes, strict=True)):
            for node, end, near in ((arrow.source, 0, 1), (arrow.target, -1, -2)):
                sides[node, np.sign(route[near, 1] - route[end, 1])].append((route[near, 0], k, end))
        for (node, side), ends in sides.items():
            half_width, half_height = self._halves[node]
            reach = min(0.07 * (len(ends) - 1), max(half_width - 0.05, 0.06 * (len(ends) > 1)))
            for (_, k, end), shift in zip(sorted(ends), np.linspace(-reach, reach, len(ends)), strict=True):
                routes[k][end] += shift, side * half_height
        return routes


def _look(is_positive: bool, width: float) -> dict[str, Any]:
    colour = "black" if is_positive else VERMILION
    return {
        "arrowstyle": _HEADS[is_positive],
        "color": colour,
        "linewidth": width,
        "mutation_scale": 10,
        "zorder": 2,
    }


def _curve(route: Floats) -> Path:
    """Upright within each row, where the nodes are, and bent between the rows."""
    step = np.array([0, np.sign(route[-1, 1] - route[0, 1])])
    stops = [route[0]]
    for point in route[1:-1]:
        stops += [point - _HALF_HEIGHT * step, point + _HALF_HEIGHT * step]
    stops += [route[-1] - _LEAD * step, route[-1] - 0.035 * step]
    points = [stops[0]]
    for start, end in pairwise(stops):
        pull = step * abs(end[1] - start[1]) * 0.45
        points += [start + pull, end - pull, end]
    return Path(points, [Path.MOVETO, *[Path.CURVE4] * (len(points) - 1)])
