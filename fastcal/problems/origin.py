"""Where a problem came from, so that a run folder can find it again and tell whether it has changed."""

from __future__ import annotations

import datetime
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

if TYPE_CHECKING:
    import pandas as pd

# A file's bytes, a model's text, or a table.
Content: TypeAlias = "bytes | str | pd.DataFrame"

# The most that a run copies of its inputs, all together.
MOST_COPIED_BYTES = 64 * 2**20
PARALLEL_ARGUMENTS = ("threads", "workers")
# Among the arguments: for each of `paths` that was given as `book.xlsx#Sheet`, the sheet.
SHEETS = "sheets"
SOLVER_ARGUMENTS = ("rtol", "atol", "integrator", "max_steps")


@dataclass(frozen=True)
class Origin:
    """A loader gives this to its problem with `set_origin`, and is listed in `fastcal.run.reload`."""

    kind: str
    paths: dict[str, str | None]
    """The loader's keywords that name files; `data[0]` is the first of a list. None: given in memory."""
    arguments: dict[str, Any]
    """Its other keywords, as strict JSON holds them. Only `threads` or `workers` may change within a run."""
    inputs: dict[str, str]
    """The SHA-256 of every file that was read, and of each input in memory under its key in `paths`."""
    contents: dict[str, Content] = field(default_factory=dict, compare=False, repr=False)
    """The inputs as they were when the problem was loaded, for a run to copy. Files that are too large, or
    cannot be read twice, are missing."""

    @classmethod
    def of(
        cls,
        kind: str,
        sources: Mapping[str, Any],
        arguments: Mapping[str, Any],
        files: Iterable[str | os.PathLike[str]] = (),
    ) -> Origin:
        """Of a problem that has just been loaded.

        Each of `sources` is a path, text or a DataFrame; a list or dict of those; or None, which is left
        out. They may name further `files`.
        """
        paths: dict[str, str | None] = {}
        contents: dict[str, Content] = {}
        sheets: dict[str, str] = {}
        names = [os.fspath(file) for file in files]
        for name, source in _flattened(sources):
            if book := _workbook_of(source, names):
                paths[name], sheets[name] = os.path.abspath(book), os.fspath(source)[len(book) + 1 :]
            elif isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.exists(source)):
                paths[name] = os.path.abspath(source)
            else:
                paths[name], contents[name] = None, source if isinstance(source, str) else source.copy()
        read = dict.fromkeys([*map(os.path.abspath, names), *filter(None, paths.values())])
        readable = list(filter(_can_read, read))
        if sum(map(os.path.getsize, readable)) <= MOST_COPIED_BYTES:
            for path in readable:
                with open(path, "rb") as file:
                    contents[path] = file.read()
        inputs = {
            name: content_hash(contents[name]) if name in contents else file_hash(name)
            for name in (*read, *(name for name, path in paths.items() if path is None))
        }
        arguments = {**arguments, SHEETS: sheets} if sheets else arguments
        return cls(kind, paths, _encoded(arguments), inputs, contents)

    @property
    def files(self) -> list[str]:
        return [name for name in self.inputs if name not in self.paths]

    @property
    def fingerprint(self) -> str:
        """Of what was loaded, wherever its files are and however it is solved."""
        ignored = (*PARALLEL_ARGUMENTS, *SOLVER_ARGUMENTS)
        arguments = {name: value for name, value in self.arguments.items() if name not in ignored}
        text = json.dumps([self.kind, sorted(self.inputs.values()), arguments], sort_keys=True)
        return content_hash(text)[:16]

    def keywords(self, sources: Mapping[str, Any]) -> dict[str, Any]:
        """The loader's, with `sources[name]` for each name in `paths`. Lists are put together again."""
        given: dict[str, Any] = {}
        arguments = _decoded(self.arguments)
        sheets = {name: f"{sources[name]}#{sheet}" for name, sheet in arguments.pop(SHEETS, {}).items()}
        sources = {**sources, **sheets}
        for name in self.paths:
            keyword, _, place = name.removesuffix("]").partition("[")
            if not place:
                given[keyword] = sources[name]
            elif place.isdecimal():
                given.setdefault(keyword, []).append(sources[name])
            else:
                given.setdefault(keyword, {})[json.loads(place)] = sources[name]
        return {**given, **arguments}

    def to_record(self) -> dict[str, Any]:
        return {"kind": self.kind, "paths": self.paths, "arguments": self.arguments, "inputs": self.inputs}


@runtime_checkable
class HasOrigin(Protocol):
    _origin: Origin | None


def origin_of(problem: object) -> Origin | None:
    return problem._origin if isinstance(problem, HasOrigin) else None


def set_origin(problem: HasOrigin, origin: Origin) -> None:
    problem._origin = origin


def fingerprint_of(problem: object) -> str:
    """Empty for a problem that no loader made."""
    origin = origin_of(problem)
    return "" if origin is None else origin.fingerprint


def content_hash(content: Content) -> str:
    if not isinstance(content, bytes):
        content = (content if isinstance(content, str) else content.to_csv()).encode(errors="replace")
    return hashlib.sha256(content).hexdigest()


def file_hash(path: str | os.PathLike[str]) -> str:
    """Empty for what cannot be read a second time, such as a pipe."""
    if not _can_read(path):
        return ""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _can_read(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)


def _workbook_of(source: object, files: Iterable[str]) -> str | None:
    """The file among those that were read, if `source` names one of its sheets."""
    if not isinstance(source, str | os.PathLike) or os.path.exists(source):
        return None
    return next((file for file in files if os.fspath(source).startswith(f"{file}#")), None)


def _flattened(sources: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, source in sources.items():
        if isinstance(source, list | tuple):
            yield from ((f"{name}[{k}]", each) for k, each in enumerate(source))
        elif isinstance(source, Mapping):
            yield from ((f"{name}[{json.dumps(str(key))}]", each) for key, each in source.items())
        elif source is not None:
            yield name, source


def _encoded(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else {"$float": repr(float(value))}
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if hasattr(value, "items"):
        return {str(key): _encoded(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        return _encoded(value.tolist())
    if isinstance(value, Iterable):
        return list(map(_encoded, sorted(value) if isinstance(value, set | frozenset) else value))
    return _encoded(float(value))


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    return float(value["$float"]) if "$float" in value else {k: _decoded(v) for k, v in value.items()}
