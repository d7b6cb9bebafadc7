"""HTML for notebooks and reports. Whatever is not `Html` is text, and is escaped."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence

MOST_NOTEBOOK_ROWS = 60


class Html(str):
    """Finished markup."""


def printable(text: str) -> str:
    """Spells out control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def number_text(value: float, digits: int) -> str:
    """Rounded, and with an exponent only if it is large or small."""
    rounded = float(f"{value:.{digits}g}")
    if not math.isfinite(rounded) or not rounded or 1e-4 <= abs(rounded) < 1e5:
        return f"{rounded:z.{max(digits, 5)}g}"
    mantissa, _, exponent = f"{rounded:.{digits}e}".partition("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def escaped(content: object) -> Html:
    if isinstance(content, Html):
        return content
    # In a notebook, MathJax would typeset what stands between two dollar signs of one text node.
    text = html.escape("\n".join(map(printable, str(content).split("\n"))))
    return Html(text.replace("$", "<span>$</span>"))


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(map(escaped, parts)))


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An underscore at the end of an attribute's name is dropped, as in `class_`."""
    listed = "".join(
        f' {key.rstrip("_")}="{html.escape(printable(value))}"' for key, value in attributes.items() if value
    )
    return Html(f"<{name}{listed}>" + ("" if name == "img" else f"{joined(children)}</{name}>"))


def table(headings: Sequence[object], rows: Iterable[Sequence[object]], alignment: str) -> Html:
    """`alignment` has "<" or ">" for each column."""
    styles = [f"text-align:{'left' if side == '<' else 'right'}" for side in alignment]

    def line(kind: str, cells: Sequence[object]) -> Html:
        return tag("tr", *(tag(kind, cell, style=style) for cell, style in zip(cells, styles, strict=True)))

    head = tag("thead", line("th", headings)) if headings else ""
    return tag("table", head, tag("tbody", *(line("td", row) for row in rows)))


def card(
    title: str, summary: str, headings: Sequence[str], rows: Sequence[Sequence[str]], alignment: str
) -> Html:
    """What a notebook shows of an object."""
    more = len(rows) - MOST_NOTEBOOK_ROWS
    return tag(
        "div",
        tag("p", tag("b", title), " ", summary),
        table(headings, rows[:MOST_NOTEBOOK_ROWS], alignment),
        tag("p", f"and {more:,} more") if more > 0 else "",
    )
