"""What a heading or a cell refers to in the model."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Collection
from dataclasses import dataclass, replace

from fastcal.formats.faults import Complaint
from fastcal.formats.formula import NAME, parse_formula
from fastcal.formats.names import WORDS, Labels, Spellings, find_quantity
from fastcal.formats.table.layout import split_unit
from fastcal.model import expression as ex
from fastcal.model.expression import Expr
from fastcal.model.ode import Model
from fastcal.model.protocol import Reference

_NO_UNIT = re.compile(r"\+|\b(?:log\d*|ln)\b", re.IGNORECASE)
_OPERATOR = re.compile(r"[-+*/^]")
_BRACKETED = re.compile(r"\[ *(\w+) *\]")
_NAME_IN_FORMULA = re.compile(r"(?<![\w.])[A-Za-z_]\w*\b(?! *\()")
_CONCENTRATION = re.compile(r"\[ *(\w+) *\](\([^()]*\))?")
_INITIAL_VALUE = re.compile(r"(\w+?)_?(?:t?0|init|initial)|(?:init|initial)_?(\w+)")
_LAST_OPERAND = re.compile(r"(.+)[-/] *\[?([A-Za-z_]\w*)\]?")


@dataclass(frozen=True)
class Quantity:
    name: str  # in the model's spelling, without a unit
    value: Expr
    unit: str = ""
    references: tuple[Reference, ...] = ()  # the `B(2)` within a formula, with the times as written
    is_bracketed: bool = False  # written as `[A]`, and so known to be meant as a concentration


def reference_to(name: str, time: float) -> Reference:
    return Reference(f"{name}#at{time!r}", ex.symbol(name), time)


def local_parameters(model: Model, name: str) -> list[str]:
    """Those that reactions call `name`."""
    return [other for other in model.initial if other.partition("#")[2] == name != "amount"]


class Quantities(Spellings):
    def __init__(self, model: Model, estimated: Collection[str]) -> None:
        super().__init__(model)
        self.estimated = estimated
        self.used: set[str] = set()
        self.names += model.labels.values()
        self._labels = Labels(model)
        self._labelled: set[str] = set()
        self._user_names = {own: name for name, own in model.aliases.items()}
        self._as_in_file = replace(model, initial=model.initial | dict.fromkeys(self._user_names, ex.NAN))
        self._varying = {*model.rates, *model.rules, *model.constraints}
        self._varying.update(name for event in model.events for name in event.assignments)

    def name(self, text: str) -> str | None:
        """Ids come first, and then SBML's names."""
        if (name := super().name(text)) is not None:
            self._labels.warn_of_namesake(name)
        elif (name := self._labels.owner(text)) is not None:
            parts = _OPERATOR.split(text)
            if len(parts) > 1 and all(self.name(part.strip()) for part in parts):
                template = (
                    "{} is the name of {}, and also a formula. Write that id, or (...) around the formula."
                )
                raise Complaint(template, text, name)
            self._labelled.add(name)
        return name or self._local(text)

    def _local(self, text: str) -> str | None:
        """A reaction's own parameter, as `J1.k`, or as `k` if only one reaction has that."""
        reaction, dot, local = text.rpartition(".")
        if not NAME.fullmatch(local):
            return None
        if not dot:
            found = local_parameters(self._as_in_file, local)
            if len(found) > 1:
                template = "Several reactions have a parameter {}. Say which, as in {}."
                raise Complaint(template, local, found[0].replace("#", "."))
            own = found[0] if found else None
        else:
            own = find_quantity(self._as_in_file, text)
            own = own or find_quantity(self._as_in_file, f"{self._labels.owner(reaction)}.{local}")
        return own and self._user_names.get(own, own)

    def shown(self, text: str) -> str:
        """With SBML's names in the place of the ids, where the table has used those."""
        names = {name: self.model.labels[name] for name in self._labelled}
        return _NAME_IN_FORMULA.sub(lambda match: names.get(match[0], match[0]), text)

    def is_constant(self, name: str) -> bool:
        return name in self.model.initial and name not in self._varying

    def amount_in_brackets(self, quantity: Quantity) -> str | None:
        """The species that the model defines as an amount, if the quantity is its concentration."""
        name = quantity.name[1:-1]
        return name if quantity.name == f"[{name}]" and name in self.model.species else None

    def initial_value_in(self, text: str) -> str | None:
        """The state whose initial value a name such as `A0` or `A_init` seems to stand for."""
        match = _INITIAL_VALUE.fullmatch(text)
        stem = match and (match[1] or match[2])
        return stem if stem and stem in self.model and not self.is_constant(stem) else None

    def quantity(self, text: str) -> Quantity:
        """A name, a concentration like `[A]` or a formula, perhaps followed by a unit."""
        try:
            return self._without_unit(text, "")
        except Complaint:
            bare, unit = split_unit(text)
            if not (bare and unit) or bare[-1] in "+-*/^":
                raise
            if _NO_UNIT.search(unit):
                raise Complaint(
                    "{} is no unit. Write a formula, such as log10(A) or A * (1 + B).", unit
                ) from None
            quantity = self._without_unit(bare, unit)
            self._check_not_reference(quantity, bare)
            return quantity

    def _check_not_reference(self, quantity: Quantity, bare: str) -> None:
        """Without what looks like their units, `B/B(2 h)` and `B/B(max)` would be the constant 1."""
        match = _LAST_OPERAND.fullmatch(bare)
        name = self.name(match[2]) if match and self.name(bare) is None else None
        if match and name and name in map(self.name, NAME.findall(match[1])):
            varying = [each for each in ex.symbol_names([quantity.value]) if not self.is_constant(each)]
            if varying == [name] or re.match(r"(?:t\w* *= *)?-?[\d.]+ *[a-z]*$", quantity.unit):
                template = "{} is no time. For a value at a time, write a plain number, as in {}."
                raise Complaint(template, quantity.unit, f"{name}/{name}(2)")

    def _without_unit(self, text: str, unit: str) -> Quantity:
        bracketed = _BRACKETED.fullmatch(text)
        name = self.name(bracketed[1] if bracketed else text)
        if name is not None:
            self.used.add(name)
            species = self.model.species.get(name)
            if bracketed and species and species.is_amount and species.compartment:
                return Quantity(f"[{name}]", ex.symbol(name) / ex.symbol(species.compartment), unit)
            return Quantity(name, ex.symbol(name), unit, is_bracketed=bool(bracketed))
        if bracketed or WORDS.fullmatch(text):
            raise self._unknown(bracketed[1] if bracketed else text)
        return self._formula(text, unit)

    def _formula(self, text: str, unit: str) -> Quantity:
        references: dict[str, Reference] = {}

        def value_at(written: str, time: float) -> Expr:
            name = self.name(written)
            if name is None:
                raise self._unknown(written)
            reference = reference_to(name, time)
            return ex.symbol(references.setdefault(reference.name, reference).name)

        spelled = _NAME_IN_FORMULA.sub(lambda match: self._spelling(match[0]), text)
        defined = ChainMap(self.model.initial, self.model.rules)
        formula = parse_formula(_CONCENTRATION.sub(self._concentration, spelled), defined, value_at)
        for name in formula.names:
            if name not in self.model and (state := self.initial_value_in(name)) and name != text:
                raise Complaint(
                    "{} is not in the model. For the value at time 0, write {}.", name, f"{state}(0)"
                )
            if name not in self.model:
                raise self._unknown(name)
        if formula.value.op == "div" and formula.value.args[0] is formula.value.args[1]:
            raise Complaint("{} is always 1. For a value at a time, write it as in B/B(2).", text)
        # In `A/B (1)`, the brackets hold a unit.
        is_unit = re.search(r" \(1\)$", text) and any(
            each.formula.name not in formula.names for each in references.values()
        )
        if not formula.names or is_unit:
            raise self._unknown(text)
        self.used.update(formula.names)
        return Quantity(spelled, formula.value, unit, tuple(references.values()))

    def _concentration(self, match: re.Match[str]) -> str:
        """`[A]` or `[A](2)`, in the language of formulas."""
        name, time = match[1], match[2] or ""
        species = self.model.species.get(name)
        if species and species.is_amount and species.compartment:
            return f"({name}{time} / {species.compartment}{time})"
        return f" {name}{time}" if name in self.model else match[0]

    def _spelling(self, name: str) -> str:
        found = None if name in ("time", "pi") else self.name(name)
        return found if found and NAME.fullmatch(found) else name

    def _unknown(self, text: str) -> Complaint:
        template = "{} is not in the model. Use the id or name of a species, or a formula, or remove it."
        return Complaint(template, text, known=self.names)
