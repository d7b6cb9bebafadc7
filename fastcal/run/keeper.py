"""Keeps a run folder current, on threads of its own so that a slow disk does not hold up the search."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from fastcal.errors import FastcalRuntimeWarning
from fastcal.problems.records import Recorder
from fastcal.run.folder import RunFolder
from fastcal.run.result import Result, to_json
from fastcal.run.settings import Settings

RESULT_SECONDS = 1.0
IMPROVED_RESULT_SECONDS = 0.1
# Checkpoints come at a twentieth of the run's age, within these limits.
CHECKPOINT_SECONDS = (2.0, 60.0)
# Either kind of writing waits for this many times the processor time that it took last.
PATIENCE = 400


class _Writer:
    def __init__(self, seconds: float) -> None:
        self.pool = ThreadPoolExecutor(1)
        self.job: Future[None] | None = None
        self.began = seconds
        self.last_cost = self.total_cost = 0.0
        self.error: OSError | None = None
        """Of the latest write that has ended."""
        self._has_warned = False

    def is_due(self, seconds: float, interval: float) -> bool:
        if self.job is not None and self.job.done():
            self.finish()
            self._warn()
        return self.job is None and seconds - self.began >= max(interval, PATIENCE * self.last_cost)

    def start(self, write: Callable[[], None], seconds: float, cost: float) -> None:
        def timed() -> None:
            began = time.thread_time()
            write()
            self.last_cost = cost + time.thread_time() - began
            self.total_cost += self.last_cost

        self.finish()
        self.began, self.job = seconds, self.pool.submit(timed)

    def finish(self) -> None:
        job, self.job = self.job, None
        if job is None:
            return
        try:
            job.result()
        except OSError as error:
            # A full disk must not cost the search its result, and may have room again later.
            self.error = error
        else:
            self.error, self._has_warned = None, False

    def _warn(self) -> None:
        if self.error is not None and not self._has_warned:
            self._has_warned = True
            text = f"{_cause(self.error)} The search goes on, and writing will be tried again."
            warnings.warn(text, FastcalRuntimeWarning, stacklevel=2)


def _cause(error: OSError) -> str:
    return f"Could not write {error.filename}: {error.strerror}."


class Keeper:
    def __init__(
        self, folder: RunFolder, seconds: float, kept: Result | None, recorder: Recorder | None
    ) -> None:
        self.folder, self._recorder = folder, recorder
        self._results, self._checkpoints = _Writer(seconds), _Writer(seconds)
        self._kept = math.inf if kept is None or kept.violation else kept.value

    @property
    def cpu_seconds(self) -> float:
        return self._results.total_cost + self._checkpoints.total_cost

    def safe(self, value: float) -> float:
        """The value to show as the best: one that a kill cannot lose."""
        return value if self._results.error else self._kept

    def result_is_due(self, seconds: float, value: float) -> bool:
        return self._results.is_due(
            seconds, IMPROVED_RESULT_SECONDS if value < self._kept else RESULT_SECONDS
        )

    def checkpoint_is_due(self, seconds: float) -> bool:
        least, most = CHECKPOINT_SECONDS
        return self._checkpoints.is_due(seconds, min(max(seconds / 20, least), most))

    def write_result(self, make: Callable[[], Result]) -> None:
        began = time.thread_time()
        result = make()
        self._results.start(partial(self._write_result, result), result.seconds, time.thread_time() - began)

    def _write_result(self, result: Result) -> None:
        self.folder.write_result(result)
        self._kept = math.inf if result.violation else result.value

    def write_checkpoint(self, state: dict[str, Any], result: Result, cost: float) -> None:
        records = [] if self._recorder is None else self._recorder.records

        def write() -> None:
            self.folder.write_checkpoint(state | {"result": to_json(result), "records": records})
            ledger = state["ledger"]
            self.folder.write_tables(ledger["island_history"], ledger["events"], ledger["searches"])

        self._checkpoints.start(write, result.seconds, cost)

    def close(self, settings: Callable[[], Settings]) -> None:
        """Waits for all writing, of which the settings are the last."""
        try:
            self._results.finish()
            self._checkpoints.finish()
            # All that a later sitting needs of them was written at the start.
            with contextlib.suppress(OSError):
                self.folder.write_settings(settings())
        finally:
            self._results.pool.shutdown()
            self._checkpoints.pool.shutdown()

    @property
    def loss(self) -> str | None:
        """After `close`: what the folder lacks of the run's end, as a warning."""
        if (error := self._results.error) is not None:
            exists = self.folder.result_file.is_file()
            held = "it holds an earlier state of the run" if exists else "the folder has no such file"
            return f"{_cause(error)} The final result is not saved there: {held}."
        if (error := self._checkpoints.error) is not None:
            return f"{_cause(error)} The result is saved, but the search's last state and its tables are not."
        return None
