"""The pieces that a report is put together from."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from fastcal import markup
from fastcal.analysis.plots.style import MOST_PANELS, WIDTH, Panel, figure_of, svg_of, widened
from fastcal.markup import Html, tag

_PIXELS_PER_INCH = 96


class Section(NamedTuple):
    title: str
    parts: Sequence[object]


class Content(NamedTuple):
    """What differs between kinds of problem."""

    kind: str
    size: str
    tiles: Mapping[str, str]
    sections: list[Section]


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def table(
    headings: Sequence[object], rows: Iterable[Sequence[object]], alignment: str, kind: str = ""
) -> Html:
    return tag("div", markup.table(headings, rows, alignment), class_=f"scroll {kind}".strip())


def picture(svg: str, description: str, inches: tuple[float, float]) -> Html:
    """As an image, where nothing can run and no id can meet another picture's."""
    width, height = (str(round(_PIXELS_PER_INCH * each)) for each in inches)
    least = f"min-width:{0.65 * inches[0]:.1f}in" if inches[0] > WIDTH else ""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    return tag("img", src=source, alt=description, width=width, height=height, style=least)


def full_width(panels: Sequence[Panel]) -> Html:
    """A gallery in which a lone panel fills the page. A phone's screen is filled by the small one."""
    if len(panels) != 1:
        return gallery(panels)
    return markup.joined(
        [
            tag("div", gallery([widened(panels[0])]), class_="wide"),
            tag("div", gallery(panels), class_="narrow"),
        ]
    )


def gallery(panels: Sequence[Panel], most: int = MOST_PANELS) -> Html:
    """Small panels flow with the page's width, and large ones scroll on a narrow page."""
    shown = [
        (panel, picture(svg_of(figure_of([panel])), panel.title, (panel.width, panel.height)))
        for panel in panels[:most]
    ]
    small = [image for panel, image in shown if panel.width <= WIDTH]
    kind = "panels small" if all(panel.width < WIDTH for panel in panels) else "panels"
    return markup.joined(
        [
            tag("div", *small, class_=kind) if small else "",
            *(tag("div", image, class_="scroll") for panel, image in shown if panel.width > WIDTH),
            note(f"These are {most} of {len(panels)} plots. Analysis.plot draws any.")
            if len(panels) > most
            else "",
        ]
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
