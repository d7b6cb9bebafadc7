"""A few of a function's evaluations, kept so that a resumed run can tell whether the function has changed."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from contextlib import closing
from typing import NamedTuple, TypeAlias

import numpy as np

from fastcal.problems.base import Chunk, Floats, Traits

Stream: TypeAlias = Generator[Chunk | None, None, None]


class Record(NamedTuple):
    point: Floats
    seed: int
    number: int
    """With `seed`, what the evaluation's random numbers came from."""
    outputs: dict[str, Floats]
    """Of the "objective" and of the "constraints"."""


class Recorder:
    """Keeps the first evaluation that succeeds and, with constraints, the best."""

    def __init__(self, evaluate: Callable[[Floats, int, int, bool], Stream], traits: Traits) -> None:
        self.records: list[Record] = []
        self.objective_repeats = not traits.noisy
        """Whether a point, with the same seed and number, always has the same objective."""
        self._evaluate, self._is_constrained, self._best = evaluate, traits.constrained, math.inf

    def stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        stream = self._evaluate(points, seed, first, derivatives)
        if self.records and not self._is_constrained:
            return stream
        return self._recording(stream, points, seed, first)

    def repeat(self, record: Record) -> dict[str, Floats]:
        """Its outputs now."""
        (chunk,) = filter(None, self.stream(record.point[None], record.seed, record.number, False))
        return _outputs(chunk, 0)

    def _recording(self, stream: Stream, points: Floats, seed: int, first: int) -> Stream:
        with closing(stream):
            for chunk in stream:
                if chunk is not None:
                    self._note(chunk, points, seed, first)
                yield chunk

    def _note(self, chunk: Chunk, points: Floats, seed: int, first: int) -> None:
        def record(k: int) -> Record:
            outputs = _outputs(chunk, k)
            if not self.objective_repeats:
                del outputs["objective"]
            return Record(np.array(points[chunk.rows[k]]), seed, first + chunk.rows[k], outputs)

        if not len(good := np.flatnonzero(np.isfinite(chunk.values))):
            return
        if not self.records:
            self.records, self._best = [record(good[0])], chunk.values[good[0]]
        best = good[chunk.values[good].argmin()]
        if self._is_constrained and chunk.values[best] < self._best:
            self.records, self._best = [self.records[0], record(best)], chunk.values[best]


def _outputs(chunk: Chunk, row: int) -> dict[str, Floats]:
    if (details := chunk.details) is None:
        return {"objective": np.array([chunk.values[row]]), "constraints": np.empty(0)}
    constraints = np.append(details.inequalities[row], details.equalities[row])
    return {"objective": np.array([details.objective[row]]), "constraints": constraints}
