"""Reads a run folder, whether its run has ended, was killed or is still going. It writes nothing."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastcal.errors import FastcalRuntimeWarning, InputError
from fastcal.problems.base import Problem
from fastcal.run import checkpoint, reload
from fastcal.run.folder import EVENT_COLUMNS, HISTORY_COLUMNS, SEARCH_COLUMNS, RunFolder
from fastcal.run.result import FORMAT_VERSION as RESULT_VERSION
from fastcal.run.result import Result, from_record
from fastcal.run.settings import FORMAT_VERSION, Identity, Settings

if TYPE_CHECKING:
    import pandas as pd


class StoredRun:
    def __init__(self, folder: RunFolder | str | os.PathLike[str]) -> None:
        self.folder = folder if isinstance(folder, RunFolder) else RunFolder(folder)
        self.copy_note: str | None = None
        """After `problem`: which inputs are not as they were, if the run's copy stood in for them."""
        file = self.folder.settings_file
        if not os.path.isfile(file):
            raise InputError(f"{self.folder.path} holds no run: there is no {file.name} in it.")
        try:
            self.settings = Settings.from_record(_versioned(json.loads(file.read_bytes()), file))
        except _NewerFormatError:
            raise
        except checkpoint.DAMAGE as error:
            raise InputError(f"{file} is damaged or cannot be read: {error!r}.") from None

    @cached_property
    def checkpoint(self) -> dict[str, Any] | None:
        """The latest good one."""
        folder = self.folder
        for file in filter(os.path.exists, (folder.checkpoint_file, folder.previous_file)):
            with _tolerating(file, "The last good checkpoint is used, or else the start of the run."):
                state = _versioned(checkpoint.read_state(file), file)
                state["result"] = from_record(json.loads(state["result"]))
                folder.checkpoint_is_good = file == folder.checkpoint_file
                return state
        return None

    @cached_property
    def result(self) -> Result | None:
        """None if the run was killed before its first."""
        file = self.folder.result_file
        if file.exists():
            with _tolerating(file, "The checkpoint's result is used."):
                return from_record(_versioned(json.loads(file.read_bytes()), file, RESULT_VERSION))
        return None if self.checkpoint is None else self.checkpoint["result"]

    @property
    def history(self) -> pd.DataFrame:
        """Each island's improvements, as of the last checkpoint."""
        return _table(self.folder.history_file, HISTORY_COLUMNS)

    @property
    def events(self) -> pd.DataFrame:
        """What passed between the islands, as of the last checkpoint."""
        return _table(self.folder.events_file, EVENT_COLUMNS)

    @property
    def searches(self) -> pd.DataFrame:
        """When each island was in a step of local searches, as of the last checkpoint."""
        return _table(self.folder.searches_file, SEARCH_COLUMNS)

    @contextmanager
    def problem(self, threads: int | None = None, *, resuming: bool = False) -> Iterator[Problem]:
        """Loads the run's problem again, as it was when the run began.

        For inputs that have changed or are gone, a warning says that the run's copy is used. `resuming`
        refuses those that have changed.
        """
        with reload.problem_of(self.settings, self.folder.path, threads, resuming) as (problem, note):
            self.copy_note = note
            self.check(Identity.of(problem, self.settings.method))
            yield problem

    def check(self, identity: Identity) -> None:
        if changes := list(self.settings.identity.differences(identity, self.settings.predates_copies)):
            raise reload.changed(self.folder.path, changes)


class _NewerFormatError(InputError):
    pass


def _versioned(record: dict[str, Any], file: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    if record["format_version"] > newest:
        raise _NewerFormatError(
            f"{file} has format_version {record['format_version']}, which is newer than this fastcal reads "
            f"({newest}). Upgrade fastcal."
        )
    return record


@contextmanager
def _tolerating(file: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except _NewerFormatError:
        raise
    except checkpoint.DAMAGE as error:
        warnings.warn(f"{file} is damaged ({error}). {remedy}", FastcalRuntimeWarning, stacklevel=2)


def _table(file: Path, columns: tuple[str, ...]) -> pd.DataFrame:
    import pandas as pd

    if not file.exists():
        return pd.DataFrame(columns=list(columns))
    return pd.read_csv(file, sep="\t")
