"""Shares one island's evaluations among several ranks. Each point gets the value that it would get alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastcal._ext.callback import CallbackObjective, StreamObjective
from fastcal._ext.meter import Meter
from fastcal._ext.objective import BatchObjective
from fastcal.problems.base import Chunk, Floats, Problem, lane_width_of, objective_of, scales_of, traits_of
from fastcal.problems.shortlist import shortlist_maker_of
from fastcal.run.island import FAILURES_KEPT, meter_for
from fastcal.search.base import measure
from fastcal.search.space import Space


class Task(NamedTuple):
    host: int
    points: Floats
    kind: str
    """ "values", "derivatives" or "models"."""
    seed: int = 0
    first: int = 0


class Part(NamedTuple):
    rank: int
    found: Any
    failures: list[str]


class Evaluator:
    """Does this rank's tasks."""

    def __init__(self, problem: Problem, rank: int, tick: Callable[[], None]) -> None:
        self.problem, self.rank = problem, rank
        self.variables = Space.of(problem).variables
        self.meter: Meter = meter_for(problem, 0)
        self.meter.on_tick, self.meter.on_failure = tick, self._note_failures
        self._failures: list[str] = []
        self._noted = 0

    def _note_failures(self) -> None:
        found = self.problem.failures[: max(FAILURES_KEPT - self._noted, 0)]
        self._failures += map(str, found)
        self._noted += len(found)

    def do(self, task: Task) -> Part:
        meter, points, self._failures = self.meter, task.points[:, self.variables], []
        # Noise is seeded by an evaluation's number in the island's run.
        meter.seed, meter.evaluations = task.seed, task.first
        found: Any
        if task.kind == "models":
            found = meter.models(points)
        else:
            told = measure(meter, points, task.kind == "derivatives")
            found = told.values, told.details
        meter.take_history()
        return Part(self.rank, found, self._failures)


class SpreadProblem:
    """A problem, as the island of a group of ranks sees it."""

    def __init__(
        self, evaluator: Evaluator, ranks: int, do_all: Callable[[Sequence[Task]], Sequence[Part]]
    ) -> None:
        problem = evaluator.problem
        self.parameter_ids, self.lower, self.upper = problem.parameter_ids, problem.lower, problem.upper
        self.to_linear, self.scales = problem.to_linear, scales_of(problem)
        self._traits, self._lane_width = traits_of(problem), lane_width_of(problem)
        self._new_shortlist = shortlist_maker_of(problem)
        self.threads = problem.threads * ranks
        self.failures: Sequence[str] = ()
        self._evaluator, self._ranks, self._do_all = evaluator, ranks, do_all
        size = len(self.lower)
        self._native: BatchObjective = (
            StreamObjective(size, self._stream)
            if isinstance(objective_of(problem), StreamObjective)
            else CallbackObjective(size, self._values, self._models)
        )

    def _parts(self, points: Floats, kind: str, seed: int = 0, first: int = 0) -> Sequence[Any]:
        lanes = 1 if kind == "models" else self._lane_width
        size = lanes * math.ceil(len(points) / (lanes * self._ranks))
        host, starts = self._evaluator.rank, range(0, len(points), size)
        parts = self._do_all([Task(host, points[k : k + size], kind, seed, first + k) for k in starts])
        self.failures = [text for part in parts for text in part.failures]
        return [part.found for part in parts]

    def _values(self, points: Floats) -> Floats:
        return np.concatenate([values for values, _ in self._parts(points, "values")])

    def _models(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        values, slopes, matrices = map(np.concatenate, zip(*self._parts(points, "models"), strict=True))
        free, gradients = self._evaluator.variables, np.zeros(points.shape)
        hessians = np.zeros((*points.shape, points.shape[1]))
        gradients[:, free], hessians[:, free[:, None], free] = slopes, matrices
        return values, gradients, hessians

    def _stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Generator[Chunk]:
        done = 0
        for values, details in self._parts(points, "derivatives" if derivatives else "values", seed, first):
            yield Chunk(range(done, done + len(values)), values, details)
            done += len(values)
            self.failures = ()
