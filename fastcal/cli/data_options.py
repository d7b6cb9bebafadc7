"""The options that say what a model is fitted to, where there is no PEtab."""

from __future__ import annotations

import argparse
from typing import Any

from fastcal.cli.options import named_bounds


def add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for an SBML file, without PEtab")
    group.add_argument("--data", metavar="TABLE", help="the measurements: a CSV, TSV or xlsx file")
    example = "what to fit, as in k1=0.01:10; give the option once for each"
    group.add_argument("--estimate", action="append", metavar="NAME=LOWER:UPPER", help=example)


def data_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `load`."""
    estimate = named_bounds("--estimate", "k1=0.01:10", arguments.estimate)
    return {"data": arguments.data, "estimate": estimate or None}
