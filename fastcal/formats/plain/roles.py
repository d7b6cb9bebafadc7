"""Tells from the headings of a plain table what each column is for."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from fastcal.formats.faults import Complaint
from fastcal.formats.plain import hints, words
from fastcal.formats.plain.meanings import LONGEST_HEADING, Meaning, Meanings, option, split_pairs
from fastcal.formats.plain.quantities import Quantities, Quantity
from fastcal.formats.table import Table, is_number
from fastcal.formats.table.layout import heading_key, split_unit, standard_spelling
from fastcal.formats.table.units import AMOUNT_UNIT

# Of these a table has at most one. The others belong to a quantity.
_SINGLE = {"observable", "value", "unit", "preequilibration", "duration"}
_SINGLE |= {"amt", "evid", "mdv", "cmt", "ii", "addl", "ss", "rate"}
_CELL_OPTIONS = {"loq": "lower limit", "lloq": "lower limit", "lod": "lower limit", "uloq": "upper limit"}
_CELL_OPTIONS |= {"gap": "gap", "decimal": "decimal"}
_INDEX_KEYS = ("", "index", "row", "no", "nr", "id", "unnamed0")
_DOSE_OR_INPUT = re.compile(r"(add|input) ?\((.+?)(?:, *(linear|steps?))?\)", re.IGNORECASE)
_UNIT_AT_END = re.compile(rf"(.+?)(?:[ _/]|, *| in )({AMOUNT_UNIT})")
_COPY = re.compile(r"(?<=[^\W\d])\.\d+$")  # pandas numbers the repeats of a heading
_OPERATOR = re.compile(r"[-+*/^]")

Where = tuple[tuple[str, str], ...]  # what a heading sets, or `condition`, and to what


@dataclass(frozen=True)
class Role:
    kind: str  # "measured", "setting", "add", "input", "linear input", "ignored", or one from words.py
    column: str  # its name in the Table
    heading: str  # as the table spells it
    text: str = ""  # what was read: the heading, or the user's meaning for it
    is_given: bool = False  # by the user
    quantity: Quantity | None = None
    unit: str = ""
    is_mean: bool = False
    options: dict[str, str] = field(default_factory=dict)  # for its cells: limits, a gap, or names for codes
    where: Where = ()

    def option_with(self, addition: str) -> str:
        """The option that keeps this role, and adds something like `LOQ=0.05`."""
        pairs = [f"{name}={value}" for name, value in self.where]
        return option(self.heading, f"{self.text} ({', '.join([*pairs, addition])})")


@dataclass
class Roles:
    all: list[Role]  # from left to right
    complete: bool  # whether every heading was understood
    is_nonmem: bool

    def of(self, *kinds: str) -> list[Role]:
        return [role for role in self.all if role.kind in kinds]

    def one(self, kind: str) -> Role | None:
        return next((role for role in self.all if role.kind == kind), None)


def is_time(heading: str, meanings: Meanings, quantities: Quantities) -> bool:
    return _time_rank(meanings.peek(heading), quantities) > 0


def _time_rank(text: str, quantities: Quantities) -> int:
    rank, word, _ = words.time_heading(text) or (0, "", "")
    bare = split_unit(text)[0]
    if rank == 1 and (bare in quantities.model or (word.lower() != "t" and _is_name(bare, quantities))):
        return 0
    return rank


def _is_name(text: str, quantities: Quantities) -> bool:
    try:
        return quantities.name(text) is not None
    except Complaint:
        return True


def read_roles(table: Table, meanings: Meanings, quantities: Quantities) -> Roles:
    for column, heading in table.headings.items():
        if not heading.isascii() and not _is_name(split_unit(heading)[0], quantities):
            table.headings[column] = standard_spelling(heading)
    meanings.expect(list(table.headings.values()))
    marks = (text for text in table.headings.values() if heading_key(text) in words.NONMEM_MARKS)
    roles = Roles([], True, any(not _is_name(split_unit(text)[0], quantities) for text in marks))
    has_time = any(_time_rank(meanings.peek(text), quantities) == 2 for text in table.headings.values())
    reader = _HeadingReader(table, quantities, roles.is_nonmem, has_time)
    unknown: dict[str, Complaint] = {}
    for column, heading in table.headings.items():
        meanings.saw(heading)
        try:
            roles.all.append(reader.role(column, heading, meanings))
        except Complaint as complaint:
            is_index = heading_key(heading) in _INDEX_KEYS and table[column].is_index()
            if meanings.is_given(heading):
                complaint.remedy = complaint.remedy or hints.MEANINGS
                table.fault(None, column, complaint)
                roles.complete = False
            elif any(table[column].texts) and not is_index:
                unknown[column] = complaint
    roles.complete &= not unknown
    hints.refuse_headings(table, unknown, {role.kind for role in roles.all}, quantities)
    _settle_subjects(table, roles)
    _check_repeats(table, roles)
    return roles


@dataclass
class _HeadingReader:
    table: Table
    quantities: Quantities
    is_nonmem: bool
    has_time: bool

    def role(self, column: str, heading: str, meanings: Meanings) -> Role:
        own = Role("ignored", column, heading, heading)
        if meanings.is_catch_all(heading):
            with suppress(Complaint):
                return self._own(own)
        if not meanings.is_given(heading):
            return self._own(own)
        meaning = meanings.of(heading)
        if meaning is None:
            return replace(own, is_given=True)
        role = self._read(replace(own, text=meaning.text, is_given=True), meaning)
        unit = split_unit(split_pairs(heading).text)[1]
        is_relative = role.quantity is not None and bool(role.quantity.references) and not is_number(unit)
        keeps_unit = (
            not role.unit and role.kind != "time" and (is_relative or re.fullmatch(AMOUNT_UNIT, unit))
        )
        return replace(role, unit=unit) if keeps_unit else role

    def _own(self, role: Role) -> Role:
        meaning = split_pairs(role.heading)
        # `A (n=3)` and `A (pH=7)` are remarks, unless the model has a pH.
        if not all(name.lower() != "n" and self._is_known_key(name) for name in meaning.pairs):
            meaning = Meaning(role.heading)
        found = self._read(replace(role, text=meaning.text), meaning)
        is_needed = found.kind in ("time", "observable", "value", "condition")
        return found if is_needed or any(self.table[role.column].texts) else role

    def _is_known_key(self, name: str) -> bool:
        with suppress(Complaint):
            return name.lower() in ("condition", *_CELL_OPTIONS) or bool(self._target(name))
        return False

    def _read(self, role: Role, meaning: Meaning) -> Role:
        kind = self._kind(role)
        role = replace(role, kind=kind, unit=split_unit(role.text)[1]) if kind else self._with_quantity(role)
        if kind == "value":
            role = replace(role, is_mean=heading_key(role.text) in ("mean", "average", "avg"))
        if kind in ("observable", "cmt"):
            return replace(role, options=meaning.pairs)
        options, where = {}, {}
        for name, value in meaning.pairs.items():
            if name.lower() in _CELL_OPTIONS:
                options[_CELL_OPTIONS[name.lower()]] = value
            else:
                where["condition" if name.lower() == "condition" else self._target(name)] = value
        if where and role.kind not in ("measured", *words.STATISTIC_OF):
            raise Complaint(
                "Only a column of measurements can name its own condition, as {} does.", role.text
            )
        return replace(role, options=options, where=tuple(sorted(where.items())))

    def _target(self, text: str) -> str:
        quantity = self._match(words.INITIAL_OF, text) or self.quantities.quantity(text)
        return self._settable(quantity)

    def _kind(self, role: Role) -> str | None:
        """The role that a word gives, without a quantity."""
        text = _COPY.sub("", role.text)
        (bare, unit), key, model = split_unit(text), heading_key(text), self.quantities.model
        rank = _time_rank(text, self.quantities)
        if key == "min" and any(heading_key(other) == "max" for other in self.table.headings.values()):
            rank = 0
        if rank == 2 or (rank == 1 and (not self.has_time or key != "t")):
            return "time"
        kind = words.COMMON_KINDS.get(key)
        if kind is None:
            kind = words.OTHER_KINDS.get(key)
            if self.is_nonmem or role.is_given:
                kind = words.NONMEM_KINDS.get(key, kind)
            is_format_word = (
                self.is_nonmem and bare.isupper() and not role.is_given and kind not in ("commented", "count")
            )
            if kind and not is_format_word and _is_name(bare, self.quantities):
                return None
        is_formula = _OPERATOR.search(bare) and kind != "preequilibration"
        has_owner = kind in (*words.STATISTIC_OF, "value") and unit and self._names_owner(text, unit)
        if is_formula or bare in model or has_owner or words.COPASI_VALUE.fullmatch(text):
            return None
        if kind == "commented" and not set(self.table[role.column].texts) <= {"C", "c", ".", ""}:
            return None
        return kind

    def _names_owner(self, text: str, unit: str) -> bool:
        """Whether the brackets in `sd(A)` hold a quantity. In `Value (M)` they hold a unit, whatever M is."""
        if heading_key(text) in ("value", "measurement", "concentration"):
            return False
        if heading_key(text) == "mean" and self._is_long:
            return False
        with suppress(Complaint):
            return unit in self.quantities.model or (
                " (" not in text and bool(self.quantities.quantity(unit))
            )
        return False

    @cached_property
    def _is_long(self) -> bool:
        return any(
            words.COMMON_KINDS.get(heading_key(text)) == "observable" for text in self.table.headings.values()
        )

    def _with_quantity(self, role: Role) -> Role:
        text, quantities = role.text, self.quantities
        bare, unit = split_unit(text)

        def found(kind: str, quantity: Quantity) -> Role:
            kind, is_mean = ("measured", True) if kind == "mean" else (kind, False)
            return replace(role, kind=kind, quantity=quantity, unit=quantity.unit, is_mean=is_mean)

        if len(text) <= LONGEST_HEADING and (bare not in quantities.model or unit):
            if event := self._dose_or_input(bare, unit) or self._dose_or_input(text, ""):
                return found(*event)
            formula = self._formula(text)
            if not (formula and formula.references) and (owner := self._match(words.INITIAL_OF, text)):
                species = quantities.amount_in_brackets(owner)
                self._settable(quantities.quantity(species) if species else owner)
                return found("setting", owner)
            # `X + X_n` is a formula if the model has an X_n, but `A + B (SD)` is not.
            if words.ANY_STATISTIC.search(formula.unit if formula else text):
                for kind, patterns in words.STATISTIC_OF.items():
                    if owner := self._match(patterns, text) or self._match(patterns, _COPY.sub("", text)):
                        return found(kind, owner)
        quantity = self._match(words.REPLICATE_OF, text) or self._quantity(text)
        if not quantities.is_constant(quantity.name):
            return found("measured", quantity)
        if words.COMMON_KINDS.get(quantity.name.lower()) in ("sd", "sem"):
            template = (
                "{} is also a constant of the model. Write `standard deviation`, or {} to set the constant."
            )
            remedy = f"Or give {option(role.heading, 'standard deviation')}."
            raise Complaint(template, quantity.name, f"{quantity.name}(0)", remedy=remedy)
        return found("setting", quantity)

    def _dose_or_input(self, text: str, unit: str) -> tuple[str, Quantity] | None:
        match = _DOSE_OR_INPUT.fullmatch(text)
        if match is None:
            return None
        quantity = replace(self.quantities.quantity(match[2].strip()), unit=unit)
        if match[1].lower() == "add":
            return None if match[3] else ("add", quantity)
        self._settable(quantity)
        return "linear input" if (match[3] or "").lower() == "linear" else "input", quantity

    def _formula(self, text: str) -> Quantity | None:
        with suppress(Complaint):
            return self.quantities.quantity(text) if _OPERATOR.search(text) else None
        return None

    def _quantity(self, text: str) -> Quantity:
        if match := words.COPASI_VALUE.fullmatch(text[:LONGEST_HEADING]):
            return self.quantities.quantity("".join(filter(None, match.groups())))
        try:
            return self.quantities.quantity(text)
        except Complaint:
            match = _UNIT_AT_END.fullmatch(text) if len(text) <= LONGEST_HEADING else None
            with suppress(Complaint):
                if match and not _is_name(match[2], self.quantities):
                    return replace(self.quantities.quantity(match[1]), unit=match[2].replace("_", "/"))
            raise

    def _match(self, patterns: list[re.Pattern[str]], heading: str) -> Quantity | None:
        """The quantity within a heading of one of these forms, unless the model has a name of that form."""
        bare = split_unit(heading)[0]
        texts = dict.fromkeys([heading, bare]) if len(heading) <= LONGEST_HEADING else {}
        if not any(pattern.fullmatch(text) for text in texts for pattern in patterns):
            return None
        for text in texts:
            if self.quantities.name(text) is not None:
                return None
            for match in filter(None, (pattern.fullmatch(text) for pattern in patterns)):
                # In `A * 0.5`, the end is part of a number.
                if not re.search(r"(?<!\w)\d+$", match[1]) or patterns is not words.REPLICATE_OF:
                    with suppress(Complaint):
                        return self.quantities.quantity(match[1].strip() + heading[len(text) :])
        return None

    def _settable(self, quantity: Quantity) -> str:
        model, name = self.quantities.model, quantity.name
        if species := self.quantities.amount_in_brackets(quantity):
            template = "The model defines {} as an amount, so its concentration cannot be set here."
            raise Complaint(template, species, remedy=f"Give amounts, or a column headed [{species}]_0.")
        if name not in model.initial or name in model.constraints:
            raise Complaint(
                "A rule or a formula gives {}, so a column cannot set it. Remove the column.", name
            )
        return name


def _settle_subjects(table: Table, roles: Roles) -> None:
    """A subject is a condition, unless the column only numbers the rows."""
    for position, role in enumerate(roles.all):
        if role.kind == "subject":
            only_numbers = heading_key(role.heading) == "id" and table[role.column].is_index()
            is_index = only_numbers and not (roles.is_nonmem or role.is_given)
            roles.all[position] = replace(role, kind="ignored" if is_index else "condition")


def _check_repeats(table: Table, roles: Roles) -> None:
    """Refuses, and leaves out, a column that says what an earlier one says."""
    first: dict[tuple[str, str], Role] = {}
    for position, role in enumerate(roles.all):
        if role.kind in ("setting", "input", "linear input") and role.quantity:
            key = (role.kind.removeprefix("linear "), role.quantity.name.strip("[]"))
        elif role.kind in _SINGLE or (role.kind == "condition" and not role.is_given):
            key = (role.kind, "")
        else:
            continue
        earlier = first.setdefault(key, role)
        if earlier is role:
            continue
        remedy = f"To ignore this one, give {option(role.heading, None)}."
        if role.kind == "condition":
            remedy += f" If the two together name a condition, give {option(role.heading, 'condition')}."
        if key[1]:
            complaint = Complaint("Two columns set {}. Keep one.", key[1], remedy=remedy)
        else:
            template = f"{{}} and {{}} both give the {role.kind}. Keep one."
            complaint = Complaint(template, earlier.heading, role.heading, remedy=remedy)
        table.fault(None, role.column, complaint)
        roles.all[position] = replace(role, kind="ignored")
