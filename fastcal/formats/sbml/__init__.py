"""SBML files, read into the one model."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from fastcal.model.ode import Model

__all__ = ["read_sbml"]


def read_sbml(
    path: str | os.PathLike[str],
    text: str | None = None,
    *,
    folder: Path | None = None,
    name_line: Callable[[int], str] | None = None,
) -> Model:
    """The model in an SBML file of any level. A fault in the file is an InputError that gives its place.

    With `text`, the path only names it. For `folder` and `name_line`, see `Files`.
    """
    # Late, because libsbml takes half a second to import.
    from fastcal.formats.sbml.composition import flatten
    from fastcal.formats.sbml.document import Files, read_document
    from fastcal.formats.sbml.translation import translate

    path = Path(path)
    document = read_document(path, Files(None if text is None else {str(path): text}, folder, name_line))
    flatten(document)
    return translate(document)
