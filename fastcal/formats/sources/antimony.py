"""Antimony, translated to SBML by libAntimony."""

from __future__ import annotations

import os
import re
import tempfile
import threading
import warnings
from pathlib import Path

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.sbml import limits, read_sbml
from fastcal.formats.sbml.editing import EditedSbml
from fastcal.formats.sbml.screening import read_bytes
from fastcal.formats.sources.antimony_text import AntimonyText, Line, split_lines
from fastcal.formats.table.units import seconds_in
from fastcal.model.expression import NAN, TIME, ZERO, walk
from fastcal.model.ode import ASSUMED_ZERO, Model

MAX_CHARACTERS = 10_000_000
MAX_OPERATORS = 2_000
_IMPORT = re.compile(r'(?:^|;)[ \t]*import[ \t]+"([^"]*)"')
_TIME_UNIT = re.compile(
    r"\bunit\s+time_unit\s*=\s*([\d.]+(?:[eE][+-]?\d+)?)?[\s*]*(\w+)[ \t]*(?:;|$)", re.MULTILINE
)
_translating = threading.Lock()  # libAntimony keeps global state


def read_antimony(path: Path, text: str | None = None) -> Model:
    """With `text`, the path only names it."""
    with tempfile.TemporaryDirectory() as folder:
        gathered = _Gathered(Path(folder))
        gathered.add(path, text)
        source = AntimonyText(path, gathered.lines)
        _check(source)
        sbml = _translated(source)
    model = read_sbml(path, sbml, name_line=source.name_line_of(sbml))
    model.files = tuple(gathered.files)
    # The custom in Antimony is to leave out what starts at 0. A missing constant stays an error.
    for name in (*model.species, *model.rates):
        if model.initial.get(name) is NAN and name not in model.constraints:
            model.initial[name], model.rules[ASSUMED_ZERO.name] = ASSUMED_ZERO, ZERO
    _warn_of_frozen_time(model, source)
    # libAntimony knows no hours or days, and makes `unit time_unit = hour` an empty definition.
    stated = _TIME_UNIT.search(source.code)
    if model.time_unit is None and stated and (seconds := seconds_in(stated[2])):
        model.time_unit = float(stated[1] or 1) * seconds
    return model


def _warn_of_frozen_time(model: Model, source: AntimonyText) -> None:
    changing = {*model.rates, *(name for event in model.events for name in event.assignments)}
    for name, value in model.initial.items():
        if value.args and name not in changing and TIME in walk([value]):
            warnings.warn(
                f"{source.place_of(name)}: `{name} = ...` is worked out once, at the start. "
                f"For {name} to follow the time, write `{name} := ...`.",
                FastcalWarning,
                stacklevel=1,
            )


class _Gathered:
    """A text with its imports written out, so that each file is known, checked, and keeps its lines."""

    def __init__(self, folder: Path) -> None:
        self.lines: list[Line] = []
        self.files: list[str] = []
        self._folder = folder  # for copies of imported SBML
        self._open: list[Path] = []
        self._seen: set[Path] = set()
        self._characters = 0

    def add(self, path: Path, text: str | None = None) -> None:
        if text is None:
            self.files.append(str(path))
            text = _decoded(read_bytes(path))
        self._characters += len(text)
        if self._characters > MAX_CHARACTERS:
            raise InputError(
                f"{path}: the model passes the limit of {MAX_CHARACTERS:,} characters. Reduce it."
            )
        if "\0" in text:
            raise InputError(
                f"{path}: this is not text. Give SBML, Antimony, a COPASI file or a COMBINE archive."
            )
        self._open.append(path.resolve())
        for line in split_lines(path, text):
            rest = 0
            for found in _IMPORT.finditer(line.code) if "import" in line.code else ():
                self.lines.append(line.part(rest, found.start()))
                self._import(line, line.text[found.start(1) : found.end(1)])
                rest = found.end()
            self.lines.append(line.part(rest, len(line.text)))
        self._open.pop()

    def _import(self, line: Line, name: str) -> None:
        path = line.path.parent / name
        if not os.path.isfile(path):
            raise InputError(
                f"{line.place}: the file {name!r} is not there. Give its path from {path.parent.absolute()}."
            )
        if path.resolve() in self._open or len(self._open) > limits.MAX_SUBMODEL_DEPTH:
            raise InputError(
                f"{line.place}: {name!r} imports itself, or imports nest too deeply. Remove one."
            )
        if path.resolve() in self._seen:
            return
        self._seen.add(path.resolve())
        if not _decoded(read_bytes(path)).lstrip().startswith("<"):
            self.add(path)
            return
        model = read_sbml(path)
        self.files += model.files
        copy = self._folder / f"{self._folder.name}-{len(self.files)}.xml"
        sbml = model.sbml[str(path)] if len(model.sbml) == 1 else EditedSbml(model).text().partition("?>")[2]
        copy.write_text(f'<?xml version="1.0" encoding="UTF-8"?>{sbml}', encoding="utf-8")
        self.lines.append(line._replace(text=f'import "{copy}"', code=""))


def _decoded(content: bytes) -> str:
    # Other than ASCII is valid only in comments and names, so a wrong guess cannot change the model.
    return content.decode(
        "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace"
    )


def _check(source: AntimonyText) -> None:
    """Keeps from libAntimony what it would explain badly, or crash on."""
    for line in source.lines:
        if stray := re.search(r"[^\t\f\v -~]", line.code):
            raise InputError(
                f"{line.place}: Antimony has no {stray[0]!r}. Outside comments and quotes, use ASCII."
            )
        # Each operator or bracket may add a level to a formula's tree.
        if any(sum(map(part.count, "+-*/^(")) > MAX_OPERATORS for part in line.code.split(";")):
            raise InputError(
                f"{line.place}: this formula passes the limit of {MAX_OPERATORS:,} operators. Split it."
            )


def _translated(source: AntimonyText) -> str:
    import antimony

    with _translating:
        earlier = antimony.getNumFiles()  # the user's own, which stay
        try:
            if antimony.loadAntimonyString(source.text.encode(errors="replace")) < 0:
                raise source.explain(antimony.getLastError())
            main, modules = antimony.getMainModuleName(), antimony.getModuleNames()
            sbml: str | None = antimony.getSBMLString(main)
            if sbml is None:
                raise source.explain(antimony.getLastError())
        except UnicodeDecodeError as error:  # a message that quotes half a character
            raise source.explain(error.object.decode(errors="replace")) from None
        finally:
            if earlier:
                antimony.revertTo(earlier)
            else:
                antimony.clearPreviousLoads()
    if main == "__main" and len(modules) > 1 and not re.search("<(reaction|\\w+Rule)\\b", sbml):
        raise InputError(
            f"{source.path}: what stands outside `model {modules[-1]} ... end` is a model of its own, which "
            "has no equations. Move those lines before `end`."
        )
    if not re.search("<(species|parameter|compartment) ", sbml):
        raise InputError(f"{source.path}: the model is empty. Write its reactions, as in `A -> B; k * A`.")
    return sbml
