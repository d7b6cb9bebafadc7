"""What ranks and the coordinator say to each other, beside the islands' letters."""

from __future__ import annotations

from typing import Any, NamedTuple

from fastcal.problems.shortlist import Ranked
from fastcal.run.cooperation.base import Event
from fastcal.run.noise import Estimate
from fastcal.run.optima import Step
from fastcal.run.result import Result
from fastcal.run.transport.trouble import Trouble


class News(NamedTuple):
    """An island's counts, and what it has not told before."""

    island: int
    evaluations: int
    failed_evaluations: int
    best: Estimate | None
    improvements: list[tuple[int, float, float]]
    failures: list[str]
    events: list[Event]
    steps: list[Step]
    """All of them if a stopping rule watches; otherwise those in which a search ended."""
    searches: list[tuple[float, float]]
    """When each step of local searches began and ended."""
    networks: list[Ranked]


class AskStates(NamedTuple):
    """To each rank, for a checkpoint."""


class States(NamedTuple):
    rank: int
    islands: dict[int, dict[str, Any] | None]
    """None for an island that an error caught in the middle of a change."""


class Stop(NamedTuple):
    reason: str


class Done(NamedTuple):
    """A rank has ended its part, and has sent its last news."""

    rank: int
    reason: str
    trouble: Trouble | None
    states: States | None
    working_share: float
    """Of its time, what went neither on waiting nor on messages."""


class Verdict(NamedTuple):
    """The last message to each rank."""

    result: Result
    trouble: Trouble | None
    is_tightened: bool = False
    """Whether the first rank has tightened its problem's tolerances."""
