"""`fastcal compare`."""

from __future__ import annotations

import argparse
import sys

from fastcal import api
from fastcal.cli import export, options, terminal


def add(commands: options.Commands) -> None:
    parser = options.command(commands, "compare", "rank runs on the same data by AIC, AICc and BIC", run)
    parser.add_argument("folders", nargs="+", metavar="RUN", help="what --out named")
    parser.add_argument(
        "--criterion",
        default="aic",
        metavar="NAME",
        help="for the order and weights: aic (the default), aicc or bic",
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the fits over the data: .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> str:
    with terminal.status_line(sys.stderr, "comparing"):
        table = api.compare(arguments.folders, criterion=arguments.criterion, plot=arguments.plot)
    if arguments.json:
        return export.as_json(table.reset_index())
    rows = [
        [name, f"{nllh:.2f}", str(count), *(f"{each:.2f}" for each in criteria), f"{weight:.3f}"]
        for name, nllh, count, *criteria, weight in table.itertuples()
    ]
    return terminal.columns([["model", *table.columns], *rows], "<>>>>>>")
