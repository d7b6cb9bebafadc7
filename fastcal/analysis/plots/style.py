"""Panels, figures, and what makes them look alike. pyplot is not used, so no window or backend is needed."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator
from numpy.typing import NDArray

from fastcal.markup import number_text, printable

Item = TypeVar("Item")

# Okabe and Ito's colours, which stay apart with any common colour blindness. Markers repeat the distinction.
COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
)  # fmt: skip
MARKERS = "osDPX*"  # triangles are kept for censored values
GREY = "#666666"
WIDTH = 3.6
FULL_WIDTH = 9.6
MOST_MARKS = 1500
MOST_PANELS = 120

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.usetex": False,
    "text.parse_math": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "fastcal",
}


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], object]
    width: float = WIDTH
    height: float = 2.7


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows other figures only once pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def label(text: str, most: int = 38) -> str:
    """A user's text as matplotlib shows it unchanged, or shortened in the middle."""
    text = printable(text)
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[most // 2 - most + 1 :]}"
    # A legend leaves out what starts with an underscore.
    return " " * text.startswith("_") + text.replace("$", r"\$")


def in_parts(items: Sequence[Item], most: int) -> list[Sequence[Item]]:
    """As few parts as possible, of about one size."""
    count = math.ceil(len(items) / most)
    return [items[k * len(items) // count : (k + 1) * len(items) // count] for k in range(count)]


def thinned(rows: NDArray[np.intp], axes: Axes, most: int = MOST_MARKS) -> NDArray[np.intp]:
    """Notes in the panel if it leaves any out."""
    if len(rows) <= most:
        return rows
    if not axes.texts:
        axes.text(1, 0.01, "a sample of the points", transform=axes.transAxes, ha="right", color=GREY, size=7)
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


class _RoundValues(Locator):
    """For a logarithmic axis: whole powers of ten, or round values if it spans few of those."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(map(float, self.axis.get_view_interval()))
        first, last = math.log10(max(low, 1e-300)), math.log10(max(high, 1e-300))
        if last - first < 0.8:
            return list(MaxNLocator(3).tick_values(low, high))
        factors = (1, 2, 5) if last - first < 1.5 else (1, 3) if last - first < 2.5 else (1,)
        powers = range(math.floor(first), min(math.ceil(last), 307) + 1, math.ceil((last - first) / 4))
        return [factor * 10.0**power for power in powers for factor in factors]


def use_log(axes: Axes, which: str) -> Axis:
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_RoundValues())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number_text(value, 10)))
    axis.minorticks_off()
    return axis


def use_log_from_zero(axes: Axes, values: NDArray[np.float64]) -> None:
    """For doses or times on the x-axis, of which the first may be 0."""
    positive = values[values > 0]
    if len(positive) == len(values):
        use_log(axes, "x")
        return
    axes.set_xscale("symlog", linthresh=positive.min(), linscale=0.7)
    first, last = math.ceil(math.log10(positive.min())), math.floor(math.log10(positive.max()))
    ticks = [0, *(10.0**power for power in range(first, last + 1, 1 + (last - first) // 4))]
    axes.set_xticks(ticks, [number_text(tick, 3) for tick in ticks])
    axes.minorticks_off()


def legend_columns(names: Iterable[str], inches: float) -> int:
    """How many of the names, each with its key, fit side by side."""
    return max(int((inches - 0.5) / (0.55 + 0.065 * max(map(len, names)))), 1)


def legend_below(axes: Axes, columns: int | None = None, keys: Mapping[str, Artist] | None = None) -> None:
    from matplotlib.transforms import offset_copy

    figure, grid = axes.get_figure(root=True), axes.get_gridspec()
    assert figure is not None
    assert grid is not None
    handles, names = axes.get_legend_handles_labels() if keys is None else (keys.values(), list(keys))
    axes.legend(
        handles,
        names,
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=offset_copy(axes.transAxes, figure, y=-33, units="points"),
        ncols=columns or legend_columns(names, figure.get_figwidth() / grid.ncols),
        borderaxespad=0,
    )


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # Browsers have the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def widened(panel: Panel) -> Panel:
    """For a panel that has the page to itself. One that asks for a width of its own keeps that."""
    return panel._replace(width=FULL_WIDTH, height=panel.height + 1.7) if panel.width == WIDTH else panel


def page_of(panels: Sequence[Panel], figure: Figure | None = None, caption: str = "") -> Figure:
    """A figure for the user: a lone panel fills it, and there are at most MOST_PANELS."""
    figure = figure_of([widened(panels[0])] if len(panels) == 1 else panels[:MOST_PANELS], figure)
    if len(panels) > MOST_PANELS:
        caption += f" These are {MOST_PANELS} of {len(panels):,} panels. Choose others by name."
    if caption:
        lines = textwrap.wrap(caption.strip(), int(15 * figure.get_figwidth()), max_lines=4)
        figure.supxlabel("\n".join(label(line, len(line) + 20) for line in lines), color=GREY, size=8.5)
    return figure


def figure_of(panels: Sequence[Panel], figure: Figure | None = None) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), max(3, math.ceil(math.sqrt(len(panels)))))
    rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
    heights = [max(panel.height for panel in row) for row in rows]
    with styled():
        figure = _Figure() if figure is None else figure
        figure.set_size_inches(columns * max(panel.width for panel in panels), sum(heights))
        figure.set_layout_engine("constrained")
        grid = figure.add_gridspec(len(rows), columns, height_ratios=heights)
        for k, panel in enumerate(panels):
            axes = figure.add_subplot(grid[k])
            axes.locator_params(nbins=5)
            if panel.width == FULL_WIDTH:
                axes.locator_params(nbins=10)
            axes.set_title(label(panel.title, int(10 * panel.width)))
            panel.draw(axes)
    return figure


def svg_of(figure: Figure) -> str:
    with styled():
        figure.savefig(
            text := io.StringIO(), format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator"))
        )
    return text.getvalue()
