"""No option that is given twice drops a value."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

_GIVEN = "_given_options"


class Parser(argparse.ArgumentParser):
    """An option that takes a list gathers all its lists. Any other is refused with a second value.

    argparse makes the parsers of the commands from this class too.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for name in (None, "store"):
            self.register("action", name, _Store)


class _Store(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: str | Sequence[Any] | None,
        option_string: str | None = None,
    ) -> None:
        if option_string is None and values is self.default:
            return  # a positional argument that was left out
        given = vars(namespace).setdefault(_GIVEN, set())
        if self.dest in given:
            earlier = getattr(namespace, self.dest)
            if self.nargs in ("+", "*"):
                values = [*earlier, *(values or ())]
            elif values != earlier:
                name = option_string or self.dest
                parser.error(f"{name} is given twice, as {earlier} and as {values}. Give it once.")
        given.add(self.dest)
        setattr(namespace, self.dest, values)
