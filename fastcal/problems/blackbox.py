"""What functions and programs have in common: outputs, one point at a time, that are scored together."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Self

import numpy as np

from fastcal._ext.callback import StreamObjective
from fastcal.errors import InputError
from fastcal.problems.base import INFEASIBLE, Chunk, Details, Floats, Traits
from fastcal.problems.origin import Origin
from fastcal.problems.records import Recorder, Stream

HEARTBEAT_SECONDS = 0.02
# A task for a pool holds enough points to take about this long, since handing it over has a cost.
TASK_SECONDS = 0.02
NOTHING: Floats = np.empty(0)


class Outcome(NamedTuple):
    """One evaluation."""

    outputs: Floats = NOTHING
    """The objective, the several objectives, or the residuals."""
    inequalities: Floats = NOTHING
    equalities: Floats = NOTHING
    derivatives: Floats = NOTHING
    failure: str | None = None


class Finished(NamedTuple):
    """What a worker hands back: the outcomes of a task's first points, and what ended it early."""

    outcomes: list[Outcome]
    seconds: float
    error: BaseException | None = None


@dataclass(frozen=True)
class Scoring:
    """How outputs become one objective, and constraints one violation."""

    residuals: bool = False
    weights: tuple[float, ...] = (1.0,)
    combine: str = "sum"
    equality_tolerance: float = 1e-6

    def details(
        self, parts: Floats, inequalities: Floats, equalities: Floats, derivatives: Floats
    ) -> Details:
        reduce = np.sum if self.combine == "sum" else np.max
        with np.errstate(all="ignore"):
            if self.residuals:
                objective = np.square(parts).sum(axis=1)
            else:
                counted = np.flatnonzero(self.weights)
                objective = reduce(parts[:, counted] * np.take(self.weights, counted), axis=1)
            excess = np.hstack([inequalities, np.abs(equalities) - self.equality_tolerance])
            violation = np.minimum(reduce(np.maximum(excess, 0), axis=1, initial=0), 1e100)
        objective[~np.isfinite(parts).all(axis=1) | np.isnan(violation) | (parts.shape[1] == 0)] = np.nan
        return Details(objective, violation, parts, inequalities, equalities, derivatives)


class BlackBox(ABC):
    """A `Problem` that is evaluated outside fastcal. Use it in a `with` block, which ends its workers."""

    _lane_width = 1
    _origin: Origin | None = None

    def __init__(
        self,
        names: Sequence[str],
        lower: Floats,
        upper: Floats,
        threads: int,
        scoring: Scoring,
        traits: Traits,
    ) -> None:
        self.parameter_ids, self.lower, self.upper, self.threads = tuple(names), lower, upper, threads
        self.scoring, self._traits = scoring, traits
        self.failures: Sequence[str] = ()
        self._widths = dict.fromkeys(Outcome._fields[:4], 0)
        self._widths["outputs"] = 0 if scoring.residuals else len(scoring.weights)
        self._seconds_each = math.inf
        self._recorder = Recorder(self._stream, traits)

    @property
    def _native(self) -> StreamObjective:
        return StreamObjective(len(self.lower), self._recorder.stream)

    def to_linear(self, x: Floats) -> Floats:
        return x

    @abstractmethod
    def _stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream: ...

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _doubt(self, x: Floats) -> str | None:
        """A sentence, if a closer look shows that the outputs at x may be wrong."""
        return None

    def _chunk(self, points: Floats, rows: Sequence[int], outcomes: Sequence[Outcome]) -> Chunk:
        tables = [
            self._table(name, [outcome[k] for outcome in outcomes]) for k, name in enumerate(self._widths)
        ]
        details = self.scoring.details(*tables)
        values = details.objective
        if self._traits.constrained:
            feasible = np.minimum(values, INFEASIBLE / 2)
            ordered = np.where(details.violation > 0, INFEASIBLE * (1 + details.violation), feasible)
            values = np.where(np.isfinite(values), ordered, np.inf)
        self.failures = [
            outcomes[k].failure or not_finite(points[rows[k]])
            for k in np.flatnonzero(~np.isfinite(values)).tolist()
        ]
        return Chunk(rows, values, details)

    def _table(self, name: str, entries: Sequence[Any]) -> Floats:
        """A row for each entry; NaN for an empty one."""
        sizes = {len(entry) for entry in entries}
        width = self._widths[name] = self._widths[name] or max(sizes)
        if sizes == {width} or (sizes == {0} and name == "derivatives"):
            return np.array(entries)
        if wrong := sizes - {0, width}:
            raise InputError(f"The number of {name} must not change, but went from {width} to {min(wrong)}.")
        return np.array([entry if len(entry) else np.full(width, np.nan) for entry in entries])

    def _queued(self, points: Floats, submit: Callable[[range], Future[Finished]], size: int) -> Stream:
        """Queues the whole batch in tasks of `size` points, so that no worker waits for a slow neighbour."""
        done: SimpleQueue[Future[Finished]] = SimpleQueue()
        waiting: dict[Future[Finished], range] = {}
        try:
            for start in range(0, len(points), size):
                rows = range(start, min(start + size, len(points)))
                waiting[future := submit(rows)] = rows
                future.add_done_callback(done.put)
            while waiting:
                try:
                    future = done.get(timeout=HEARTBEAT_SECONDS)
                except Empty:
                    yield None
                    continue
                rows, (outcomes, seconds, error) = waiting.pop(future), future.result()
                if outcomes:
                    self._seconds_each = seconds / len(outcomes)
                    yield self._chunk(points, rows[: len(outcomes)], outcomes)
                if error is not None:
                    raise error
        finally:
            if waiting:
                self._abandon(list(waiting))

    def _abandon(self, tasks: Sequence[Future[Finished]]) -> None:
        for task in tasks:
            task.cancel()

    def _task_size(self, count: int) -> int:
        return max(1, min(int(TASK_SECONDS / max(self._seconds_each, 1e-9)), count // (2 * self.threads)))


def doubts_about(problem: object, x: Floats) -> list[str]:
    doubt = problem._doubt(x) if isinstance(problem, BlackBox) else None
    return [] if doubt is None else [doubt]


def recorder_of(problem: object) -> Recorder | None:
    return problem._recorder if isinstance(problem, BlackBox) else None


def timed(evaluate: Callable[[int], Outcome], count: int) -> Finished:
    began, outcomes = time.perf_counter(), []
    for k in range(count):
        try:
            outcomes.append(evaluate(k))
        except Exception as error:
            return Finished(outcomes, time.perf_counter() - began, error)
    return Finished(outcomes, time.perf_counter() - began)


def not_finite(point: Floats) -> str:
    shown = ", ".join(map(repr, point[:20].tolist())) + (", ..." if len(point) > 20 else "")
    return f"the result is not finite at [{shown}]"
