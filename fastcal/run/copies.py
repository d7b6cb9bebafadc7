"""A run's own copy of its inputs, from which its problem is loaded once those have changed or are gone."""

from __future__ import annotations

import itertools
import os
import warnings
from pathlib import Path

from fastcal.errors import FastcalWarning
from fastcal.problems.origin import MOST_COPIED_BYTES, Content, Origin, content_hash, file_hash
from fastcal.run.checkpoint import DAMAGE
from fastcal.run.frames import frame_from_json, frame_to_json

FOLDER = "input-copies"


def write_copies(origin: Origin | None, run: Path) -> dict[str, str]:
    """Returns the place of each input's copy, from the run's folder. It is all of them or none."""
    # A program needs its own folder, and more in it than fastcal knows of.
    if origin is None or origin.kind == "command":
        return {}
    data = {name: _as_bytes(content) for name, content in origin.contents.items()}
    if len(data) < len(origin.inputs) or sum(map(len, data.values())) > MOST_COPIED_BYTES:
        limit = f"they are larger than {MOST_COPIED_BYTES // 2**20} MB together"
        _warn(run, limit if all(origin.inputs.values()) else "one of them cannot be read a second time")
        return {}
    names = itertools.chain([FOLDER], (f"{FOLDER}-{k}" for k in itertools.count(2)))
    folder = next(name for name in names if not os.path.lexists(run / name))
    places = {name: f"{folder}/{place}" for name, place in _layout(origin).items()}
    try:
        for name, place in places.items():
            (run / place).parent.mkdir(parents=True, exist_ok=True)
            (run / place).write_bytes(data[name])
    except OSError as error:
        _warn(run, error.strerror)
        return {}
    return places


def intact_copies(origin: Origin, copies: dict[str, str], run: Path) -> dict[str, Content]:
    """For each input whose copy is as the run wrote it: the copy's path, or else its text or table."""
    found: dict[str, Content] = {}
    for name, place in copies.items():
        path = run / place
        if name not in origin.paths:
            if file_hash(path) == origin.inputs[name]:
                found[name] = os.fspath(path)
            continue
        try:
            data = path.read_bytes()
            content = frame_from_json(data) if path.suffix == ".json" else data.decode()
        except DAMAGE:
            continue
        if content_hash(content) == origin.inputs[name]:
            found[name] = content
    return found


def _layout(origin: Origin) -> dict[str, str]:
    """Files keep their names, which can label conditions, and their places, by which they name each other."""
    files = origin.files
    base = os.path.commonpath([os.path.dirname(path) for path in files]) if files else ""
    places = {path: os.path.relpath(path, base) for path in files}
    for k, (name, path) in enumerate(origin.paths.items()):
        if path is None:
            suffix = "txt" if isinstance(origin.contents[name], str) else "json"
            places[name] = f"from-memory-{k + 1}-{name.partition('[')[0]}.{suffix}"
    return places


def _as_bytes(content: Content) -> bytes:
    if isinstance(content, bytes):
        return content
    return (content if isinstance(content, str) else frame_to_json(content)).encode(errors="replace")


def _warn(run: Path, reason: str | None) -> None:
    text = f"The run in {run} has no copy of its inputs: {reason}. Keep them as they are, to report it later."
    warnings.warn(text, FastcalWarning, stacklevel=1)
