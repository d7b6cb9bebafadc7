"""Sugiyama's layered drawing of a directed graph: edges run downwards, around the nodes, and cross seldom."""

from __future__ import annotations

import graphlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastcal.problems.base import Floats

_SWEEPS = 12
_STRAIGHT = 4  # a bend in the middle of a long edge is worse than one at its ends
_LANE = 0.1  # the room of an edge that passes through a row, in the unit of the widths


class Edge(NamedTuple):
    source: int
    target: int
    weight: float
    """How much it matters that this edge is straight and uncrossed."""


class Layout(NamedTuple):
    places: Floats
    """Each node's x, and its row from the top."""
    routes: list[Floats]
    """For each edge, its place in each row from its source to its target."""


_Neighbours = defaultdict[int, list[tuple[int, float]]]


def layered(widths: Sequence[float], edges: Sequence[Edge]) -> Layout:
    """Nodes are numbered as their widths are. No edge may be a loop."""
    rank, sizes = _ranks(len(widths), edges), list(widths)
    above: _Neighbours = defaultdict(list)
    below: _Neighbours = defaultdict(list)
    chains = []
    for source, target, weight in edges:
        # An edge gets a place of its own in each row that it passes.
        passed = range(rank[source], rank[target], 1 if rank[target] > rank[source] else -1)[1:]
        chains.append(chain := [source, *range(len(rank), len(rank) + len(passed)), target])
        rank += passed
        sizes += [_LANE] * len(passed)
        for upper, lower in pairwise(sorted(chain, key=rank.__getitem__)):
            pull = weight * (_STRAIGHT if min(upper, lower) >= len(widths) else 1)
            below[upper].append((lower, pull))
            above[lower].append((upper, pull))
    rows: list[list[int]] = [[] for _ in range(max(rank) + 1)]
    for node, row in enumerate(rank):
        rows[row].append(node)
    x = _spread(_ordered(rows, above, below), np.array(sizes), above, below)
    places = np.column_stack([x, rank])
    return Layout(places[: len(widths)], [places[chain] for chain in chains])


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """Each node is below its sources. Of a cycle, the edge that closes it points upwards."""
    targets: list[list[int]] = [[] for _ in range(count)]
    for edge in sorted(edges, key=lambda edge: -edge.weight):
        targets[edge.source].append(edge.target)
    entered = {edge.target for edge in edges}
    finished: dict[int, int] = {}
    seen: set[int] = set()
    for root in sorted(range(count), key=entered.__contains__):
        path = [] if root in seen else [(root, iter(targets[root]))]
        seen.add(root)
        while path:
            if (node := next((each for each in path[-1][1] if each not in seen), None)) is None:
                finished[path.pop()[0]] = len(finished)
            else:
                seen.add(node)
                path.append((node, iter(targets[node])))
    uppers: dict[int, list[int]] = {node: [] for node in range(count)}
    lowers: dict[int, list[int]] = {node: [] for node in range(count)}
    for edge in edges:
        lower, upper = sorted(edge[:2], key=finished.__getitem__)
        uppers[lower].append(upper)
        lowers[upper].append(lower)
    order, rank = list(graphlib.TopologicalSorter(uppers).static_order()), [0] * count
    for node in order:
        rank[node] = max((rank[each] + 1 for each in uppers[node]), default=0)
    for node in reversed(order):
        if len(lowers[node]) > len(uppers[node]) > 0:
            rank[node] = min(rank[each] for each in lowers[node]) - 1
    return rank


def _mean(values: dict[int, float], neighbours: list[tuple[int, float]], default: float) -> float:
    total = sum(weight for _, weight in neighbours)
    return sum(values[node] * weight for node, weight in neighbours) / total if total else default


def _ordered(rows: list[list[int]], above: _Neighbours, below: _Neighbours) -> list[list[int]]:
    """Sorts each row by the mean place of its nodes' neighbours, down and up, and keeps the best."""
    place = {node: (k + 0.5) / len(row) for row in rows for k, node in enumerate(row)}
    best, fewest = rows, np.inf
    for sweep in range(2 * _SWEEPS):
        neighbours = below if sweep % 2 else above
        for row in reversed(rows) if sweep % 2 else rows:
            row.sort(key=lambda node: _mean(place, neighbours[node], place[node]))
            place |= {node: (k + 0.5) / len(row) for k, node in enumerate(row)}
        if (count := sum(_crossings(row, place, below) for row in rows)) < fewest:
            best, fewest = [row.copy() for row in rows], count
    return best


def _crossings(row: list[int], place: dict[int, float], below: _Neighbours) -> float:
    links = [(place[node], place[other], weight) for node in row for other, weight in below[node]]
    start, end, weight = np.array(links).reshape(-1, 3).T
    return float(weight @ ((start[:, None] < start) & (end[:, None] > end)) @ weight)


def _spread(rows: list[list[int]], sizes: Floats, above: _Neighbours, below: _Neighbours) -> Floats:
    """Each node as near to its neighbours as the order and the widths of its row allow."""
    from scipy.optimize import isotonic_regression

    rows = [row for row in rows if row]
    packed = [np.cumsum(sizes[row]) - sizes[row] / 2 - sizes[row].sum() / 2 for row in rows]
    x = {
        node: place
        for row, own in zip(rows, packed, strict=True)
        for node, place in zip(row, own, strict=True)
    }
    for _ in range(2 * _SWEEPS):
        for row, offsets in zip(rows, packed, strict=True):
            wanted = [_mean(x, above[node] + below[node], x[node]) for node in row]
            weights = [sum(weight for _, weight in above[node] + below[node]) or 1e-3 for node in row]
            x.update(
                zip(row, isotonic_regression(wanted - offsets, weights=weights).x + offsets, strict=True)
            )
    return np.array([x[node] for node in range(len(sizes))])
