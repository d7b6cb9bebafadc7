"""The option `columns`, which says how a heading is to be read, and the `(name=value)` within a heading."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fastcal.errors import InputError
from fastcal.formats.faults import Complaint, Faults, quoted, refusal
from fastcal.formats.table import is_number
from fastcal.formats.table.layout import clean, split_unit, standard_spelling

SOURCE = "columns"
WILDCARD = "{}"
LONGEST_HEADING = 2000  # a longer one is a formula, and no pattern is tried on it
_IGNORE = "ignore"
_KEY = r"[\w.][\w. ]*?(?:\(0\))?|\[\w+\](?:_0|\(0\))?"
_PAIR = re.compile(rf" *({_KEY}) *=(?!=) *(.+?) *")
_BETWEEN_PAIRS = re.compile(rf"[,;](?= *(?:{_KEY}) *=)")
_ENDING = re.compile(
    r"(?:[ _.]| ?\((?=\w+\)))(?P<word>sd|std|stdev|sem?|mean|n)\)?$"
    r"|[ _.]rep(?:licate)?[ _]?\d+$|(?<=\D)\.\d+$",
    re.IGNORECASE,
)
_GROUP = re.compile(r" *(?:\(((?:[^()]|\(0\))+)\)|\[([^\[\]]+)\])")


def option(heading: str, meaning: str | None) -> str:
    """The option that gives a heading this meaning, as Python and the command spell it."""
    heading = heading if len(heading) <= 200 else heading[:200] + "..."
    key, value = (json.dumps(text, ensure_ascii=False) for text in (heading, meaning or ""))
    argument = f"{heading}={_IGNORE if meaning is None else meaning}"
    if not argument.isprintable():
        argument = f"{' '.join(argument.split())!r}"
    elif re.search(r'["$`\\!]', argument):
        argument = shlex.quote(argument)
    else:
        argument = f'"{argument}"'
    return f"columns={{{key}: {'None' if meaning is None else value}}}, or --columns {argument}"


def split_option(text: str) -> tuple[str, str | None]:
    """The two parts of `HEADING=MEANING`. A meaning has its own `=` only within brackets."""
    depth = 0
    for position in range(len(text) - 1, 0, -1):
        depth += (text[position] in ")]") - (text[position] in "([")
        if text[position] == "=" and depth <= 0:
            meaning = text[position + 1 :].strip()
            return text[:position].strip(), None if meaning.lower() in ("", _IGNORE, "none") else meaning
    raise InputError(
        f"--columns takes HEADING=MEANING, as in Subject=condition or Wt=ignore, not {quoted(text)}."
    )


@dataclass(frozen=True)
class Meaning:
    text: str  # read as a heading would be
    pairs: dict[str, str] = field(default_factory=dict)  # from `(dose=10, LOQ=0.05)`; not in `text`


def split_pairs(text: str) -> Meaning:
    """Takes the brackets that hold `name=value` out of a text. `A(t=0)` is a value at a time, and stays."""
    pairs: dict[str, str] = {}

    def take(group: re.Match[str]) -> str:
        found = [_PAIR.fullmatch(part) for part in _BETWEEN_PAIRS.split(group[1] or group[2])]
        if not group.start() or not all(match and match[1] != "t" for match in found):
            return group[0]
        for match in filter(None, found):
            if pairs.setdefault(match[1], match[2]) != match[2]:
                raise Complaint("{} is given twice, with different values. Keep one.", match[1])
        return ""

    return Meaning(_GROUP.sub(take, text) if "=" in text and len(text) <= LONGEST_HEADING else text, pairs)


def _loosely(heading: str) -> str:
    return " ".join(standard_spelling(heading).split()).casefold()


class _Entry(NamedTuple):
    key: str  # in the user's mapping
    part: str = ""  # of the heading, for which the wildcard stands
    ending: str = ""  # such as " sd"


class Meanings:
    """Finds the user's meaning for a heading: by its exact text, by another spelling, or by a pattern."""

    def __init__(self, columns: object) -> None:
        if not isinstance(columns, Mapping | None):
            raise refusal(
                SOURCE, 'Give a meaning for each heading, as in {"Subject": "condition", "Wt": None}.'
            )
        self._given: dict[str, str | None] = {}
        for heading, meaning in (columns or {}).items():
            if not isinstance(meaning, str | None):
                message = (
                    f"The meaning of {quoted(str(heading))} must be a text, or None to ignore the column."
                )
                raise refusal(SOURCE, message)
            text = clean(meaning or "")
            self._given[clean(str(heading))] = None if text in ("", _IGNORE) else text
        self.headings = [heading for heading in self._given if WILDCARD not in heading]
        self._patterns = sorted((each for each in self._given if WILDCARD in each), key=len, reverse=True)
        self._loose: dict[str, str] = {}
        self._used: set[str] = set()
        self._seen: dict[str, None] = {}
        self.expect([])

    def expect(self, headings: list[str]) -> None:
        """Where a table has both `A` and `a`, a meaning for one of them is none for the other."""
        present = set(headings)
        self._loose = {_loosely(heading): heading for heading in self.headings if heading not in present}

    def _find(self, heading: str) -> _Entry | None:
        """`Plasma_sd` and `Plasma rep2` follow the entry for `Plasma`, unless they have their own."""
        if not self._given:
            return None
        own = self._entry_for(heading)
        ending = _ENDING.search(heading, 1)
        if ending and (own is None or WILDCARD in own.key):
            entry = self._entry_for(heading[: ending.start()])
            word = (ending["word"] or "").lower()
            if entry and (word != "n" or WILDCARD in entry.key):
                return entry._replace(ending=f" {word}" * bool(word))
        return own

    def _entry_for(self, heading: str) -> _Entry | None:
        if heading in self._given:
            return _Entry(heading)
        if found := self._loose.get(_loosely(heading)):
            return _Entry(found)
        # The brackets of `A(0)`, `A (SD)` and `A (dose=1)` hold no unit.
        bare, unit = split_unit(heading)
        if (
            bare
            and not (is_number(unit) or "=" in unit or _ENDING.search(heading))
            and (found := self._loose.get(_loosely(bare)))
        ):
            return _Entry(found)
        spaced = " ".join(heading.replace("\u03bc", "\u00b5").split())
        for pattern in self._patterns:
            start, _, end = pattern.replace("\u03bc", "\u00b5").partition(WILDCARD)
            if spaced.startswith(start) and spaced.endswith(end) and len(spaced) > len(start) + len(end):
                return _Entry(pattern, spaced[len(start) : len(spaced) - len(end)].strip())
        return None

    def is_given(self, heading: str, by_pattern: bool = True) -> bool:
        entry = self._find(heading)
        return entry is not None and (by_pattern or WILDCARD not in entry.key)

    def is_catch_all(self, heading: str) -> bool:
        """Whether only the pattern `{}` applies, which stands for the headings that mean nothing else."""
        entry = self._find(heading)
        return entry is not None and entry.key == WILDCARD

    def peek(self, heading: str) -> str:
        """The text to be read in the place of a heading; empty if the column is ignored."""
        entry = self._find(heading)
        return heading if entry is None or entry.key == WILDCARD else self._given[entry.key] or ""

    def of(self, heading: str) -> Meaning | None:
        """The meaning of a heading for which one is given; None if the column is ignored."""
        key, part, ending = self._find(heading) or _Entry(heading)
        self._used.add(key)
        text = self._given[key]
        if text is None:
            return None
        # Pairs are taken out first, since a condition's name may hold brackets and commas.
        meaning = split_pairs(text if "=" in text else text.replace(WILDCARD, part))
        pairs = {name: value.replace(WILDCARD, part) for name, value in meaning.pairs.items()}
        return Meaning(meaning.text.replace(WILDCARD, part) + ending, pairs)

    def saw(self, heading: str) -> None:
        self._seen[heading] = None

    def check_all_used(self, faults: Faults) -> None:
        for heading in self._given:
            if heading not in self._used:
                faults.add(Complaint("No table has the heading {}.", heading, known=self._seen), SOURCE, None)
