"""Models and problems as people have them: SBML, Antimony or COPASI; as a file, as text, or in an archive."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Literal

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.sbml import read_sbml
from fastcal.formats.sbml.screening import read_xml
from fastcal.model.ode import ASSUMED_ONE, ASSUMED_ZERO, Model
from fastcal.model.study import Study

__all__ = ["TEXT", "is_model", "is_model_text", "read_model", "read_problem", "warn_of_assumed_values"]

TEXT = "the model text"  # stands for the file of a model that has none
_FILE_NAME = re.compile(r"\.(xml|sbml|ant|antimony|txt|cps|omex|sedx|zip|ya?ml)\Z", re.IGNORECASE)
_SHOWN_NAMES = 8

Source = str | os.PathLike[str]


def is_model_text(source: object) -> bool:
    """Whether `source` is a model itself, and not the path of one."""
    if not isinstance(source, str):
        return False
    if "\n" not in source and (os.path.lexists(source) or _FILE_NAME.search(source)):
        return False
    return any(mark in source for mark in ("\n", "<", "=", "->"))


def is_model(source: Source) -> bool:
    """Whether `source` is a model alone, and not a PEtab problem or the name of an example."""
    if is_model_text(source):
        return True
    path = Path(source)
    if _format_of(path) == "archive":
        from fastcal.formats.sources.archive import holds_problem

        return not holds_problem(path)
    return path.suffix.lower() not in (".yaml", ".yml") and (bool(path.suffix) or os.path.isfile(path))


def read_model(source: Source, *, quiet: bool = False) -> Model:
    """The model in a file or a text. With `quiet`, the caller is to call `warn_of_assumed_values`."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A model is given by the path of its file or as text, not a {type(source).__name__}."
        )
    model = _read_text(str(source)) if is_model_text(source) else _read_file(Path(source))
    if not quiet:
        _warn(model, given=())
    return model


def read_problem(source: Source) -> Study:
    """The PEtab problem of a YAML file, of a COMBINE archive, or of a bundled example."""
    from fastcal.formats.examples import resolve_source
    from fastcal.formats.petab import read_petab
    from fastcal.formats.sources import archive

    path = None if is_model_text(source) else resolve_source(source)
    if path is None or _is_never_a_problem(path):
        raise InputError(
            f"{path or TEXT}: this is a model. To fit it, add --data and --estimate (in Python, data= and "
            "estimate=)."
        )
    if _format_of(path) == "archive":
        with archive.petab_file(path) as inner:
            study = read_petab(inner)
            model = archive.from_archive(study.model, path)
        study = replace(study, source=str(path), model=model, files=model.files)
    else:
        study = read_petab(path)
    warn_of_assumed_values(study)
    return study


def warn_of_assumed_values(study: Study) -> None:
    """Of those that are neither estimated, nor set at the start of every experiment."""
    first_changes = [each.periods[0].changes for each in study.experiments]
    given = {name for name in study.model.places if all(name in changes for changes in first_changes)}
    _warn(study.model, given | {parameter.name for parameter in study.parameters})


def _warn(model: Model, given: Collection[str]) -> None:
    for assumed, what, value in ((ASSUMED_ONE, "size", 1), (ASSUMED_ZERO, "initial value", 0)):
        if names := [
            name for name in model.places if model.initial.get(name) is assumed and name not in given
        ]:
            more = f" and {len(names) - _SHOWN_NAMES:,} more" if len(names) > _SHOWN_NAMES else ""
            warnings.warn(
                f"{model.places[names[0]]}: no {what} is given for {', '.join(names[:_SHOWN_NAMES])}{more}, "
                f"so {value} is taken. Give one in the model.",
                FastcalWarning,
                stacklevel=4,
            )


def _is_never_a_problem(path: Path) -> bool:
    """The PEtab reader explains SBML itself. Antimony it would take for faulty YAML."""
    if path.suffix.lower() in (".yaml", ".yml") or _format_of(path) not in ("antimony", "copasi"):
        return False
    head = _head(path)
    return b"format_version" not in head and (b"=" in head or b"->" in head or path.suffix == ".ant")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _format_of(path: Path) -> Literal["sbml", "antimony", "copasi", "archive"]:
    """By the content. What cannot be read is left to the SBML reader, which says why."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return "sbml"
    head, suffix = _head(path), path.suffix.lower()
    if head.startswith(b"PK\x03\x04") or suffix == ".omex":
        return "archive"
    # Without the marks and the zeros of UTF-16, this holds for any encoding.
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if head.startswith(b"<") and b"<COPASI " in head and b"<sbml" not in head:
        return "copasi"
    is_sbml = head.startswith((b"<", b"\x1f\x8b", b"BZh")) or suffix in (".xml", ".sbml")
    return "sbml" if is_sbml else "antimony"


def _read_text(text: str) -> Model:
    from fastcal.formats.sbml.limits import MAX_FILE_BYTES
    from fastcal.formats.sources.antimony import read_antimony

    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"{TEXT}: it passes the limit of {MAX_FILE_BYTES:,} characters. Reduce the model.")
    is_xml = text.lstrip("\ufeff \t\r\n").startswith("<")
    return read_sbml(TEXT, text) if is_xml else read_antimony(Path(TEXT), text)


def _read_file(path: Path) -> Model:
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{path}: this is a PEtab problem, not a model. Give the model's own file.")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise InputError(
            f"{path}: this is a table, not a model. Give the model first, and the table as data."
        )
    match _format_of(path):
        case "archive":
            from fastcal.formats.sources.archive import read_archived_model

            return read_archived_model(path)
        case "copasi":
            from fastcal.formats.sources.copasi import read_copasi

            return read_copasi(path, read_xml(path))
        case "antimony":
            from fastcal.formats.sources.antimony import read_antimony

            return read_antimony(path)
    return read_sbml(path)
