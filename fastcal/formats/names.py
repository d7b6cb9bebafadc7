"""Users' names for a model's quantities."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from dataclasses import replace

from fastcal.errors import FastcalWarning
from fastcal.formats.faults import Complaint
from fastcal.formats.table.layout import heading_key
from fastcal.model.expression import Expr, substitute, symbol
from fastcal.model.ode import Model

WORDS = re.compile(r"[\w ]+")


class Spellings:
    """Finds the model's names in headings."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = [name for name in dict.fromkeys([*model.initial, *model.rules]) if "#" not in name]
        self._by_key: defaultdict[str, list[str]] = defaultdict(list)
        for name in self.names:
            self._by_key[heading_key(name)].append(name)

    def name(self, text: str) -> str | None:
        """The quantity that `text` spells, perhaps with other letter case or spaces."""
        if text in self.model and "#" not in text:
            return text
        matches = self._by_key.get(heading_key(text), []) if WORDS.fullmatch(text) else []
        # Digits are often an index, and k_12 is not k1_2.
        matches = [name for name in matches if re.findall(r"\d+", name) == re.findall(r"\d+", text)]
        if len(matches) > 1:
            raise Complaint("{} could be {} or {}. Spell it as the model does.", text, *matches[:2])
        return matches[0] if matches else None


class Labels:
    """Finds quantities by SBML's names. Graphical editors show only those, and make the ids up."""

    def __init__(self, model: Model) -> None:
        self._labels = model.labels
        self._by_key: defaultdict[str, list[str]] = defaultdict(list)
        for name, label in model.labels.items():
            self._by_key[label.casefold()].append(name)

    def owner(self, text: str) -> str | None:
        found = self._by_key.get(text.casefold(), [])
        found = [name for name in found if self._labels[name] == text] or found
        if len(found) > 1:
            raise Complaint("{} is the name of both {} and {}. Use one of these ids.", text, *found[:2])
        return found[0] if found else None

    def warn_of_namesake(self, identifier: str) -> None:
        for other in self._by_key.get(identifier.casefold(), []):
            if self._labels[other] == identifier and other != identifier and identifier in self._labels:
                own = self._labels[identifier]
                text = f"{identifier} is read as the id of {own!r}, not as the name of {other}."
                warnings.warn(text, FastcalWarning, stacklevel=1)


def find_quantity(model: Model, path: str) -> str | None:
    """The model's name for `path`, in which a dot leads into a submodel or a reaction."""
    spellings = (path.replace(".", "__"), "#".join(path.rsplit(".", 1)).replace(".", "__"))
    return None if "#" in path else next((name for name in spellings if name in model), None)


def quantity_paths(model: Model) -> list[str]:
    return [name.replace("#", ".") for name in (*model.initial, *model.rules) if not name.endswith("#amount")]


def renamed(model: Model, aliases: dict[str, str]) -> Model:
    symbols = {symbol(old): symbol(new) for old, new in aliases.items()}

    def name(old: str) -> str:
        return aliases.get(old, old)

    def formula(old: Expr) -> Expr:
        return substitute([old], symbols)[0]

    def definitions(old: dict[str, Expr]) -> dict[str, Expr]:
        return dict(zip(map(name, old), substitute(list(old.values()), symbols), strict=True))

    return replace(
        model,
        initial=definitions(model.initial),
        rules=definitions(model.rules),
        rates=definitions(model.rates),
        constraints=definitions(model.constraints),
        events=[
            replace(
                event,
                trigger=formula(event.trigger),
                assignments=definitions(event.assignments),
                delay=event.delay and formula(event.delay),
                priority=event.priority and formula(event.priority),
            )
            for event in model.events
        ],
        species={
            name(old): replace(species, compartment=species.compartment and name(species.compartment))
            for old, species in model.species.items()
        },
        compartments=list(map(name, model.compartments)),
        labels={name(old): label for old, label in model.labels.items()},
        aliases=model.aliases | {new: old for old, new in aliases.items() if new != old},
    )
