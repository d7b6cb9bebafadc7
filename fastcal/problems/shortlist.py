"""The near-best networks that a search has met, since data rarely single one out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from fastcal.model.logic.switches import Switches
from fastcal.problems.base import Floats

# Near-best is within this share of the lowest value, as in CellNOpt; or within this many units of AIC.
NEAR_SHARE = 0.1
NEAR_AIC = 10.0
MOST_NETWORKS = 500


class Ranked(NamedTuple):
    value: float
    """The lowest that the network had at any point that was evaluated."""
    edges: tuple[str, ...]


class Shortlist:
    """Its content depends on neither the order of what it is shown, nor on repeats."""

    def __init__(self, switches: Switches, is_aic: bool) -> None:
        self._switches, self._is_aic = switches, is_aic
        self._values: dict[tuple[str, ...], float] = {}
        self._untold: set[tuple[str, ...]] = set()
        self._limit = math.inf

    def _heed(self, value: float) -> None:
        self._limit = min(self._limit, value + (NEAR_AIC if self._is_aic else NEAR_SHARE * abs(value)))

    def _edges(self, points: Floats) -> Iterable[tuple[str, ...]]:
        switches = self._switches
        return map(switches.edges, switches.simplified(points[:, -len(switches.names) :] > 0.5))

    def see(self, points: Floats, values: Floats) -> None:
        self._heed(float(values.min(initial=math.inf)))
        rows = np.flatnonzero((values <= self._limit) & np.isfinite(values))
        if len(rows):
            self.add(map(Ranked, values[rows].tolist(), self._edges(points[rows])))

    def add(self, networks: Iterable[Ranked]) -> None:
        for value, edges in networks:
            if value <= self._limit and value < self._values.get(edges, math.inf):
                self._heed(value)
                self._values[edges] = value
                self._untold.add(edges)
        if len(self._values) > 2 * MOST_NETWORKS:
            kept = self._ranked()
            self._values = {edges: value for value, edges in kept}
            self._untold &= self._values.keys()
            if len(kept) == MOST_NETWORKS:
                self._limit = kept[-1].value

    def take_news(self) -> list[Ranked]:
        untold, self._untold = self._untold, set()
        return [Ranked(self._values[edges], edges) for edges in untold]

    def _ranked(self) -> list[Ranked]:
        near = (Ranked(value, edges) for edges, value in self._values.items() if value <= self._limit)
        return sorted(near)[:MOST_NETWORKS]

    def led_by(self, x: Floats, value: float) -> tuple[Ranked, ...]:
        """In order, after the network of the best point, which may have equals."""
        if not math.isfinite(value):
            return ()
        (best,) = self._edges(x[None])
        self._heed(value)
        return (Ranked(value, best), *(each for each in self._ranked() if each.edges != best))[:MOST_NETWORKS]


@runtime_checkable
class HasShortlist(Protocol):
    """A problem whose near-best networks are kept."""

    @property
    def _new_shortlist(self) -> Callable[[], Shortlist] | None: ...


def shortlist_maker_of(problem: object) -> Callable[[], Shortlist] | None:
    return problem._new_shortlist if isinstance(problem, HasShortlist) else None


def shortlist_for(problem: object) -> Shortlist | None:
    """A new one, if the problem is a network's."""
    make = shortlist_maker_of(problem)
    return None if make is None else make()


def frequencies(networks: Sequence[Ranked]) -> dict[str, float]:
    counts = Counter(edge for network in networks for edge in network.edges)
    return {edge: count / len(networks) for edge, count in counts.most_common()}
