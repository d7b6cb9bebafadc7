"""Finds a run's problem again, from the `Origin` that its loader gave it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from fastcal.errors import FastcalWarning, InputError
from fastcal.problems.base import Problem
from fastcal.problems.origin import SHEETS, Content, Origin, file_hash
from fastcal.run.copies import intact_copies
from fastcal.run.settings import Settings

# For each kind of origin: the function that takes its paths and arguments, and that one's word for threads.
LOADERS = {
    "calibration": ("fastcal:load", "threads"),
    "network": ("fastcal:load_network", "threads"),
    "control": ("fastcal:load_control", "threads"),
    "command": ("fastcal.formats.command:read_command", "workers"),
}


@contextmanager
def problem_of(
    settings: Settings, folder: Path, threads: int | None, resuming: bool
) -> Iterator[tuple[Problem, str | None]]:
    """Also a sentence that says so, if the run's copy stands in for files that are not the same."""
    origin = settings.identity.origin
    if origin is None:
        raise _made_in_python(folder)
    if origin.kind not in LOADERS:
        raise InputError(f"The run in {folder} has a problem of the kind {origin.kind!r}. Upgrade fastcal.")
    changes = {} if threads is None else {LOADERS[origin.kind][1]: threads}
    inputs, note = _inputs(origin, settings, folder, resuming)
    if settings.predates_copies and origin.kind == "calibration":
        origin = _with_first_sheet(origin, inputs)
    problem = load(origin, inputs, changes)
    with problem if isinstance(problem, AbstractContextManager) else nullcontext():
        yield problem, note


def load(origin: Origin, inputs: Mapping[str, Content], changes: Mapping[str, object]) -> Problem:
    """`inputs` has a path for each file, and what was given in memory. `changes` are other keywords."""
    keywords = origin.keywords({name: inputs[path or name] for name, path in origin.paths.items()})
    problem: Problem = resolve_name(LOADERS[origin.kind][0])(**keywords | dict(changes))
    return problem


def _with_first_sheet(origin: Origin, inputs: Mapping[str, Content]) -> Origin:
    """The fastcal that kept no copies fitted one sheet of a workbook, however many had data."""
    from fastcal.formats.plain.tables import first_of_several_sheets

    path = origin.paths.get("data")
    sheet = path and first_of_several_sheets(str(inputs[path]))
    return replace(origin, arguments=origin.arguments | {SHEETS: {"data": sheet}}) if sheet else origin


def changed(folder: Path, changes: Sequence[str]) -> InputError:
    return InputError(
        f"This has changed since the run in {folder} began: {'; '.join(changes)}. Undo that, or start a new "
        "run: in another folder, or in this one with --overwrite (overwrite=True)."
    )


def _made_in_python(folder: Path) -> InputError:
    return InputError(
        f"The problem of the run in {folder} was made in Python, not from files alone. To go on with it, "
        "repeat the call to fit or minimize that began it, with resume=True. To analyse it, load the problem "
        "and call fastcal.analyze(problem, folder)."
    )


def _inputs(
    origin: Origin, settings: Settings, folder: Path, resuming: bool
) -> tuple[Mapping[str, Content], str | None]:
    """The user's own files while they are as they were, and otherwise the run's copies."""
    places = _places(origin, settings.folder, folder)
    faulty = [places[path] for path in origin.files if file_hash(places[path]) != origin.inputs[path]]
    if not faulty and None not in origin.paths.values():
        return places, None
    copies = intact_copies(origin, settings.copies, folder)
    if any(path is None and name not in copies for name, path in origin.paths.items()):
        raise _made_in_python(folder)
    if not faulty:
        return copies | places, None
    edited = list(filter(os.path.exists, faulty))
    # Whoever edits a model and then resumes may expect the new one to be fitted.
    if len(copies) < len(origin.inputs) or (resuming and edited):
        faults = (f"the content of {path}" if path in edited else f"{path} is missing" for path in faulty)
        raise changed(folder, list(faults))
    news = "; ".join(
        f"{Path(path).name} {'has changed' if path in edited else 'is missing'}" for path in faulty
    )
    kept = Path(next(iter(settings.copies.values()))).parts[0]
    note = f"{news}. The inputs are used as they were when the run began, from its copy in {kept}."
    warnings.warn(f"{folder}: {note}", FastcalWarning, stacklevel=1)
    return copies, note


def _places(origin: Origin, then: str, now: Path) -> dict[str, str]:
    """Inputs that were moved or copied along with the folder are found beside it."""
    beside = {path: os.path.normpath(now / os.path.relpath(path, then)) for path in origin.files}
    return beside if all(map(os.path.exists, beside.values())) else {path: path for path in origin.files}
