"""Reads the TOML file that describes a program for `fastcal minimize`."""

from __future__ import annotations

import math
import os
import shutil
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fastcal.errors import InputError
from fastcal.formats.examples import resolve_source
from fastcal.formats.faults import did_you_mean, quoted, refusal
from fastcal.problems.command import RESERVED, CommandProblem, Output, Parameter, Program, placeholders
from fastcal.problems.cores import own_cores
from fastcal.problems.origin import Origin, set_origin
from fastcal.search import checks

FORMAT_VERSION = 1
KEYS = (
    "format_version",
    "command",
    "timeout",
    "noisy",
    "residuals",
    "combine",
    "equality_tolerance",
    "parameters",
    "outputs",
)


def read_command(source: str | os.PathLike[str], workers: int | None = None) -> CommandProblem:
    cores = own_cores()
    workers = None if workers is None else checks.whole_number("workers", workers, 1)
    path = resolve_source(source, "problem.toml")
    try:
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        program = _program(tomllib.loads(text), path.absolute().parent)
        problem = CommandProblem(program, workers or cores, cores)
        scripts = [program.folder / word for word in program.command if os.path.isfile(program.folder / word)]
        set_origin(problem, Origin.of("command", {"source": path}, {"workers": workers}, [path, *scripts]))
        return problem
    except OSError as error:
        raise refusal(str(path), f"Cannot read it: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise refusal(str(path), "This is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise refusal(str(path), f"This is not valid TOML: {error}.") from None
    except InputError as error:
        raise refusal(str(path), str(error)) from None


def _program(table: dict[str, Any], folder: Path) -> Program:
    if (version := table.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, but this fastcal reads {FORMAT_VERSION}. Upgrade it."
        )
    _check_keys("the file", table, KEYS, required=("command", "parameters"))
    parameters = tuple(_parameter(*item) for item in _entries(table, "parameters"))
    checks.choice("residuals", residuals := table.get("residuals", False), (True, False))
    outputs = () if residuals else Program.outputs
    if "outputs" in table:
        outputs = tuple(_output(*item) for item in _entries(table, "outputs"))
    if outputs and not any(output.kind == "objective" and output.weight for output in outputs):
        raise InputError("[outputs] needs an objective with a weight other than 0.")
    checks.choice("combine", combine := table.get("combine", "sum"), ("sum", "max"))
    checks.choice("noisy", noisy := table.get("noisy", False), (True, False))
    tolerance = checks.number("equality_tolerance", table.get("equality_tolerance", 1e-6), 0)
    timeout = checks.number("timeout", table["timeout"], 1e-3, 1e9) if "timeout" in table else None
    command = _command(table["command"], [parameter.name for parameter in parameters], folder)
    return Program(command, folder, parameters, outputs, combine, tolerance, timeout, noisy, residuals)


def _check_keys(place: str, table: object, known: Collection[str], required: Collection[str] = ()) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table in braces, with keys among {', '.join(known)}.")
    for key in table:
        if key not in known:
            hint = did_you_mean(key, known) or f" The keys are: {', '.join(known)}."
            raise InputError(f"There is an unknown key in {place}: {quoted(key)}.{hint}")
    for key in required:
        if key not in table:
            raise InputError(f"{key!r} is missing from {place}.")


def _entries(table: dict[str, Any], section: str) -> list[tuple[str, Any]]:
    if not isinstance(table[section], dict) or not table[section]:
        raise InputError(f"[{section}] must have at least one line, of the form name = {{ ... }}.")
    for name, entry in table[section].items():
        if name in KEYS and not isinstance(entry, dict):
            raise InputError(f"{name!r} stands under [{section}]. Move it above the first heading.")
    return list(table[section].items())


def _parameter(name: str, entry: Any) -> Parameter:
    place = f"the parameter {quoted(name)}"
    if name in RESERVED:
        raise InputError(f"{{{name}}} has a meaning of its own in the command. Rename {place}.")
    _check_keys(place, entry, ("lower", "upper", "integer", "scale"), required=("lower", "upper"))
    lower, upper = (checks.number(f"{side} of {place}", entry[side]) for side in ("lower", "upper"))
    checks.choice(f"integer of {place}", integer := entry.get("integer", False), (True, False))
    checks.choice(f"scale of {place}", scale := entry.get("scale", "lin"), ("lin", "log10"))
    if not 0 <= upper - lower < math.inf:
        raise InputError(
            f"The bounds of {place} must be finite, the lower first; they are {lower:g} and {upper:g}."
        )
    if scale == "log10" and (integer or lower <= 0):
        raise InputError(f"For the scale log10, {place} must be real, with a lower bound above 0.")
    return Parameter(name, lower, upper, integer, scale)


def _output(name: str, entry: Any) -> Output:
    place = f"the output {quoted(name)}"
    _check_keys(place, entry, ("kind", "weight"))
    kind = entry.get("kind", "objective")
    kind = kind.replace(" ", "") if isinstance(kind, str) else kind
    checks.choice(f"kind of {place}", kind, ("objective", "<=0", ">=0", "=0"))
    least = -1e100 if kind == "objective" else 1e-100
    return Output(name, kind, checks.number(f"weight of {place}", entry.get("weight", 1), least, 1e100))


def _command(words: object, names: list[str], folder: Path) -> tuple[str, ...]:
    if (
        not isinstance(words, list)
        or not words
        or not all(isinstance(word, str) and "\0" not in word for word in words)
    ):
        raise InputError(
            'command must be a list of strings, such as ["Rscript", "model.R"]. No shell is used.'
        )
    used = placeholders(words)
    for name in sorted(used - {*names, *RESERVED}):
        hint = did_you_mean(name, [*names, *RESERVED]) or f" To pass it on as it is, write {{{{{name}}}}}."
        raise InputError(f"The command holds {{{name}}}, which is not a parameter.{hint}")
    if not used.isdisjoint(names) and (left_out := [name for name in names if name not in used]):
        raise InputError(
            f"The command must hold all parameters in braces, or none; it lacks {quoted(left_out[0])}."
        )
    program = words[0]
    if program != "{python}" and not shutil.which(folder / program if os.sep in program else program):
        hint = (
            f" For the file beside this one, write ./{program} and make it executable."
            if (folder / program).is_file()
            else ""
        )
        raise InputError(f"The program {quoted(program)} is not found, or is not executable.{hint}")
    return tuple(words)
