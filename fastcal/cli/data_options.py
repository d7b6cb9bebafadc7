"""The options that say what a model is fitted to, where there is no PEtab."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from fastcal.cli.options import named_bounds
from fastcal.errors import InputError

T = TypeVar("T")


def add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a model without PEtab", "All but --start may be given many times.")
    for option, metavar, summary in (
        ("--data", "TABLE", "the measurements: a text table or a workbook"),
        ("--estimate", "NAME=LOWER:UPPER", "what to fit, as in k1=0.01:10"),
        ("--fixed", "NAME=VALUE", "a value in the place of the model's"),
        ("--columns", "HEADING=MEANING", "how to read a column, as in Subject=condition; Wt= ignores one"),
        ("--noise", "[NAME=]MODEL", "normal (the default), log, proportional, poisson, a formula, and more"),
        ("--priors", "NAME=PRIOR", "as in V=log-normal:-0.7:0.5"),
    ):
        group.add_argument(option, action="append", metavar=metavar, help=summary)
    summary = "estimate this once for each condition"
    group.add_argument("--per-condition", "--per_condition", action="append", metavar="NAME", help=summary)
    summary = "first run to the steady state, with this value; with none, with the model's"
    group.add_argument("--preequilibrate", action="append", nargs="?", metavar="NAME=VALUE", help=summary)
    group.add_argument("--start", metavar="TIME", help="when simulations begin (default: 0)")


def data_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `load`."""
    tables = arguments.data or [None]
    options = {
        "data": tables[0] if len(tables) == 1 else tables,
        "estimate": named_bounds("--estimate", "k1=0.01:10", arguments.estimate) or None,
    }
    for name in ("fixed", "preequilibrate"):
        if (texts := getattr(arguments, name)) is not None:
            options[name] = named_values(f"--{name}", filter(None, texts))
    if arguments.per_condition:
        options["per_condition"] = [
            name.strip() for text in arguments.per_condition for name in text.split(",")
        ]
    if arguments.start is not None:
        options["start"] = _number_or_text(arguments.start)
    if arguments.columns or arguments.noise or arguments.priors:
        options |= _table_options(arguments)
    return options


def _table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    from fastcal.formats.plain import meanings, noise, priors

    return {
        "columns": _by_name("--columns", arguments.columns or (), meanings.split_option) or None,
        "noise": noise.read_options(arguments.noise or ()),
        "priors": _by_name("--priors", arguments.priors or (), priors.split_option) or None,
    }


def named_values(option: str, texts: Iterable[str]) -> dict[str, float]:
    return _by_name(option, texts, partial(_named_value, option))


def _named_value(option: str, text: str) -> tuple[str, float]:
    # The last sign counts, since a condition's label may hold one: ka[dose=10]=2.
    name, _, value = map(str.strip, text.rpartition("="))
    number = _number_or_text(value)
    if not name or isinstance(number, str):
        raise InputError(f"{option} takes a name and a number, as in F=0.8; it is {text!r}.")
    return name, number


def _by_name(option: str, texts: Iterable[str], split: Callable[[str], tuple[str, T]]) -> dict[str, T]:
    found: dict[str, T] = {}
    for name, value in map(split, texts):
        if name in found:
            raise InputError(f"{option} names {name!r} twice. Remove one.")
        found[name] = value
    return found


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
