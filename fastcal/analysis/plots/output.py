"""Where the `plot` of `predict` and `compare` goes: into a file, or into the user's figure."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from fastcal.analysis.plots.style import Panel, page_of, styled
from fastcal.errors import InputError
from fastcal.run.jobs import on_first_rank

_FORMATS = ("png", "svg", "pdf")
# In each file's metadata, so that drawing again replaces an earlier plot and nothing else.
_MARK = "a plot by fastcal"


def checked_target(target: object) -> Path | Figure:
    if isinstance(target, Figure):
        if target.axes:
            raise InputError("plot needs a figure that is still empty.")
        return target
    if not isinstance(target, str | os.PathLike) or Path(target).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"plot takes a file that ends in .png, .svg or .pdf, or a Figure; it is {target!r}.")
    path = Path(target)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if os.path.lexists(path) and not (path.is_file() and (not path.stat().st_size or _is_own(path))):
        raise InputError(f"{path} is no earlier plot, and is left as it is. Choose another name.")
    return path


def _is_own(path: Path) -> bool:
    return os.access(path, os.R_OK) and _MARK.encode() in path.read_bytes()


def draw(panels: Sequence[Panel], target: Path | Figure, caption: str = "") -> None:
    if isinstance(target, Figure):
        page_of(panels, target, caption)
    else:
        on_first_rank(lambda: _write(page_of(panels, None, caption), target))


def _write(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower()[1:]
    with styled():
        metadata = {"Software" if kind == "png" else "Creator": _MARK}
        figure.savefig(picture := io.BytesIO(), format=kind, dpi=150, metadata=metadata)
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
