"""What a run was asked to do: the content of run.json."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcal.errors import InputError
from fastcal.problems.base import Problem, traits_of
from fastcal.problems.blackbox import BlackBox
from fastcal.problems.origin import PARALLEL_ARGUMENTS, SHEETS, Origin, origin_of
from fastcal.run.budget import Budget
from fastcal.search.base import LocalSolver, MethodOptions
from fastcal.search.methods import resolve_method

FORMAT_VERSION = 1
# Runs were stored with this atol before each state had its own. A call that gives none goes on with them.
FORMER_ATOL = 1e-12


@dataclass(frozen=True)
class Identity:
    """All that must be the same on each rank, and each time that a run is resumed."""

    origin: Origin | None
    variables: dict[str, str]
    """Short hashes, since a problem may have very many variables."""
    method: dict[str, Any]

    @classmethod
    def of(cls, problem: Problem, method: MethodOptions) -> Identity:
        traits = traits_of(problem)
        variables = {
            "names": list(problem.parameter_ids),
            "bounds": (np.array([problem.lower, problem.upper], dtype=float) + 0.0).tolist(),
            "integrality": traits.integers,
            "outputs": [traits.derivatives, traits.constrained, traits.objectives, traits.noisy],
        }
        origin = origin_of(problem)
        if origin is None and isinstance(problem, BlackBox):
            scoring = problem.scoring
            variables["weights or their combination"] = [scoring.weights, scoring.combine]
            variables["equality_tolerance"] = scoring.equality_tolerance
        hashes = {
            name: hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
            for name, value in variables.items()
        }
        return cls(origin and dataclasses.replace(origin, contents={}), hashes, encode_options(method))

    def differences(self, other: Identity, predates_sheets: bool = False) -> Iterator[str]:
        """Names what is not the same. Files may have moved."""
        ours, theirs = self.origin, other.origin
        if ours is not None and theirs is not None and ours.kind == theirs.kind:
            yield from _changed_inputs(ours, theirs)
            yield from _changed_arguments(ours, theirs, predates_sheets)
        elif ours is not None or theirs is not None:
            yield "the kind of problem"
        yield from (
            f"the {name}" for name, digest in self.variables.items() if other.variables.get(name) != digest
        )
        if encode_options(decode_options(self.method)) != other.method:
            yield "the method or its options"


def _changed_inputs(ours: Origin, theirs: Origin) -> list[str]:
    changed = [name for name, digest in ours.inputs.items() if digest not in theirs.inputs.values()]
    if changed or len(ours.inputs) != len(theirs.inputs):
        longer = ["the list of input files"] * (len(theirs.inputs) > len(ours.inputs) or not changed)
        return [*(f"the content of {name}" for name in changed), *longer]
    # Two tables that have traded places give their rows other conditions.
    before, after = (
        [each.inputs[path or key] for key, path in each.paths.items()] for each in (ours, theirs)
    )
    return ["the order of the inputs"] * (before != after)


def _changed_arguments(ours: Origin, theirs: Origin, predates_sheets: bool) -> Iterator[str]:
    for name in ours.arguments | theirs.arguments:
        before, after = ours.arguments.get(name), theirs.arguments.get(name)
        is_unset = before in (None, []) and after in (None, [])
        is_former = name == "atol" and has_former_atol(ours, theirs)
        # The first release read one sheet without naming it. Another sheet shows in the values.
        is_former |= name == SHEETS and before is None and predates_sheets
        if before != after and not (is_unset or is_former or name in PARALLEL_ARGUMENTS):
            yield f"{name} ({before!r}, then {after!r})"


def has_former_atol(stored: Origin, given: Origin) -> bool:
    return stored.arguments.get("atol") == FORMER_ATOL and given.arguments.get("atol") is None


@dataclass(frozen=True)
class Settings:
    identity: Identity
    budget: Budget
    seed: int
    folder: str
    """Where the run folder was when the inputs' paths were taken."""
    sittings: tuple[dict[str, Any], ...] = ()
    """For each start and resume: the versions, ranks and threads, and what parallelism and writing cost."""
    copies: dict[str, str] = dataclasses.field(default_factory=dict)
    """Where the folder holds its copy of each input."""
    predates_copies: bool = False
    """Whether it was stored by a fastcal that kept none. That one misread some problems."""
    guess: dict[str, float] | None = None
    """The linear values that the run was given to start from."""

    @property
    def method(self) -> MethodOptions:
        return resolve_method(decode_options(self.identity.method))

    def to_record(self) -> dict[str, Any]:
        identity = self.identity
        return {
            "format_version": FORMAT_VERSION,
            "problem": identity.origin and identity.origin.to_record(),
            "copies": self.copies,
            "variables": identity.variables,
            "method": identity.method,
            "budget": dataclasses.asdict(self.budget),
            "seed": self.seed,
            "guess": self.guess,
            "folder": os.fspath(self.folder),
            "sittings": self.sittings,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Settings:
        identity = Identity(
            record["problem"] and Origin(**record["problem"]), record["variables"], record["method"]
        )
        budget = Budget(**record["budget"])
        seed, sittings, copies = (
            int(record["seed"]),
            tuple(record["sittings"]),
            dict(record.get("copies", {})),
        )
        predates_copies, guess = "copies" not in record, record.get("guess")
        return cls(identity, budget, seed, record["folder"], sittings, copies, predates_copies, guess)


def encode_options(value: Any) -> Any:
    if isinstance(value, MethodOptions | LocalSolver):
        return {
            "type": type(value).__name__,
            **{name: encode_options(each) for name, each in vars(value).items()},
        }
    if isinstance(value, tuple | list):
        return [encode_options(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return (
        {"type": "float", "text": repr(value)}
        if isinstance(value, float) and not np.isfinite(value)
        else value
    )


def decode_options(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(decode_options, value))
    if not isinstance(value, dict):
        return value
    if value["type"] == "float":
        return float(value["text"])
    # Only classes that are loaded already: a folder's text never names code to import.
    known = {kind.__name__: kind for base in (MethodOptions, LocalSolver) for kind in _descendants(base)}
    try:
        return known[value["type"]](
            **{key: decode_options(each) for key, each in value.items() if key != "type"}
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"The run's options are unknown to this version of fastcal: {error}.") from None


def _descendants(kind: type) -> Iterator[type]:
    child: type
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)
