"""What the commands share: how one is declared, and the options that several take."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from fastcal.errors import InputError

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class Output(NamedTuple):
    """A command returns this in place of its text when the exit status may not be 0."""

    text: str
    status: int


DEFAULT_POINTS = 101  # of evenly spaced times


def command(
    commands: Commands, name: str, summary: str, run: Callable[[argparse.Namespace], str | Output]
) -> argparse.ArgumentParser:
    # No abbreviations: each would have to keep its meaning as options are added.
    parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    # Before Python 3.14, argparse takes the value in "--target -1e3" for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.set_defaults(run=run)
    return parser


def count(text: str) -> int:
    """A whole number, perhaps written as 1e6. argparse shows this function's name in its errors."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def items(words: list[str]) -> list[str]:
    """Of a list that is separated by commas or spaces."""
    return " ".join(words).replace(",", " ").split()


def named_bounds(option: str, example: str, texts: list[str] | None) -> dict[str, tuple[float, float]]:
    ranges: dict[str, tuple[float, float]] = {}
    for text in texts or ():
        # The name of a network's gate holds "=" itself.
        name, _, bounds = map(str.strip, text.rpartition("="))
        if name in ranges:
            raise InputError(f"{option} names {name!r} twice. Remove one.")
        try:
            lower, upper = map(float, bounds.split(":") if name else ())
        except ValueError:
            raise InputError(f"{option} takes a name and bounds, as in {example}; it is {text!r}.") from None
        ranges[name] = lower, upper
    return ranges


def add_solver_options(
    parser: argparse.ArgumentParser, rtol: str = "1e-8", atol: str = "by the scale of each state"
) -> None:
    group = parser.add_argument_group("solver")
    group.add_argument("--threads", type=int, metavar="N", help="default: every core that is allowed")
    group.add_argument("--rtol", type=float, metavar="R", help=f"relative tolerance (default: {rtol})")
    group.add_argument("--atol", type=float, metavar="A", help=f"absolute tolerance (default: {atol})")
    group.add_argument("--integrator", metavar="NAME", help="auto (the default), lanes or cvodes")
    group.add_argument("--max-steps", type=count, metavar="N", help="a solve that needs more steps fails")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `load`."""
    names = ("threads", "rtol", "atol", "integrator", "max_steps")
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def add_limit_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--max-time", type=float, metavar="SECONDS", help="not counting loading and compiling")
    group.add_argument("--max-evals", type=count, metavar="N", help="the most evaluations to use")
    group.add_argument("--target", type=float, metavar="VALUE", help="stop at this objective value or below")
    group.add_argument(
        "--stagnation", type=count, metavar="N", help="stop after N evaluations without a gain"
    )


def limit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    from fastcal.run.budget import Budget

    limits = {name: getattr(arguments, name) for name in ("max_time", "max_evals", "target", "stagnation")}
    Budget(**limits)
    return limits


def add_search_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("search", "With no --max-time or --max-evals, it stops by itself.")
    methods = "auto (the default), ess, sacess, de, deep, sres, cmaes or multistart"
    group.add_argument("--method", default="auto", metavar="NAME", help=methods)
    add_limit_options(group)
    group.add_argument("--seed", type=int, metavar="N", help="default: drawn at random, and reported")
    group.add_argument("--out", metavar="FOLDER", help="keep the result and checkpoints in this folder")
    group.add_argument("--resume", action="store_true", help="if that folder holds this run, go on with it")
    group.add_argument("--overwrite", action="store_true", help="if that folder holds a run, replace it")
    group.add_argument("--islands", type=int, metavar="N", help="default: one for each MPI rank")
    rules = "adaptive, asynchronous, synchronous, random, shuffle or independent; default: by the method"
    group.add_argument("--cooperation", metavar="NAME", help=rules)


def search_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `fit`. They are checked here, so that a slip does not have to wait for the compiler."""
    from fastcal.search.islands import Islands
    from fastcal.search.methods import resolve_method

    method = resolve_method(arguments.method)
    wishes = {"count": arguments.islands, "cooperation": arguments.cooperation}
    if wishes := {name: value for name, value in wishes.items() if value is not None}:
        method = replace(method if isinstance(method, Islands) else Islands(method), **wishes)
    folder = {"out": arguments.out, "resume": arguments.resume, "overwrite": arguments.overwrite}
    return {"method": method, "seed": arguments.seed, **folder, **limit_options(arguments)}
