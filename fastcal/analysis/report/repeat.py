"""How to repeat a run: its call, its inputs and its versions."""

from __future__ import annotations

import dataclasses
import inspect
import os
import shlex
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from fastcal._version import VERSION
from fastcal.analysis.base import Assessment
from fastcal.analysis.report.parts import Section, counted, note, table
from fastcal.formats.examples import EXAMPLE_FILES, list_examples, resolve_source
from fastcal.markup import Html, tag
from fastcal.problems.origin import Origin
from fastcal.run.reload import LOADERS
from fastcal.search.methods import METHODS


def name_of(origin: Origin | None) -> str:
    """Of the problem."""
    if origin is None or (source := next(iter(origin.paths.values()))) is None:
        return "Minimisation"
    path = Path(source)
    return path.parent.name if path.stem == "problem" and path.parent.name else path.name


def repeat_section(assessment: Assessment) -> list[Section]:
    result, run, origin = assessment.result, assessment.run, assessment.origin
    parts: list[Html] = []
    files = [path for path in origin.inputs if os.path.isabs(path)] if origin else []
    # A report gets passed on, so it names files from their common folder, not from the root.
    base = os.path.commonpath([os.path.dirname(path) for path in files]) if files else ""
    if result is not None:
        search: dict[str, Any] = {"method": result.method, "seed": result.seed}
        if run is None:
            search["max_evals"] = result.evaluations
        else:
            method = run.settings.method
            search["method"] = next((name for name, make in METHODS.items() if make() == method), method)
            search |= dataclasses.asdict(run.settings.budget)
        search = {name: value for name, value in search.items() if value not in (None, "auto")}
        parts += [tag("pre", _call(origin, base, search, result.ranks)), note(_caveat(assessment))]
    if origin is not None:
        rows = [
            [os.path.relpath(path, base) if path in files else path, digest[:16]]
            for path, digest in origin.inputs.items()
        ]
        parts.append(table(["input", "SHA-256 begins"], rows, "<<"))
    for each in run.settings.sittings if run else ():
        parts.append(
            note(
                f"Searched with fastcal {each['fastcal_version']}, Python {each['python_version']} and NumPy "
                f"{each['numpy_version']}, on {counted(each['ranks'], 'rank')} of "
                f"{counted(each['threads'], 'thread')}."
            )
        )
    return [Section("Repeat this run", [*parts, note(f"Analysed with fastcal {VERSION}.")])]


def _caveat(assessment: Assessment) -> str:
    result, text = assessment.result, "Run it in the folder of the inputs."
    if assessment.run is None:
        return text + " Without a run folder, the method's options and the budget are not known for sure."
    if result is not None and (
        result.stop_reason in ("max_time", "interrupted", "running") or result.ranks > 1
    ):
        return text + " The clock had a part in this run, so another may end at a different point."
    return text


def _call(origin: Origin | None, base: str, search: dict[str, Any], ranks: int) -> str:
    if origin is None or origin.kind not in LOADERS:
        return f"fastcal.minimize(..., {_keywords(search)})"
    loader = LOADERS[origin.kind][0]
    defaults = {
        name: each.default for name, each in inspect.signature(resolve_name(loader)).parameters.items()
    }
    arguments = {name: value for name, value in origin.arguments.items() if value != defaults.get(name)}
    paths = {name: path and _as_given(path, base) for name, path in origin.paths.items()}
    command = {"calibration": "fit", "network": "infer", "command": "minimize"}.get(origin.kind)
    if command is None or None in paths.values() or not isinstance(search.get("method", ""), str):
        given = {name: ... if path is None else path for name, path in paths.items()} | arguments
        return (
            f"problem = {loader.replace(':', '.')}({_keywords(given)})\n"
            f"result = fastcal.fit(problem, {_keywords(search)})"
        )
    source, *_ = paths
    words = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + ["fastcal", command, str(paths.pop(source))]
    for name, value in (paths | arguments | search).items():
        option = "--" + name.replace("_", "-")
        if isinstance(value, dict):
            words += (
                word
                for key, ends in value.items()
                for word in (option, f"{key}={':'.join(map(_short, ends))}")
            )
        elif isinstance(value, bool):
            words.append(option if value else f"--no-{name}")
        else:
            words += [option, _short(value)]
    return shlex.join([*words, "--out", "again"]) + "\nfastcal report again"


def _as_given(path: str, base: str) -> str:
    for file in EXAMPLE_FILES.values():
        if (name := Path(path).parent.name) in list_examples(file) and resolve_source(name, file) == Path(
            path
        ):
            return name
    relative = os.path.relpath(path, base)
    return "./" * relative.startswith("-") + relative


def _short(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _keywords(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_source(value)}" for name, value in values.items())


def _source(value: object) -> str:
    if named := [name for name, make in METHODS.items() if make() == value]:
        return repr(named[0])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        given = {each.name: (getattr(value, each.name), each.default) for each in dataclasses.fields(value)}
        changed = {name: own for name, (own, default) in given.items() if own != default}
        return f"fastcal.{type(value).__name__}({_keywords(changed)})"
    return "..." if value is ... else repr(value)
