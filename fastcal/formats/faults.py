"""Collects everything that is wrong with a user's files, so that one run reports all of it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from fastcal.errors import InputError, UnsupportedError

SHOWN_OF_A_KIND = 10
FRAME = "the DataFrame"  # stands for the file of a table that has none
_LONGEST_QUOTE = 80


def quoted(text: str) -> str:
    """A user's text for a message: short, on one line, and without control characters."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "...")


def closest(name: str, known: Iterable[str], likeness: float = 0.65) -> str | None:
    by_lower_case = {other.lower(): other for other in known if other != name and "#" not in other}
    close = difflib.get_close_matches(name.lower()[:200], by_lower_case, n=1, cutoff=likeness)
    return by_lower_case[close[0]] if close else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that names the closest of `known`; empty if none is close."""
    other = closest(name, known)
    return "" if other is None else f" Did you mean {quoted(other)}?"


class Complaint(InputError):
    """What is wrong with a piece of input, said by code that does not know where that piece stands.

    `values` fill the `{}` of `template`, texts in quotes. Complaints with one template are of one kind.
    With `known`, the first value is a name that was not found among those. The message is put together
    on request, because most repeats of a kind are only counted. `remedy` is plain text that ends it.
    """

    def __init__(
        self, template: str, *values: str | float, known: Iterable[str] = (), remedy: str = ""
    ) -> None:
        super().__init__(template, *values)
        self.template, self.values, self.known, self.remedy = template, values, known, remedy

    def __str__(self) -> str:
        shown = [quoted(value) if isinstance(value, str) else f"{value:.12g}" for value in self.values]
        hint = did_you_mean(str(self.values[0]), self.known) if self.values else ""
        return self.template.format(*shown) + hint + (self.remedy and f" {self.remedy}")


@dataclass(frozen=True)
class Fault:
    file: str
    line: int | None
    column: str | None
    message: str  # with the remedy
    more: int = 0  # further rows with this fault that are not listed

    def __str__(self) -> str:
        place = [self.file if self.file.isprintable() else repr(self.file)]
        if self.line is not None:
            place.append(f"{'row' if self.file.startswith(FRAME) else 'line'} {self.line}")
        if self.column is not None:
            plain = self.column.isidentifier() and len(self.column) <= _LONGEST_QUOTE
            place.append(f"column {self.column if plain else quoted(self.column)}")
        more = f" (and {self.more} more row{'s' * (self.more > 1)})" if self.more else ""
        return f"{', '.join(place)}: {self.message}{more}"


class FaultsError(InputError):
    """One or more faults in the input, each with its place."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n  ".join([f"{len(self.faults)} faults in the input:", *map(str, self.faults)])


class UnsupportedFaultsError(FaultsError, UnsupportedError):
    """Faults of which at least one is a feature that fastcal refuses."""


def refusal(file: str, message: str, line: int | None = None) -> FaultsError:
    """The error for a fault after which a file cannot be read any further."""
    return FaultsError([Fault(file, line, None, message)])


class Faults:
    """The faults found so far. Past SHOWN_OF_A_KIND, those of one kind in one file are only counted."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[str, str], list[Fault]] = {}
        self._unlisted: dict[tuple[str, str], int] = {}
        self._unsupported = False

    def __bool__(self) -> bool:
        return bool(self._kinds)

    def add(
        self, complaint: Complaint, file: str, line: int | None, column: str | None = None, rows: int = 1
    ) -> None:
        """Record a fault that `rows` rows have, of which the first is on `line`."""
        kind = (file, complaint.template)
        listed = self._kinds.setdefault(kind, [])
        if len(listed) < SHOWN_OF_A_KIND:
            listed.append(Fault(file, line, column, str(complaint), rows - 1))
        else:
            self._unlisted[kind] = self._unlisted.get(kind, 0) + rows

    def include(self, error: InputError, file: str) -> None:
        """Record an error that was raised while reading `file`."""
        self._unsupported |= isinstance(error, UnsupportedError)
        if isinstance(error, FaultsError):
            found = error.faults
        else:
            place = re.match(rf"(?:{re.escape(file)}(?:, line (\d+))?[:,] )?", str(error))
            line = int(place[1]) if place and place[1] else None
            found = [Fault(file, line, None, str(error)[place.end() if place else 0 :])]
        for fault in found:
            self._kinds.setdefault((fault.file, fault.message), []).append(fault)

    def raise_if_any(self) -> None:
        """Raise a FaultsError that lists the faults by file and line."""
        by_file: dict[str, list[Fault]] = {}
        for kind, (*first, last) in self._kinds.items():
            counted = replace(last, more=last.more + self._unlisted.get(kind, 0))
            by_file.setdefault(kind[0], []).extend([*first, counted])
        if by_file:
            in_order = (sorted(found, key=lambda fault: fault.line or 0) for found in by_file.values())
            error = UnsupportedFaultsError if self._unsupported else FaultsError
            raise error(fault for found in in_order for fault in found)
