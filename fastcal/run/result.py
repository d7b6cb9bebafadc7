"""What a run reports, while it goes and at its end."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastcal import markup
from fastcal._version import VERSION
from fastcal.errors import InputError
from fastcal.problems.base import Floats
from fastcal.problems.shortlist import Ranked, frequencies
from fastcal.run.optima import tolerance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1

MESSAGES = {
    "running": "The search is still running.",
    "target": "The target was reached.",
    "max_time": "The time limit was reached.",
    "max_evals": "The evaluation limit was reached.",
    "converged": "Several searches found the best value, and more found none better.",
    "stagnation": "The best value stopped improving, but is unconfirmed: a longer run may find better.",
    "interrupted": "The search was interrupted.",
    "all_fixed": "Every parameter is fixed, so there was nothing to search.",
    "all_failed": "Every evaluation failed.",
    "error": "An error ended the search.",
}
_REPEATED = "The best value stopped improving. {} searches found it, but a longer run may find better."
CUT_SHORT = ("running", "interrupted", "error", "all_failed")
# A record may lack these: it is of an earlier version, or of another kind of problem.
_OPTIONAL_KEYS = ("optima", "networks", "warnings", "alternatives", "fingerprint")


class Improvement(NamedTuple):
    evaluations: int
    seconds: float
    value: float


@dataclass(frozen=True)
class Progress:
    """What a progress callback is given."""

    value: float
    """The best so far; inf until a point succeeds."""
    evaluations: int
    seconds: float
    seconds_left: float | None
    """An estimate from the budget; None without one."""


@dataclass(frozen=True, eq=False)
class Alternative:
    """Another optimum that fits about as well as the best one."""

    value: float
    parameters: dict[str, float]
    """On the linear scale."""
    x: Floats = field(repr=False)
    """On the problem's scales, as `Result.x` is."""


@dataclass(frozen=True, eq=False)
class Result:
    """The best point of a run."""

    value: float
    parameters: dict[str, float]
    """On the linear scale."""
    x: Floats = field(repr=False)
    """On the scale that was searched."""
    at_bounds: dict[str, str]
    """Says "lower" or "upper" for each estimate that ended on a bound."""
    evaluations: int
    failed_evaluations: int
    seconds: float
    stop_reason: str
    method: str
    seed: int
    history: tuple[Improvement, ...] = field(repr=False)
    success: bool = True
    """False if the run was cut short, missed its target, or found no point that meets the constraints."""
    violation: float = 0.0
    """By how much the point breaks the constraints."""
    objectives: dict[str, float] = field(default_factory=dict)
    """The objectives that `value` combines, if there are several."""
    standard_error: float | None = None
    """For a noisy objective, whose `value` is the mean of fresh evaluations."""
    failures: tuple[str, ...] = field(default=(), repr=False)
    """Why the first few failed evaluations failed."""
    islands: int = 1
    ranks: int = 1
    optima: tuple[float, ...] = field(default=(), repr=False)
    """The lowest optima at which independent local searches or whole populations ended, in order."""
    networks: tuple[Ranked, ...] = field(default=(), repr=False)
    """For a network: the near-best ones that the search met, best first, each with `value` and `edges`."""
    warnings: tuple[str, ...] = ()
    """Sentences on what to know before trusting the result. A clean, well-determined fit has none."""
    alternatives: tuple[Alternative, ...] = field(default=(), repr=False)
    """For a likelihood: the other distinct optima within 1.92 of the best, best first."""
    fingerprint: str = field(default="", repr=False)
    """Of the problem's inputs and options; empty if no loader made it."""

    def plot(self, names: str | Iterable[str] | None = None) -> Figure:
        """Draws the fit over the data; for a function or a program, how the search converged.

        It has no bands, and so needs no bootstrap. The plots of `fastcal.analyze` have them.

        Parameters
        ----------
        names : str or list of str, optional
            The observables and conditions to show. By default, all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if (draw := vars(self).get("_draw")) is None:
            raise InputError("Only what fit, minimize or resume returned can plot. Use fastcal.analyze.")
        figure: Figure = draw(
            self, None if names is None else [names] if isinstance(names, str) else [*names]
        )
        return figure

    @property
    def edges(self) -> list[str]:
        """For a network: the selected gates. `A+!B=C` says that A AND NOT B drives C."""
        return list(self.networks[0].edges) if self.networks else []

    @property
    def frequencies(self) -> dict[str, float]:
        """For each gate that any of `networks` has, the share of them that do."""
        return frequencies(self.networks)

    def _repr_html_(self) -> str:
        summary = (
            f"{self.message} {self.evaluations:,} evaluations in {self.seconds:.2f} s; "
            f"method {self.method}, seed {self.seed}."
        )
        rows = [
            [name, f"{value:.6g}", f"at {self.at_bounds[name]} bound" if name in self.at_bounds else ""]
            for name, value in self.parameters.items()
        ]
        headings = ["parameter", "estimate", ""]
        card = markup.card(f"Objective {self.value:.10g}.", summary, headings, rows, "<><")
        return markup.joined([card, markup.tag("ul", *(markup.tag("li", text) for text in self.warnings))])

    @property
    def fun(self) -> float:
        """SciPy's name for `value`."""
        return self.value

    @property
    def nfev(self) -> int:
        """SciPy's name for `evaluations`."""
        return self.evaluations

    @property
    def message(self) -> str:
        """Why the run stopped, as a sentence."""
        text = MESSAGES[self.stop_reason]
        if self.stop_reason == "stagnation" and self.times_found > 1:
            text = _REPEATED.format(self.times_found)
        return text + (" No point met the constraints." if self.violation else "")

    @property
    def times_found(self) -> int:
        """How many independent searches ended at the best value; 1 if none has repeated it."""
        return max(sum(end <= self.value + tolerance(self.value, 0) for end in self.optima), 1)


def set_plotter(result: Result, draw: Callable[[Result, Sequence[str] | None], Figure]) -> None:
    """Plots are made in a layer above this one. It is no field, so that a result stays plain data."""
    vars(result)["_draw"] = draw


def to_json(result: Result) -> str:
    """The object of result.json and of `--json`. It is strict JSON, with nulls until a point succeeds."""
    return json_lines(to_record(result))


def json_lines(record: dict[str, Any]) -> str:
    """One line a key, which is both readable and quick to write."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def to_record(result: Result) -> dict[str, Any]:
    found = math.isfinite(result.value)
    return {
        "format_version": FORMAT_VERSION,
        "fastcal_version": VERSION,
        "value": result.value if found else None,
        "parameters": result.parameters if found else None,
        "x": result.x.tolist() if found else None,
        "at_bounds": result.at_bounds if found else {},
        "evaluations": result.evaluations,
        "failed_evaluations": result.failed_evaluations,
        "seconds": result.seconds,
        "stop_reason": result.stop_reason,
        "message": result.message,
        "method": result.method,
        "seed": result.seed,
        "fingerprint": result.fingerprint,
        "islands": result.islands,
        "ranks": result.ranks,
        "success": result.success,
        "violation": result.violation,
        "objectives": result.objectives,
        "standard_error": result.standard_error,
        "failures": result.failures,
        "warnings": result.warnings,
        "times_found": result.times_found,
        "optima": result.optima,
        "alternatives": [
            {"value": each.value, "parameters": each.parameters, "x": each.x.tolist()}
            for each in result.alternatives
        ],
        **(_network_record(result) if result.networks else {}),
        "history": {name: [step[k] for step in result.history] for k, name in enumerate(Improvement._fields)},
    }


def _network_record(result: Result) -> dict[str, Any]:
    shares = result.frequencies
    sets = (set(each.edges) for each in result.networks)
    return {
        "edges": result.edges,
        "frequencies": shares,
        "networks": {
            "gates": (gates := sorted(shares)),
            "value": [each.value for each in result.networks],
            "selected": ["".join("01"[gate in edges] for gate in gates) for edges in sets],
        },
    }


def _networks(table: dict[str, Any]) -> tuple[Ranked, ...]:
    return tuple(
        Ranked(value, tuple(gate for gate, flag in zip(table["gates"], flags, strict=True) if flag == "1"))
        for value, flags in zip(table["value"], table["selected"], strict=True)
    )


def from_record(record: dict[str, Any]) -> Result:
    plain = {each.name: record[each.name] for each in fields(Result) if each.name not in _OPTIONAL_KEYS}
    steps = zip(*(record["history"][name] for name in Improvement._fields), strict=True)
    converted: dict[str, Any] = {
        "value": math.inf if record["value"] is None else float(record["value"]),
        "parameters": record["parameters"] or {},
        "x": np.array(record["x"] or (), dtype=float),
        "history": tuple(map(Improvement._make, steps)),
        "failures": tuple(record["failures"]),
        "optima": tuple(record.get("optima", ())),
        "networks": _networks(record["networks"]) if "networks" in record else (),
        "fingerprint": record.get("fingerprint", ""),
        "warnings": tuple(record.get("warnings", ())),
        "alternatives": tuple(
            Alternative(each["value"], each["parameters"], np.array(each["x"], dtype=float))
            for each in record.get("alternatives", ())
        ),
    }
    return Result(**plain | converted)
