"""Puts the page together, with what a reader needs first at its top."""

from __future__ import annotations

import html
import os
from pathlib import Path

from fastcal import markup
from fastcal.analysis.base import Assessment
from fastcal.analysis.calibration import CalibrationAssessment
from fastcal.analysis.network import NetworkAssessment
from fastcal.analysis.report import calibration, network
from fastcal.analysis.report.look import CSS
from fastcal.analysis.report.parts import Content, Section, counted, gallery, note, table
from fastcal.analysis.report.repeat import name_of, repeat_section
from fastcal.errors import InputError
from fastcal.markup import tag
from fastcal.run.folder import write_atomically
from fastcal.run.optima import OPTIMA_KEPT

_START = (
    '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="fastcal">\n'
)
_HEAD = (
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
    '<link rel="icon" href="data:,">\n'
)


def check_target(target: str | os.PathLike[str]) -> Path:
    path = Path(target).expanduser()
    try:
        if os.path.lexists(path):
            start = b""
            if path.is_file():
                with path.open("rb") as file:
                    start = file.read(len(_START))
            if start != _START.encode():
                raise InputError(
                    f"{path} exists, and is no report, so it is left as it is. Choose another name."
                )
        elif not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path


def write_report(assessment: Assessment, target: str | os.PathLike[str]) -> Path:
    path, page = check_target(target), _page(assessment).encode()
    try:
        write_atomically(path, lambda file: file.write(page))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path


def _content(assessment: Assessment) -> Content:
    if isinstance(assessment, CalibrationAssessment):
        return calibration.content_of(assessment)
    if isinstance(assessment, NetworkAssessment):
        return network.content_of(assessment)
    size, tiles = counted(len(assessment.parameters), "variable"), {"Objective": f"{assessment.value:.10g}"}
    return Content("Search", size, tiles, [Section("Estimates", [table(*assessment.table())])])


def _page(assessment: Assessment) -> str:
    content, title, found = _content(assessment), name_of(assessment.origin), assessment.times_found
    tiles = dict(content.tiles)
    if assessment.result is not None:
        tiles["Best value found"] = "once" if found == 1 else f"{found}{'+' * (found >= OPTIMA_KEPT)} times"
    sections = [*content.sections, *_search_section(assessment), *repeat_section(assessment)]
    warnings = tag("ul", *(tag("li", text) for text in assessment.warnings), class_="warnings")
    header = tag(
        "header",
        tag("h1", title),
        note(f"{content.kind} report: {content.size}."),
        tag(
            "dl",
            *(tag("div", tag("dt", name), tag("dd", text)) for name, text in tiles.items()),
            class_="tiles",
        ),
        warnings if assessment.warnings else tag("p", "There are no warnings."),
        tag("nav", *(tag("a", each.title, href="#" + _anchor(each)) for each in sections)),
    )
    main = tag("main", *(tag("section", tag("h2", s.title), *s.parts, id=_anchor(s)) for s in sections))
    name = html.escape(markup.printable(title))
    head = f"{_START}{_HEAD}<title>{name}</title>\n<style>{CSS}</style></head>"
    return f"{head}\n<body>{header}\n{main}</body></html>\n"


def _anchor(section: Section) -> str:
    return section.title.split()[0].lower()


def _search_section(assessment: Assessment) -> list[Section]:
    if (result := assessment.result) is None:
        return []
    plots = assessment.plots()
    panels = [
        p for kind in ("convergence", "waterfall", "cooperation") if kind in plots for p in plots[kind](None)
    ]
    islands = f" on {result.islands} islands" * (result.islands > 1)
    failed = f", of which {result.failed_evaluations:,} failed," * bool(result.failed_evaluations)
    text = (
        f"The method {result.method} made {counted(result.evaluations, 'evaluation')}{failed} in "
        f"{result.seconds:.2f} s{islands}. {result.message}"
    )
    return [Section("Search", [tag("p", text), gallery(panels)])]
