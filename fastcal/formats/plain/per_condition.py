"""The argument `per_condition`: parameters that are estimated once for each condition, as `ka[s1]`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from fastcal.formats.faults import Complaint, Faults, quoted, refusal
from fastcal.formats.plain import estimates
from fastcal.formats.plain.quantities import Quantities
from fastcal.model.expression import NAN, number, symbol
from fastcal.model.protocol import Protocol
from fastcal.model.study import Parameter

SOURCE = "per_condition"
_OWN = re.compile(r"([A-Za-z_][\w.]*)\[.+\]")
T = TypeVar("T")


class PerCondition:
    def __init__(self, names: Sequence[str], faults: Faults) -> None:
        self._names, self._faults = names, faults
        self._bounds: dict[str, Any] = {}
        self._values: dict[str, float] = {}
        self._without_common_bounds: set[str] = set()

    def take_own(
        self, estimate: Mapping[str, Any], fixed: Mapping[str, float], labels: Collection[str]
    ) -> tuple[dict[str, Any], dict[str, float]]:
        """The two arguments without their entries for single conditions, such as `ka[s1]`.

        `labels` are the model's SBML names, which may look like those.
        """
        self._bounds, self._values = self._own(estimate), self._own(fixed)
        common = {name: bounds for name, bounds in estimate.items() if name not in self._bounds}
        for name, bounds in self._bounds.items():
            if (stem := name.partition("[")[0]) not in common:
                common[stem] = bounds  # only so that the name is read as an estimated one
                self._without_common_bounds.add(stem)
        for name in (name for name in (*common, *fixed) if name not in self._values):
            if (match := _OWN.fullmatch(name)) and name not in labels:
                remedy = f'Give per_condition=["{match[1]}"], or --per-condition {match[1]}.'
                raise refusal(SOURCE, f"{quoted(name)} would be the parameter of one condition. {remedy}")
        return common, {name: value for name, value in fixed.items() if name not in self._values}

    def _own(self, given: Mapping[str, T]) -> dict[str, T]:
        stems = tuple(f"{name}[" for name in self._names)
        return {name: each for name, each in given.items() if name.startswith(stems) and name.endswith("]")}

    def expand(
        self,
        parameters: Sequence[Parameter],
        protocols: Mapping[str, Protocol],
        needed: Iterable[Collection[str]],
        quantities: Quantities,
    ) -> tuple[list[Parameter], list[Protocol]]:
        """The parameters with one for each condition in the place of each named one, and the protocols with
        those as values. `needed` has, for each condition, the names that its measurements depend on."""
        stems = {self._estimated(name, parameters, quantities) for name in self._names}
        own: dict[str, list[str]] = {each.name: [] for each in parameters if each.name in stems}
        changed = []
        for (label, protocol), names in zip(protocols.items(), needed, strict=True):
            values = dict(protocol.values)
            for stem in own:
                # A column's own value, as in a knockout, comes first.
                if stem in names and values.get(stem, symbol(stem)) is symbol(stem):
                    own[stem].append(name := f"{stem}[{label}]")
                    values[stem] = number(self._values[name]) if name in self._values else symbol(name)
            changed.append(replace(protocol, values=values))
        self._check(own)

        expanded = []
        for common in parameters:
            free = [name for name in own.get(common.name, ()) if name not in self._values]
            quantities.model.initial.update(dict.fromkeys(free, NAN))
            expanded += [self._parameter(name, common) for name in free] if common.name in own else [common]
        return expanded, changed

    def _check(self, own: Mapping[str, list[str]]) -> None:
        for stem in (stem for stem, names in own.items() if not names):
            template = "There is no condition in which {} has an effect on what is measured. Remove it."
            self._faults.add(Complaint(template, stem), SOURCE, None)
        made = {name for names in own.values() for name in names}
        for option, given in (("estimate", self._bounds), ("fixed", self._values)):
            for name in (name for name in given if name not in made):
                template = "{} is no parameter: there is no such condition, or a column sets it there."
                self._faults.add(Complaint(template, name, known=made), option, None)
        for name in (name for name in self._bounds if name in self._values):
            complaint = Complaint("{} is both fixed and estimated. Remove one of the two.", name)
            self._faults.add(complaint, "estimate", None)

    def _estimated(self, name: str, parameters: Sequence[Parameter], quantities: Quantities) -> str | None:
        ids = [each.name for each in parameters]
        try:
            found = name if name in ids else quantities.name(name)
            if found not in ids:
                raise Complaint("{} is not estimated. Give its bounds in estimate.", name, known=ids)
        except Complaint as complaint:
            self._faults.add(complaint, SOURCE, None)
            return None
        return found

    def _parameter(self, name: str, common: Parameter) -> Parameter:
        if name in self._bounds:
            try:
                return estimates.parameter(name, self._bounds[name], common.nominal)
            except Complaint as complaint:
                self._faults.add(complaint, "estimate", None)
        elif common.name in self._without_common_bounds:
            template = "{} has no bounds. Give them, or give {} those for all conditions."
            self._faults.add(Complaint(template, name, common.name), "estimate", None)
        return replace(common, name=name)
