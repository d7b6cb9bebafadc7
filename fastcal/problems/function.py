"""A Python function as a problem."""

from __future__ import annotations

import contextlib
import inspect
import math
import os
import pickle
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from fastcal.errors import InputError, SolveError
from fastcal.problems.base import Chunk, Floats, Traits
from fastcal.problems.blackbox import NOTHING, BlackBox, Finished, Outcome, Scoring, not_finite, timed
from fastcal.problems.cores import own_cores
from fastcal.problems.function_constraints import Constraint, as_numbers
from fastcal.problems.records import Stream

# Without workers, values are handed to the driver this often, so that it can heed the clock.
CHUNK_SECONDS = 0.002


@dataclass(frozen=True)
class Function:
    """The user's functions, and how to call them. This is what travels to a worker."""

    fun: Callable[..., Any]
    outputs: int | None = 1
    """How many numbers `fun` returns for a point; None for residuals."""
    gradient: Callable[..., Any] | None = None
    constraints: tuple[Constraint, ...] = ()
    vectorized: bool = False
    takes_rng: bool = False

    def run(self, points: Floats, seed: int, first: int, derivatives: bool) -> Finished:
        if not self.vectorized:
            return timed(lambda k: self.outcome(points[k], seed, first + k, derivatives), len(points))
        table = self.table(points, seed, first)
        return timed(lambda k: self._complete(points[k], table[k], derivatives), len(points))

    def _call(self, argument: Floats, seed: int, number: int) -> Floats:
        extra = {"rng": np.random.default_rng([number, seed, 1])} if self.takes_rng else {}
        return as_numbers("fun", self.fun(argument.copy(), **extra))

    def outcome(self, x: Floats, seed: int, number: int, derivatives: bool) -> Outcome:
        return self._complete(x, self.checked(self._call(x, seed, number)), derivatives)

    def checked(self, found: Floats) -> Floats:
        if found.size == 1 and not math.isfinite(found.item()):
            return NOTHING
        if found.size == self.outputs or (self.outputs is None and found.size):
            return found.ravel()
        if self.outputs == 1:
            raise InputError(
                f"fun must return one number, not the shape {found.shape}. Pass residuals=True for a "
                "sum of squares, or weights= for several objectives."
            )
        wanted = "at least one residual" if self.outputs is None else f"{self.outputs} numbers, one a weight"
        raise InputError(f"fun must return {wanted}, but returned the shape {found.shape}.")

    def table(self, points: Floats, seed: int, first: int) -> Floats:
        found, count = self._call(points, seed, first), len(points)
        if (
            found.ndim in (1, 2)
            and len(found) == count
            and found.size == count * (self.outputs or found.size // count)
        ):
            return found.reshape(count, -1)
        wanted = f"({count},)" if self.outputs == 1 else f"({count}, {self.outputs or 'residuals'})"
        raise InputError(
            f"fun is vectorized, so for points of shape {points.shape}, one a row, it must return the shape "
            f"{wanted}; it returned {found.shape}."
        )

    def _complete(self, x: Floats, outputs: Floats, derivatives: bool) -> Outcome:
        if not len(outputs):
            return Outcome()
        inequalities = equalities = slopes = NOTHING
        if self.constraints:
            found = [constraint(x) for constraint in self.constraints]
            inequalities, equalities = (
                found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
            )
        if derivatives and self.gradient is not None:
            slopes = as_numbers("gradient", self.gradient(x.copy()))
            shape = (len(outputs), len(x)) if self.outputs is None else x.shape
            if slopes.squeeze().shape != tuple(size for size in shape if size != 1):
                raise InputError(f"gradient must return the shape {shape}; it returned {slopes.shape}.")
        return Outcome(outputs, inequalities, equalities, slopes.ravel())


def takes_rng(fun: Callable[..., Any]) -> bool:
    try:
        return "rng" in inspect.signature(fun).parameters
    except (TypeError, ValueError):
        return False


_installed: list[Function] = []


def _install(pickled: bytes) -> None:
    _installed.append(pickle.loads(pickled))


def _run_task(function: Function | None, owner: int, *task: Any) -> Finished:
    finished = (function or _installed[0]).run(*task)
    if finished.error is not None and os.getpid() != owner:
        # A traceback does not survive the way back, and some errors do not either.
        text = "In a worker:\n" + "".join(traceback.format_exception(finished.error)).rstrip()
        finished.error.add_note(text)
        try:
            pickle.loads(pickle.dumps(finished.error))
        except Exception:
            return finished._replace(error=RuntimeError(text))
    return finished


class FunctionProblem(BlackBox):
    def __init__(
        self,
        function: Function,
        names: Sequence[str],
        lower: Floats,
        upper: Floats,
        scoring: Scoring,
        traits: Traits,
        workers: int | Executor = 1,
    ) -> None:
        threads = getattr(workers, "_max_workers", 1) if isinstance(workers, Executor) else workers
        super().__init__(names, lower, upper, threads, scoring, traits)
        self.function = function
        self._recorder.objective_repeats |= function.takes_rng and not function.vectorized
        self._executor = workers if isinstance(workers, Executor) else None
        self._pool: Any = None
        self._plain = function.outputs == 1 and scoring.weights == (1,) and not function.constraints

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def _abandon(self, tasks: Sequence[Future[Finished]]) -> None:
        if self._pool is None:
            super()._abandon(tasks)
        self.close()

    def _stream(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        if self._executor is not None or self.threads > 1:
            return self._on_workers(points, seed, first, derivatives)
        if self.function.vectorized:
            return self._at_once(points, seed, first, derivatives)
        return self._in_turn(points, seed, first, derivatives)

    def _plain_chunk(self, points: Floats, rows: range, found: Any) -> Chunk:
        values = np.asarray(found)
        if not np.isfinite(values).all():
            self.failures = [not_finite(points[rows[k]]) for k in np.flatnonzero(~np.isfinite(values))[:20]]
        return Chunk(rows, values, None)

    def _chunk(self, points: Floats, rows: Sequence[int], outcomes: Sequence[Outcome]) -> Chunk:
        chunk = super()._chunk(points, rows, outcomes)
        return (
            chunk if not self._plain or self.function.gradient is not None else chunk._replace(details=None)
        )

    def _in_turn(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        function, fun = self.function, self.function.fun
        plain = self._plain and not derivatives and not function.takes_rng
        pack = self._plain_chunk if plain else self._chunk
        start, due = 0, perf_counter() + CHUNK_SECONDS
        found: list[Any] = []
        for row, x in enumerate(points.copy()):
            try:
                if not plain:
                    found.append(function.outcome(x, seed, first + row, derivatives))
                elif isinstance(value := fun(x), float):
                    found.append(value)
                else:
                    found.append(next(iter(function.checked(as_numbers("fun", value))), math.nan))
            except BaseException:
                # The points before it count, and an end of the run at this moment must not hide the error.
                if found:
                    with contextlib.suppress(GeneratorExit):
                        yield pack(points, range(start, row), found)
                raise
            if perf_counter() > due:
                yield pack(points, range(start, row + 1), found)
                start, due, found = row + 1, perf_counter() + CHUNK_SECONDS, []
        if found:
            yield pack(points, range(start, len(points)), found)

    def _at_once(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        if self._plain and not derivatives:
            yield self._plain_chunk(
                points, range(len(points)), self.function.table(points, seed, first).ravel()
            )
            return
        outcomes, _, error = self.function.run(points, seed, first, derivatives)
        if outcomes:
            yield self._chunk(points, range(len(outcomes)), outcomes)
        if error is not None:
            raise error

    def _on_workers(self, points: Floats, seed: int, first: int, derivatives: bool) -> Stream:
        executor = self._executor or self._own_pool()
        function = None if self._executor is None else self.function

        def submit(rows: range) -> Future[Finished]:
            task = points[rows.start : rows.stop], seed, first + rows.start, derivatives
            return executor.submit(_run_task, function, os.getpid(), *task)

        size = (
            math.ceil(len(points) / self.threads)
            if self.function.vectorized
            else self._task_size(len(points))
        )
        try:
            yield from self._queued(points, submit, size)
        except BrokenExecutor as error:
            raise SolveError("A worker died. Run with workers=1 to see whether fun crashes.") from error

    def _own_pool(self) -> Executor:
        """Fresh processes, not forks, which OpenMP does not survive. They take lambdas and closures too."""
        if self._pool is None:
            import cloudpickle
            import loky

            try:
                pickled = cloudpickle.dumps(self.function)
            except (TypeError, pickle.PicklingError) as error:
                remedy = "Pass a ThreadPoolExecutor as workers, or use workers=1."
                raise InputError(f"fun cannot be sent to other processes: {error}. {remedy}") from None
            share = str(max(1, min(loky.cpu_count(), own_cores()) // self.threads))
            limits = {"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", share)}
            self._pool = loky.ProcessPoolExecutor(
                self.threads, initializer=_install, initargs=(pickled,), env=limits
            )
        pool: Executor = self._pool
        return pool
