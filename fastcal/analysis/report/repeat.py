"""How to repeat a run: its call, its inputs and its versions."""

from __future__ import annotations

import dataclasses
import inspect
import math
import os
import shlex
from itertools import chain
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

_LONGEST_TEXT = 4000  # characters


def name_of(origin: Origin | None) -> str:
    """Of the problem."""
    if origin is None:
        return "Minimisation"
    # A model that was given as text is known by its data.
    if (source := next(filter(None, origin.paths.values()), None)) is None:
        return origin.kind.capitalize()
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
            search |= dataclasses.asdict(run.settings.budget) | {"guess": run.settings.guess}
        search = {name: value for name, value in search.items() if value not in (None, "auto")}
        call = _call(origin, base, search, assessment.options, result.ranks)
        parts += [tag("pre", call), note(_caveat(assessment))]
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
        return (
            text
            + " Without a run folder, the method's options, the budget and any guess are not known for sure."
        )
    if result is not None and (
        result.stop_reason in ("max_time", "interrupted", "running") or result.ranks > 1
    ):
        return text + " The clock had a part in this run, so another may end at a different point."
    return text


def _call(
    origin: Origin | None, base: str, search: dict[str, Any], analysis: dict[str, Any], ranks: int
) -> str:
    """As commands where they can say it all, and otherwise in Python."""
    if origin is None or origin.kind not in LOADERS:
        return f"fastcal.minimize(..., {_keywords(search)})"
    loader = LOADERS[origin.kind][0]
    signature = inspect.signature(resolve_name(loader)).parameters
    sources = {
        name: _in_memory(origin.contents.get(name)) if path is None else _as_given(path, base)
        for name, path in origin.paths.items()
    }
    given = {
        name: value
        for name, value in origin.keywords(sources).items()
        if name not in signature or value != signature[name].default
    }
    command = {"calibration": "fit", "network": "infer", "command": "minimize"}.get(origin.kind)
    source, *names = given
    options = [
        _words(name, value) for name, value in ({name: given[name] for name in names} | search).items()
    ]
    report = [_words(name, value) for name, value in analysis.items()]
    if command is None or None in (*origin.paths.values(), *options, *report):
        lines = [
            f"problem = {loader.replace(':', '.')}({_keywords(given)})",
            f"result = fastcal.fit(problem, {_keywords(search)})",
            f"analysis = fastcal.analyze(problem, result{', ' * bool(analysis)}{_keywords(analysis)})",
        ]
        return "\n".join(lines)
    words = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + ["fastcal", command, given[source]]
    commands = (
        [*words, *chain(*filter(None, options)), "--out", "again"],
        ["fastcal", "report", "again", *chain(*filter(None, report))],
    )
    return "\n".join(map(shlex.join, commands))


def _words(name: str, value: object) -> list[str] | None:
    """A keyword as the command's options, or None if they cannot say it for sure."""
    option = "--" + name.replace("_", "-")
    if name == "profiles":
        names = value if isinstance(value, list) else ["none"]
        return None if not names or "," in "".join(names) else [option, ",".join(names)]
    if isinstance(value, bool):
        return [option if value else f"--no-{name}"]
    if isinstance(value, dict):
        # Only a network's bounds are known to split at the right sign, and labelled tables have no option.
        if name == "data" or (name != "bounds" and any("=" in key for key in value)):
            return None
        if not value:
            return [option] if name == "preequilibrate" else []
        texts = [f"{key}={_short(each)}" for key, each in value.items()]
    elif isinstance(value, list):
        texts = list(map(_short, value))
        if name == "per_condition" and "," in "".join(texts):
            return None
    elif isinstance(value, str | int | float) and not (name == "noise" and "=" in str(value)):
        texts = [_short(value)]
    else:
        return None
    return [word for text in texts for word in ([f"{option}={text}"] if text[:1] == "-" else [option, text])]


def _in_memory(content: object) -> object:
    """A short model's text is shown. For anything else, the reader has to fill in the dots."""
    return content if isinstance(content, str) and len(content) <= _LONGEST_TEXT else ...


def _as_given(path: str, base: str) -> str:
    for file in EXAMPLE_FILES.values():
        if (name := Path(path).parent.name) in list_examples(file) and resolve_source(name, file) == Path(
            path
        ):
            return name
    relative = os.path.relpath(path, base)
    return "./" * relative.startswith("-") + relative


def _short(value: object) -> str:
    if isinstance(value, list):
        return ":".join(map(_short, value))
    if value is None:
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _keywords(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_source(value)}" for name, value in values.items())


def _source(value: object) -> str:
    if named := [name for name, make in METHODS.items() if make() == value]:
        return repr(named[0])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        given = {each.name: (vars(value)[each.name], each.default) for each in dataclasses.fields(value)}
        changed = {name: own for name, (own, default) in given.items() if own != default}
        return f"fastcal.{type(value).__name__}({_keywords(changed)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_source(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return "..." if value is ... else repr(value)
