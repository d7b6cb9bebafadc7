"""Makes the tutorial's data and the README's picture: python benchmarks/make_tutorial.py"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import fastcal
from fastcal.analysis.plots.style import figure_of, svg_of
from fastcal.analysis.start import assess
from fastcal.analysis.uncertainty import Effort

DOCS = Path(__file__).resolve().parents[1] / "docs"
K1, K2, NOISE = 0.7, 0.2, 0.4


def main() -> None:
    time = np.repeat([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11, 14], 2)
    a, b = 10 * np.exp(-K1 * time), 10 * K1 / (K1 - K2) * (np.exp(-K2 * time) - np.exp(-K1 * time))
    a, b = (np.array([a, b]) + np.random.default_rng(1).normal(0, NOISE, (2, len(time)))).round(2)
    table = DOCS / "example" / "data.csv"
    pd.DataFrame({"Time (min)": time, "A": a, "B": b}).to_csv(table, index=False)

    bounds = {"k1": (0.01, 10), "k2": (0.01, 10)}
    problem = fastcal.load(DOCS / "example" / "model.xml", data=table, estimate=bounds)
    plots = assess(problem, fastcal.fit(problem, seed=0), Effort(), None).plots()
    panels = [*plots["fit"](None), *plots["profiles"](["k1"])]
    figure = figure_of([panel._replace(width=3, height=2.3) for panel in panels])
    (DOCS / "fit.svg").write_text(svg_of(figure), encoding="utf-8")


if __name__ == "__main__":
    main()
