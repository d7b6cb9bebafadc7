"""Finds the line of an Antimony text that a message is about. libAntimony keeps no lines in its SBML."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from fastcal.errors import InputError

# Comments, quotations, and lines that go on. One that is never closed runs to the end.
_PROSE = re.compile(r'```.*?(?:```|\Z)|/\*.*?(?:\*/|\Z)|(?:#|//)[^\n]*|"[^"]*"|\\\n', re.DOTALL)
_JOINED = "\0"  # stands for a line end that ends no statement
_NAME = re.compile(r"(?<!\w)[A-Za-z_]\w*")
_DEFINED = re.compile(r"([A-Za-z_]\w*)\s*(?::|'?\s*=(?![=>]))")
# What libAntimony numbers as _J0, _J1 and _E0, _E1 where it has no name.
_UNNAMED = {"_J": re.compile(r"^[^:]*[-=]>"), "_E": re.compile(r"^\s*at\b")}
_COMPONENT = re.compile(r'<(?!model|eventAssignment)\w+ (?:[^>]* )?(?:id|variable|symbol)="(\w+)"')
_MESSAGE = re.compile(r"Error in model string, line (\d+):\s*(.*)", re.DOTALL)
_LONGEST_QUOTE = 80


class Line(NamedTuple):
    path: Path
    number: int
    text: str
    code: str  # the text with comments and quotations blanked, so that positions stay

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def part(self, start: int, end: int) -> Line:
        return self._replace(text=self.text[start:end], code=self.code[start:end])


def split_lines(path: Path, text: str) -> Iterator[Line]:
    """Those that a comment or a backslash joins are one line, since libAntimony miscounts them."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    code = _PROSE.sub(_blanked, text)
    text = _PROSE.sub(
        lambda found: " " + _JOINED if found[0] == "\\\n" else found[0].replace("\n", _JOINED), text
    )
    number = 1
    for own_text, own_code in zip(text.split("\n"), code.split("\n"), strict=True):
        if "/*" in own_text and "*/" not in own_text and _ends_in_open_comment(own_text):
            raise InputError(f"{path}, line {number}: this comment is never closed. End it with */.")
        yield Line(path, number, own_text.replace(_JOINED, " "), own_code)
        number += 1 + own_text.count(_JOINED)


def _ends_in_open_comment(text: str) -> bool:
    return any(found.startswith("/*") for found in _PROSE.findall(text))


def _blanked(found: re.Match[str]) -> str:
    blank = " " * len(found[0])
    return f'"{blank[2:]}"' if found[0].startswith('"') else blank


class AntimonyText:
    def __init__(self, path: Path, lines: Sequence[Line]) -> None:
        self.path, self.lines = path, lines
        self.text = "".join(f"{line.text}\n" for line in lines)
        self.code = "\n".join(line.code for line in lines)

    @cached_property
    def _places(self) -> dict[str, str]:
        """The line that last defines each name, or else the first that has it."""
        places: dict[str, str] = {}
        counts = dict.fromkeys(_UNNAMED, 0)
        for line in self.lines:
            for name in _NAME.findall(line.code):
                places.setdefault(name, line.place)
            for statement in line.code.split(";"):
                if defined := _DEFINED.match(statement.strip(" \t$")):
                    places[defined[1]] = line.place
                for prefix, pattern in _UNNAMED.items():
                    if pattern.match(statement):
                        places[f"{prefix}{counts[prefix]}"] = line.place
                        counts[prefix] += 1
        return places

    def place_of(self, *names: str) -> str:
        """Of the first that the text has. `cell_x` may be the `x` of a submodel."""
        spellings = (name.split("_", parts)[-1] for name in names for parts in range(name.count("_") + 1))
        return next((self._places[name] for name in spellings if name in self._places), str(self.path))

    def name_line_of(self, sbml: str) -> Callable[[int], str]:
        """For a line of the translation `sbml`, the place of the component that it belongs to."""
        lines = sbml.split("\n")

        def name_line(line: int) -> str:
            for index in reversed(range(min(line, len(lines)))):
                if component := _COMPONENT.search(lines[index]):
                    return self.place_of(component[1])
                if "<listOfRules" in lines[index]:
                    break
            return str(self.path)

        return name_line

    def explain(self, message: str | None) -> InputError:
        """libAntimony's message as an error."""
        parts = _MESSAGE.search(message or "")
        text = parts[2] if parts else message or "libAntimony gives no reason"
        if "SBML error(s)" in text:
            # Found at the model's end. After a quotation from the specification, it names the component.
            general, _, particular = text.partition("libSBML:")[2].strip().partition("\nReference:")
            text, parts = particular.partition("\n")[2].partition("\n\n")[0].strip() or general, None
        text = " ".join(text.replace("or '\\n' ", "").replace("'\\n'", "end of line").split()).rstrip(".")
        if parts is None:
            place = self.place_of(*re.findall(r"'(\w+)'", text))
            return InputError(f"{place}: this is not valid Antimony: {text}.")
        line, hint = self._line_read_before(int(parts[1]), text), ""
        if "unexpected end of file" in text:
            hint = " Is an `end` missing?"
        elif "unexpected end of line, expecting '-' or '+' or ';'" in text:
            hint = " A reaction is written `A -> B; k * A`."
        quote = line.text.strip()[:_LONGEST_QUOTE]
        return InputError(f"{line.place}: {quote!r} is not valid Antimony: {text}.{hint}")

    def _line_read_before(self, count: int, message: str) -> Line:
        """The parser may have gone on to the next line when it notices a fault."""
        lines = self.lines[: max(count, 1)]
        named = re.match(r"'(\w+)'", message)
        pattern = re.compile(rf"\b{named[1]}\b" if named else r"\S")
        return next((line for line in reversed(lines) if pattern.search(line.code)), lines[-1])
