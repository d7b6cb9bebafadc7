"""Antimony, translated to SBML by libAntimony."""

from __future__ import annotations

import os
import re
import threading
from itertools import accumulate
from pathlib import Path

from fastcal.errors import InputError
from fastcal.formats.sbml import limits, read_sbml
from fastcal.formats.sbml.screening import read_bytes
from fastcal.formats.sbml.units import seconds_in
from fastcal.formats.sources.antimony_text import AntimonyText
from fastcal.model.expression import NAN, ZERO
from fastcal.model.ode import ASSUMED_ZERO, Model

MAX_CHARACTERS = 10_000_000
_IMPORT = re.compile(r'(?:^|;)[ \t]*import[ \t]+"([^"\n]*)"', re.MULTILINE)
_TIME_UNIT = re.compile(
    r"\bunit\s+time_unit\s*=\s*([\d.]+(?:[eE][+-]?\d+)?)?[\s*]*(\w+)[ \t]*(?:;|$)", re.MULTILINE
)
_translating = threading.Lock()  # libAntimony keeps global state


def read_antimony(path: Path, text: str | None = None) -> Model:
    """With `text`, the path only names it."""
    files = [path] if text is None else []
    source = _checked(path, text)
    sbml = _translated(source, _with_full_imports(source, files))
    model = read_sbml(path, sbml, name_line=source.name_line_of(sbml))
    model.files = tuple(map(str, files))
    # The custom in Antimony is to leave out what starts at 0. A missing constant stays an error.
    for name in (*model.species, *model.rates):
        if model.initial.get(name) is NAN and name not in model.constraints:
            model.initial[name], model.rules[ASSUMED_ZERO.name] = ASSUMED_ZERO, ZERO
    # libAntimony knows no hours or days, and makes `unit time_unit = hour` an empty definition.
    stated = _TIME_UNIT.search(source.code)
    if model.time_unit is None and stated and (seconds := seconds_in(stated[2])):
        model.time_unit = float(stated[1] or 1) * seconds
    return model


def _checked(path: Path, text: str | None = None) -> AntimonyText:
    if text is None:
        content = read_bytes(path)
        # Other than ASCII is valid only in comments and names, so a wrong guess cannot change the model.
        is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = content.decode("UTF-16" if is_wide else "UTF-8", errors="replace")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path}: the model passes the limit of {MAX_CHARACTERS:,} characters. Reduce it.")
    if "\0" in text:
        raise InputError(
            f"{path}: this is not text. Give SBML, Antimony, a COPASI file or a COMBINE archive."
        )
    source = AntimonyText(path, text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    for line, code in enumerate(source.code.split("\n"), start=1):
        if stray := re.search(r"[^\t\f\v -~]", code):
            raise source.fault(line, f"Antimony has no {stray[0]!r}. Outside comments and quotes, use ASCII.")
        depths = accumulate(1 if mark == "(" else -1 for mark in re.findall(r"[()]", code))
        if max(depths, default=0) > limits.MAX_NESTING:
            raise source.fault(
                line, f"the brackets pass the limit of {limits.MAX_NESTING:,} levels. Split the formula."
            )
    return source


def _with_full_imports(source: AntimonyText, files: list[Path], chain: tuple[Path, ...] = ()) -> str:
    """The text, with the whole path of what it imports. All that is imported is added to `files`.

    libAntimony would look in the working folder first.
    """
    text, chain = source.text, (*chain, source.path.resolve())
    for found in reversed(list(_IMPORT.finditer(source.code))):
        name, line = text[found.start(1) : found.end(1)], text.count("\n", 0, found.end()) + 1
        path = source.path.parent / name
        if not os.path.isfile(path):
            raise source.fault(
                line, f"the file {name!r} is not there. Give its path from {path.parent.absolute()}."
            )
        if path.resolve() in chain or len(chain) > limits.MAX_SUBMODEL_DEPTH:
            raise source.fault(line, f"{name!r} imports itself, or its imports nest too deeply. Remove one.")
        if path not in files:
            files.append(path)
            if read_bytes(path).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
                files += [Path(each) for each in read_sbml(path).files[1:]]
            else:
                _with_full_imports(_checked(path), files, chain)
        text = f"{text[: found.start(1)]}{path.absolute()}{text[found.end(1) :]}"
    return text


def _translated(source: AntimonyText, text: str) -> str:
    import antimony

    with _translating:
        earlier = antimony.getNumFiles()  # the user's own, which stay
        try:
            if antimony.loadAntimonyString(f"{text}\n".encode(errors="replace")) < 0:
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
