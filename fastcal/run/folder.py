"""The files of a run folder, and how they are written so that a crash at any moment leaves them whole."""

from __future__ import annotations

import contextlib
import fcntl
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

from fastcal.errors import InputError
from fastcal.run.checkpoint import write_state
from fastcal.run.result import Result, json_lines, to_json
from fastcal.run.settings import Settings

# The ranks of a job that was just killed take a moment to die.
LOCK_SECONDS = 3.0
HISTORY_COLUMNS = ("island", "evaluations", "seconds", "value")
EVENT_COLUMNS = ("evaluations", "seconds", "event", "island", "source", "value")
SEARCH_COLUMNS = ("island", "began", "ended")

Rows = Iterable[Sequence[object]]


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"out must be the path of a folder; it is {path!r}.")
        self.path = Path(os.path.abspath(os.path.expanduser(path)))
        self.settings_file = self.path / "run.json"
        self.result_file = self.path / "result.json"
        self.checkpoint_file = self.path / "checkpoint.npz"
        self.previous_file = self.path / "checkpoint-previous.npz"
        self.history_file = self.path / "history.tsv"
        self.events_file = self.path / "events.tsv"
        self.searches_file = self.path / "searches.tsv"
        self.analysis_file = self.path / "analysis.json"
        self.report_file = self.path / "report.html"
        self.checkpoint_is_good = False
        """Only a good checkpoint may push out the previous one."""
        self._lock: IO[bytes] | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        tables = self.history_file, self.events_file, self.searches_file
        return self.settings_file, self.result_file, self.checkpoint_file, self.previous_file, *tables

    def check_unused(self) -> None:
        if os.path.lexists(self.settings_file):
            raise InputError(
                f"{self.path} already holds a run. Resume it, choose another folder, or replace the run with "
                "--overwrite (overwrite=True)."
            )
        for file in filter(os.path.lexists, self.files):
            raise InputError(
                f"{self.path} already holds a run, or another {file.name}. Choose another folder."
            )

    def claim(self, settings: Settings) -> None:
        """Of two new runs that race for one folder, one is refused."""
        self.check_unused()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self.lock()
            self.check_unused()
            self.write_settings(settings)
        except OSError as error:
            raise InputError(f"Cannot use {self.path} as the run folder: {error.strerror}.") from None

    def lock(self) -> None:
        """Keeps other runs out until `unlock`, or until this process dies."""
        if self._lock is not None:
            return
        try:
            self._lock = (self.path / ".lock").open("ab")
        except OSError as error:
            raise InputError(f"Cannot use {self.path} as the run folder: {error.strerror}.") from None
        deadline = time.monotonic() + LOCK_SECONDS
        while not _try_lock(self._lock):
            if time.monotonic() >= deadline:
                raise InputError(f"{self.path} already holds a run that is still going. Stop it first.")
            time.sleep(0.05)
        for file in self.files:
            for draft in self.path.glob(f".{file.name}.*.tmp"):
                with contextlib.suppress(OSError):
                    draft.unlink()

    def unlock(self) -> None:
        if self._lock is not None:
            # Closing alone would leave the lock with any process that the objective has forked.
            with self._lock, contextlib.suppress(OSError):
                fcntl.flock(self._lock, fcntl.LOCK_UN)
            self._lock = None

    def write_settings(self, settings: Settings) -> None:
        _write_text(self.settings_file, json_lines(settings.to_record()))

    def write_result(self, result: Result) -> None:
        _write_text(self.result_file, to_json(result))

    def write_checkpoint(self, state: dict[str, Any]) -> None:
        backup = self.previous_file if self.checkpoint_is_good else None
        write_atomically(self.checkpoint_file, lambda file: write_state(state, file), backup)
        self.checkpoint_is_good = True

    def drop_checkpoints(self) -> None:
        for file in (self.checkpoint_file, self.previous_file):
            file.unlink(missing_ok=True)

    def write_tables(self, history: Rows, events: Rows, searches: Rows) -> None:
        for path, rows in (
            (self.history_file, (HISTORY_COLUMNS, *history)),
            (self.events_file, (EVENT_COLUMNS, *events)),
            (self.searches_file, (SEARCH_COLUMNS, *searches)),
        ):
            _write_text(path, "".join("\t".join(map(str, row)) + "\n" for row in rows))


def _try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # Some cluster file systems have no locks.
    return True


def _write_text(path: Path, text: str) -> None:
    write_atomically(path, lambda file: file.write(text.encode()))


def write_atomically(path: Path, fill: Callable[[IO[bytes]], object], backup: Path | None = None) -> None:
    """A reader, or a crash at any moment, finds the old content or the new, whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        if backup is not None:
            with contextlib.suppress(FileNotFoundError):
                path.replace(backup)
        draft.replace(path)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
