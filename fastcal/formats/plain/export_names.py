"""The identifiers of a plain table's problem in PEtab, and the parameters that its SBML needs for them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from fastcal.errors import UnsupportedError
from fastcal.formats.petab.writer import Identifiers, formula_text
from fastcal.model import expression as ex
from fastcal.model.expression import Expr, symbol
from fastcal.model.flat import estimate_symbol
from fastcal.model.periods import inflow_name
from fastcal.model.study import Study

if TYPE_CHECKING:
    from fastcal.formats.sbml.editing import EditedSbml


def inexpressible(study: Study, what: str) -> UnsupportedError:
    return UnsupportedError(
        f"{study.source}: PEtab cannot express {what}, so nothing is exported. The estimates are in the "
        "report, and in Python analysis.estimates.to_csv(path) saves them."
    )


class Names:
    """`targets` are the quantities that any experiment sets."""

    def __init__(
        self, study: Study, estimates: Mapping[str, float], targets: Collection[str], document: EditedSbml
    ) -> None:
        self._study, self._model, self._document = study, study.model, document
        plain = [name for name in study.model.initial if name.isidentifier()]
        self.identifiers = Identifiers([*document.identifiers(), *plain])
        self._ids: dict[str, str] = {}
        self._amounts = {
            symbol(each.stored_amount): symbol(name) * symbol(each.compartment)
            for name, each in study.model.species.items()
            if each.stored_amount and each.compartment
        }
        self.parameter_ids = {
            name: self._parameter_id(name, value, name in targets) for name, value in estimates.items()
        }
        self._ids |= {estimate_symbol(name).name: own for name, own in self.parameter_ids.items()}
        self._add_what_experiments_keep()

    def of(self, name: str) -> str:
        """The quantity's identifier. The SBML gets a parameter for one that is not global, or not there."""
        if name not in self._ids:
            own, document = self._model.aliases.get(name, name), self._document
            if own not in document.original:
                own = self._new_id(name)
                value = self._model.initial[name].value
                document.add_parameter(own, 0 if math.isnan(value) else value)
            elif "#" in own:
                local, own = own, self.identifiers.new(own)
                document.make_global(local, own)
            self._ids[name] = own
        return self._ids[name]

    def text(self, formula: Expr, placeholders: Mapping[str, str] | None = None) -> str:
        (formula,) = ex.substitute([formula], self._amounts)
        for node in ex.walk([formula]):
            if node.op in ("floor", "gamma", "rate_of"):
                raise inexpressible(self._study, f"a formula with the function {node.op}")
        given = placeholders or {}
        return formula_text(
            formula, {name: given.get(name) or self.of(name) for name in ex.symbol_names([formula])}
        )

    def _new_id(self, name: str) -> str:
        return name if name.isidentifier() else self.identifiers.new(name)

    def _parameter_id(self, name: str, value: float, is_target: bool) -> str:
        """PEtab estimates only global parameters that no condition sets. Anything else gets one of those."""
        document = self._document
        if self._model.aliases.get(name, name) not in document.original and not is_target:
            return self._ids.setdefault(name, self._new_id(name))
        own = self.of(name)
        is_parameter = document.is_plain_parameter(own) and name not in self._model.rates
        if is_parameter and not is_target:
            return own
        stand_in = self.identifiers.new(f"{'estimated' if is_parameter else 'initial'}_{own}")
        document.add_parameter(stand_in, value)
        document.start_from(own, stand_in)
        return stand_in

    def _add_what_experiments_keep(self) -> None:
        """The values that measurements are relative to, the slopes of inputs, and the rates of infusions."""
        protocols = [each.protocol for each in self._study.experiments if each.protocol]
        references = {each.name: each.formula.name for protocol in protocols for each in protocol.references}
        for name, quantity in references.items():
            self._document.start_from(self.of(name), self.of(quantity))
        linear = {each.target: None for protocol in protocols for each in protocol.inputs if each.is_linear}
        for name in linear:
            self._document.add_rate(self.of(name), self.of(self._model.rates[name].name))
        doses = (each for protocol in protocols for each in protocol.doses)
        for name in {each.target: None for each in doses if each.end is not None}:
            reaction = self.identifiers.new(f"infusion_{self.of(name)}")
            if not self._document.add_inflow(self.of(name), self.of(inflow_name(name)), reaction):
                raise inexpressible(self._study, f"an infusion of {name}, which has a conversion factor")
