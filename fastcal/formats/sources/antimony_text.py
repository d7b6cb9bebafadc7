"""Finds the line of an Antimony text that a message is about. libAntimony keeps no lines in its SBML."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from fastcal.errors import InputError

_PROSE = re.compile(r'```.*?```|/\*.*?\*/|(?:#|//)[^\n]*|"[^"]*"', re.DOTALL)
_NAME = re.compile(r"(?<![\w])[A-Za-z_]\w*")
_DEFINED = re.compile(r"([A-Za-z_]\w*)\s*(?::|'?\s*=(?![=>]))")
# What libAntimony numbers as _J0, _J1 and _E0, _E1 where it has no name.
_UNNAMED = {"_J": re.compile(r"^[^:]*[-=]>"), "_E": re.compile(r"^\s*at\b")}
_COMPONENT = re.compile(r'<(?!model|eventAssignment)\w+ (?:[^>]* )?(?:id|variable|symbol)="(\w+)"')
_MESSAGE = re.compile(r"Error in (?:model string|file '(.*?)'), line (\d+):\s*(.*)", re.DOTALL)
_LONGEST_QUOTE = 80


class AntimonyText:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        # Comments and quotations are blanked, so that positions stay.
        self.code = _PROSE.sub(_blanked, text)

    def place(self, line: int | None) -> str:
        return str(self.path) if line is None else f"{self.path}, line {line}"

    def fault(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    @cached_property
    def _lines(self) -> dict[str, int]:
        """The line that last defines each name, or else the first that has it."""
        lines: dict[str, int] = {}
        counts = dict.fromkeys(_UNNAMED, 0)
        for line, code in enumerate(self.code.split("\n"), start=1):
            for name in _NAME.findall(code):
                lines.setdefault(name, line)
            for statement in code.split(";"):
                if defined := _DEFINED.match(statement.strip(" \t$")):
                    lines[defined[1]] = line
                for prefix, pattern in _UNNAMED.items():
                    if pattern.match(statement):
                        lines[f"{prefix}{counts[prefix]}"] = line
                        counts[prefix] += 1
        return lines

    def line_of(self, name: str) -> int | None:
        """`cell__x` is the submodel's `x`."""
        return self._lines.get(name) or self._lines.get(name.rpartition("__")[2])

    def name_line_of(self, sbml: str) -> Callable[[int], str]:
        """For a line of the translation `sbml`, the place of the component that it belongs to."""
        lines = sbml.split("\n")

        def name_line(line: int) -> str:
            for text in reversed(lines[:line]):
                if component := _COMPONENT.search(text):
                    return self.place(self.line_of(component[1]))
                if "<listOfRules" in text:
                    break
            return self.place(None)

        return name_line

    def explain(self, message: str | None) -> InputError:
        """libAntimony's message as an error."""
        parts = _MESSAGE.search(message or "")
        file, line, text = (parts[1], int(parts[2]), parts[3]) if parts else (None, None, message or "")
        if "SBML error(s)" in text:
            # Found at the model's end. After a quotation from the specification, it names the component.
            general, _, particular = text.partition("libSBML:")[2].strip().partition("\nReference:")
            text = particular.partition("\n")[2].partition("\n\n")[0].strip() or general
            line = next(filter(None, map(self.line_of, re.findall(r"'(\w+)'", text))), None)
        text = " ".join(text.replace("or '\\n' ", "").replace("'\\n'", "end of line").split()).rstrip(".")
        if file:
            return InputError(f"{file}, line {line}: this is not valid Antimony: {text}.")
        if line is None:
            return self.fault(None, f"this is not valid Antimony: {text}.")
        line = self._line_read_before(line, text)
        if "unexpected end of file" in text:
            text += ". Is an `end` missing?"
        elif "unexpected end of line, expecting '-' or '+' or ';'" in text:
            text += ". A reaction is written `A -> B; k * A`."
        else:
            text += "."
        quote = self.text.split("\n")[line - 1].strip()[:_LONGEST_QUOTE]
        return self.fault(line, f"{quote!r} is not valid Antimony: {text}")

    def _line_read_before(self, line: int, message: str) -> int:
        """The parser may have gone on to the next line when it notices a fault."""
        lines = self.code.split("\n")[:line]
        named = re.match(r"'(\w+)'", message)
        pattern = re.compile(rf"\b{named[1]}\b" if named else r"\S")
        return next((k for k in range(len(lines), 0, -1) if pattern.search(lines[k - 1])), len(lines))


def _blanked(found: re.Match[str]) -> str:
    blank = re.sub(r"[^\n]", " ", found[0])
    return f'"{blank[1:-1]}"' if found[0].startswith('"') else blank
