"""One SBML file as libsbml's objects, with libsbml's complaints judged."""

from __future__ import annotations

import os
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import libsbml

from fastcal.errors import InputError
from fastcal.formats.sbml.screening import read_xml, screened_text

Element: TypeAlias = Any  # one of libsbml's objects, which have no type annotations

# Complaints about what has no bearing on the equations.
_HARMLESS_CATEGORIES = frozenset(
    {
        libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
        libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
        libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    }
)
_HARMLESS_ERRORS = frozenset(
    {
        libsbml.RequiredPackagePresent,  # screening has refused it if it is used
        libsbml.InvalidMetaidSyntax,
        libsbml.InvalidSBOTermSyntax,
        libsbml.InvalidUnitIdSyntax,
        libsbml.InvalidUnitKind,
        libsbml.EmptyListElement,
        libsbml.EmptyListOfUnits,
        libsbml.EmptyUnitListElement,
        libsbml.EmptyListInReaction,
        libsbml.EmptyListInKineticLaw,
        libsbml.IncorrectOrderInModel,
        libsbml.IncorrectOrderInReaction,
        libsbml.IncorrectOrderInKineticLaw,
        libsbml.IncorrectOrderInEvent,
    }
)


class Files:
    """The files of one model. Their lines are numbered on, so that a copied element still tells its file.

    `given` has the text of those that are not to be read from the disk. No other may lie outside `folder`.
    `name_line` names a line of a text that was translated from another format.
    """

    def __init__(
        self,
        given: Mapping[str, str] | None = None,
        folder: Path | None = None,
        name_line: Callable[[int], str] | None = None,
    ) -> None:
        self.given, self._folder, self._name_line = given or {}, folder, name_line
        self.paths: list[Path] = []
        self.texts: dict[str, str] = {}
        self._offsets = [0]  # the lines before each file, and last those of all

    def has(self, path: Path) -> bool:
        if str(path) in self.given:
            return True
        return os.path.isfile(path) and (self._folder is None or path.resolve().is_relative_to(self._folder))

    def add(self, path: Path) -> str:
        """The file as a document for libsbml, moved down to its own lines."""
        text = self.given[str(path)] if str(path) in self.given else read_xml(path)
        text = self.texts[str(path)] = screened_text(text, partial(self._place_in, path))
        offset = self._offsets[-1]
        self.paths.append(path)
        self._offsets.append(offset + text.count("\n") + 1)
        return '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * offset + text

    def place(self, line: int) -> str | None:
        index = bisect_left(self._offsets, line) - 1
        if not 0 <= index < len(self.paths):
            return None
        return self._place_in(self.paths[index], line - self._offsets[index])

    def _place_in(self, path: Path, line: int) -> str:
        return self._name_line(line) if self._name_line else f"{path}, line {line}"


@dataclass(frozen=True)
class Document:
    path: Path
    sbml: Element  # owns every element: they are valid only while it lives
    files: Files

    def place(self, element: Element) -> str:
        """The file and line of `element`, which may also be one of libsbml's complaints."""
        return self.files.place(element.getLine()) or str(self.path)

    def fault(self, element: Element, message: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.place(element)}: {message}")

    def complaints(self) -> list[Element]:
        return [self.sbml.getError(index) for index in range(self.sbml.getNumErrors())]


def members(elements: Element) -> list[Element]:
    """The elements of one of libsbml's ListOf objects."""
    return [elements.get(index) for index in range(elements.size())]


def own(proxy: Element, kind: type = libsbml.ASTNode) -> Element:
    """`proxy` as libsbml's own class.

    SWIG's modules share one table of types. So once libsedml, libcombine or libnuml is imported, libsbml
    returns syntax trees and lists as that module's classes, whose methods would run its code on them.
    """
    if proxy is not None and type(proxy) is not kind:
        proxy.__class__ = kind
    return proxy


def read_document(path: Path, files: Files) -> Document:
    """The file at `path`, in Level 2 or 3."""
    document = Document(path, libsbml.readSBMLFromString(files.add(path)), files)
    for complaint in document.complaints():
        if not _is_harmless(complaint):
            raise document.fault(
                complaint,
                f"this is not valid SBML. {describe(complaint)} Mend it, or export the model again.",
            )
    if document.sbml.getLevel() == 1 and not document.sbml.setLevelAndVersion(2, 4, False):
        raise InputError(f"{path}: this Level 1 model cannot be converted. Export it as Level 2 or 3.")
    return document


def describe(complaint: Element) -> str:
    """libsbml's message, without the quotation from the specification where it has more to say."""
    general, _, particular = complaint.getMessage().partition("\nReference:")
    text = " ".join((particular.partition("\n")[2].strip() or general).split())
    return text if text.endswith(".") else text + "."


def _is_harmless(complaint: Element) -> bool:
    if complaint.getSeverity() < libsbml.LIBSBML_SEV_ERROR:
        return True
    if complaint.getPackage() not in ("", "core", "comp", "l3v2extendedmath"):
        return True
    return complaint.getCategory() in _HARMLESS_CATEGORIES or complaint.getErrorId() in _HARMLESS_ERRORS
