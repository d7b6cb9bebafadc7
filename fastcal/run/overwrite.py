"""Replaces a run. Its files are set aside, and removed only once the new run has found a point."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from fastcal.errors import InputError
from fastcal.problems.origin import Origin
from fastcal.run.copies import intact_copies
from fastcal.run.folder import RunFolder
from fastcal.run.reader import StoredRun

# How the files that an analysis adds are told from a user's own of the same name.
_ANALYSIS_MARK, _REPORT_MARK = b'"fastcal_version"', b'<meta name="generator" content="fastcal">'
_HEAD_BYTES = 1000


class Replacement:
    def __init__(self, folder: RunFolder, new: Origin | None) -> None:
        """Locks the folder, and changes nothing yet."""
        try:
            StoredRun(folder)
        except InputError as error:
            raise InputError(f"{error} Only a run that can be read is overwritten.") from None
        folder.lock()
        self.folder = folder
        inputs = set(map(os.path.realpath, new.files if new else ()))
        self._old = [file for file in _written_by(StoredRun(folder)) if os.path.realpath(file) not in inputs]
        self._aside: Path | None = None

    def begin(self) -> None:
        try:
            self._aside = aside = Path(tempfile.mkdtemp(prefix="overwritten-", dir=self.folder.path))
            # With run.json the last to go, no other run takes the folder for an unused one.
            for file in reversed(self._old):
                _move(file, aside / file.relative_to(self.folder.path))
        except OSError as error:
            self._bring_back()
            raise InputError(f"Cannot overwrite the run in {self.folder.path}: {error.strerror}.") from None
        self._remove_empty_folders(self._old)

    def finish(self) -> None:
        if self._aside is not None:
            shutil.rmtree(self._aside, ignore_errors=True)

    def undo(self, copies: Iterable[str]) -> None:
        """Removes what the new run has written, with its `copies`, and brings the old one back."""
        if self._aside is None:
            return
        written = [*self.folder.files, *(self.folder.path / place for place in copies)]
        for file in written:
            file.unlink(missing_ok=True)
        self._remove_empty_folders(written)
        self._bring_back()

    def _bring_back(self) -> None:
        if self._aside is None:
            return
        for file in self._old:
            if os.path.lexists(kept := self._aside / file.relative_to(self.folder.path)):
                _move(kept, file)
        self.finish()
        self._aside = None

    def _remove_empty_folders(self, files: Iterable[Path]) -> None:
        for file in files:
            for parent in file.relative_to(self.folder.path).parents[:-1]:
                with contextlib.suppress(OSError):
                    (self.folder.path / parent).rmdir()


def _written_by(run: StoredRun) -> list[Path]:
    folder, settings = run.folder, run.settings
    files = list(filter(os.path.isfile, folder.files))
    for file, mark in ((folder.analysis_file, _ANALYSIS_MARK), (folder.report_file, _REPORT_MARK)):
        with contextlib.suppress(OSError), file.open("rb") as opened:
            files += [file] * (mark in opened.read(_HEAD_BYTES))
    if (origin := settings.identity.origin) is not None:
        # A copy that was edited is the user's work.
        intact = intact_copies(origin, settings.copies, folder.path)
        copies = (folder.path / settings.copies[name] for name in intact)
        files += (file for file in copies if file.resolve().is_relative_to(folder.path.resolve()))
    return files


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
