"""The equations that a flat SBML model stands for."""

from __future__ import annotations

import re
from collections import defaultdict

from fastcal.errors import InputError, UnsupportedError
from fastcal.formats.sbml.document import Document, Element, members
from fastcal.formats.sbml.formulas import Formulas
from fastcal.formats.sbml.matching import match
from fastcal.formats.sbml.safeguards import local_name
from fastcal.formats.sbml.units import quantity_units, time_unit
from fastcal.model.expression import NAN, ONE, ZERO, Expr, add, number, symbol, walk
from fastcal.model.ode import ASSUMED_ONE, ASSUMED_ZERO, Event, Model, Species

_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# A file may give NaN as a value, whereas NAN itself marks one that is not given.
_STATED_NAN = symbol("#nan")


def translate(document: Document) -> Model:
    if document.sbml.getModel() is None:
        raise InputError(f"{document.path}: the file has no <model>. Give a file that holds one.")
    return _Translation(document).run()


class _Translation:
    def __init__(self, document: Document) -> None:
        self.fault, self.place = document.fault, document.place
        self.sbml = sbml = document.sbml.getModel()
        texts, given = document.files.texts, document.files.given
        files = tuple(path for path in texts if path not in given)
        self.model = Model(source=str(document.path), files=files, sbml=texts)

        self.declared: dict[str, Element] = {}
        functions = self.declare(members(sbml.getListOfFunctionDefinitions()))
        self.compartments = self.declare(members(sbml.getListOfCompartments()))
        self.species = self.declare(members(sbml.getListOfSpecies()))
        self.parameters = self.declare(members(sbml.getListOfParameters()))
        self.reactions = self.declare(members(sbml.getListOfReactions()))
        self.participants = {
            name: [(-1, reference) for reference in members(reaction.getListOfReactants())]
            + [(1, reference) for reference in members(reaction.getListOfProducts())]
            for name, reaction in self.reactions.items()
        }
        references = [reference for each in self.participants.values() for _, reference in each]
        # Before Level 3, the id of a species reference has no value.
        self.references = self.declare(
            [each for each in references if each.isSetId() and sbml.getLevel() > 2]
        )
        self.quantities = self.compartments | self.species | self.parameters | self.references
        self.formulas = Formulas(document, self.quantities.keys() | self.reactions.keys(), functions)

        self.changes: dict[str, list[Expr]] = defaultdict(list)  # species -> what each reaction adds
        self.initial_assignments: dict[str, Expr] = {}
        self.event_targets: set[str] = set()

    def run(self) -> Model:
        self.read_rules()
        self.read_reactions()
        self.read_initial_assignments()
        self.read_events()
        self.read_algebraic_rules()
        self.read_values()
        self.read_species()
        labels = {name: each.getName().strip() for name, each in (self.quantities | self.reactions).items()}
        self.model.labels = {name: label for name, label in labels.items() if label not in ("", name)}
        self.model.time_unit, self.model.units = time_unit(self.sbml), quantity_units(self.sbml, self.model)
        self.note_missing_values()
        return self.model

    def note_missing_values(self) -> None:
        """As in other simulators, a compartment without a size gets 1, and a species that nothing reads 0."""
        model = self.model
        for name, element in self.declared.items():
            if model.initial.get(name) is NAN:
                model.places[name] = self.place(element)
                if name in self.compartments and not (self.is_point(name) or self.has_rule(name)):
                    model.initial[name], model.rules[ASSUMED_ONE.name] = ASSUMED_ONE, ONE
                elif name in self.species and name not in self.formulas.used:
                    model.initial[name], model.rules[ASSUMED_ZERO.name] = ASSUMED_ZERO, ZERO

    def declare(self, elements: list[Element], scope: dict[str, Element] | None = None) -> dict[str, Element]:
        """`elements` by id. Each id must be new to `scope`, which is the model's unless given."""
        scope = self.declared if scope is None else scope
        found = {}
        for element in elements:
            name = element.getId()
            if not _IDENTIFIER.fullmatch(name):
                raise self.fault(element, f"{name!r} is not a valid id. Use letters, digits and underscores.")
            if name in scope:
                raise self.fault(
                    element, f"the id {name!r} is also used at {self.place(scope[name])}. Rename one."
                )
            found[name] = scope[name] = element
        return found

    def check_target(self, element: Element, name: str, repeated: bool) -> None:
        """Refuses a rule or an assignment that cannot set `name`."""
        subject = f"this <{element.getElementName()}> sets {name!r}"
        if name not in self.quantities:
            raise self.fault(
                element,
                f"{subject}, which is no species, parameter, compartment or stoichiometry. "
                "Define it, or mend the spelling.",
            )
        if name in self.model.rules:
            raise self.fault(element, f"{subject}, which an assignment rule already fixes. Remove one.")
        if repeated:
            raise self.fault(element, f"{subject} for a second time. Remove one.")

    def has_rule(self, name: str) -> bool:
        return name in self.model.rules or name in self.model.rates or name in self.model.constraints

    def read_rules(self) -> None:
        for rule in members(self.sbml.getListOfRules()):
            if not rule.isAlgebraic() and (formula := self.formulas.read(rule)) is not None:
                name = rule.getVariable()
                self.check_target(rule, name, repeated=name in self.model.rates)
                (self.model.rates if rule.isRate() else self.model.rules)[name] = formula

    def read_initial_assignments(self) -> None:
        for assignment in members(self.sbml.getListOfInitialAssignments()):
            if (formula := self.formulas.read(assignment)) is not None:
                name = assignment.getSymbol()
                self.check_target(assignment, name, repeated=name in self.initial_assignments)
                self.initial_assignments[name] = formula

    def read_reactions(self) -> None:
        for name, reaction in self.reactions.items():
            if reaction.isSetFast() and reaction.getFast():
                raise self.fault(
                    reaction,
                    f"{name!r} is a fast reaction, and those are not supported. "
                    'Set fast="false" and give it large rate constants, or use an algebraic rule.',
                    UnsupportedError,
                )
            self.read_kinetic_law(name, reaction.getKineticLaw())
            for sign, reference in self.participants[name]:
                target = reference.getSpecies()
                species = self.species.get(target)
                if species is None:
                    raise self.fault(
                        reference,
                        f"the reaction {name!r} uses {target!r}, which is no species. "
                        "Define it, or mend the spelling.",
                    )
                if species.getBoundaryCondition() or species.getConstant():
                    continue
                if self.has_rule(target):
                    raise self.fault(
                        reference,
                        f"both a rule and the reaction {name!r} change {target!r}. "
                        'Remove the rule, or give the species boundaryCondition="true".',
                    )
                self.changes[target].append(sign * self.stoichiometry(name, reference) * symbol(name))

    def read_kinetic_law(self, reaction: str, law: Element) -> None:
        local_names = {}
        if law is not None:
            listed = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
            for name, parameter in self.declare(members(listed), scope={}).items():
                full_name = f"{reaction}#{local_name(name)}"
                local_names[name] = symbol(full_name)
                self.set_initial(full_name, _given(parameter.isSetValue(), parameter.getValue()))
        flux = self.formulas.read(law, local_names)
        if flux is None:
            self.model.initial[reaction] = NAN
        else:
            self.model.rules[reaction] = flux

    def stoichiometry(self, reaction: str, reference: Element) -> Expr:
        if reference.getLevel() < 3:
            formula = self.formulas.read(reference.getStoichiometryMath())
            return formula or number(reference.getStoichiometry()) / reference.getDenominator()
        if reference.isSetId():
            return symbol(reference.getId())
        if reference.isSetStoichiometry():
            return number(reference.getStoichiometry())
        missing = f"{reaction}#stoichiometry#{reference.getSpecies()}"
        self.model.initial[missing] = NAN
        return symbol(missing)

    def read_events(self) -> None:
        for position, event in enumerate(members(self.sbml.getListOfEvents()), start=1):
            if event.isSetId():
                self.declare([event])
            trigger = event.getTrigger()
            condition = self.formulas.read(trigger)
            if condition is None:
                continue
            assignments: dict[str, Expr] = {}
            for assignment in members(event.getListOfEventAssignments()):
                if (formula := self.formulas.read(assignment)) is not None:
                    name = assignment.getVariable()
                    self.check_target(assignment, name, repeated=name in assignments)
                    assignments[name] = formula
            self.event_targets.update(assignments)
            self.model.events.append(
                Event(
                    name=event.getId() or f"event#{position}",
                    trigger=condition,
                    assignments=assignments,
                    delay=self.formulas.read(event.getDelay()),
                    priority=self.formulas.read(event.getPriority()),
                    persistent=trigger.getPersistent(),
                    initially_true=trigger.getInitialValue(),
                    values_at_trigger=event.getUseValuesFromTriggerTime(),
                )
            )

    def read_algebraic_rules(self) -> None:
        rules = [each for each in members(self.sbml.getListOfRules()) if each.isAlgebraic()]
        equations = [(rule, formula) for rule in rules if (formula := self.formulas.read(rule)) is not None]
        candidates = [self.unknowns_in(formula) for _, formula in equations]
        # Where the rules leave a choice, a boundary species is what the modeller meant to hold fixed.
        held = {name for name, species in self.species.items() if species.getBoundaryCondition()}
        equation_of = match(candidates, last_resort=held)
        matched = set(equation_of.values())
        for index, (rule, _) in enumerate(equations):
            if index not in matched:
                raise self.fault(
                    rule,
                    "the model is overdetermined: all in this algebraic rule is constant, or is set by "
                    'something else. Remove the rule, or give its unknown constant="false".',
                )
            if any(name not in equation_of and name not in held for name in candidates[index]):
                raise self.fault(
                    rule,
                    f"the model is underdetermined: the algebraic rules do not fix all of "
                    f'{", ".join(candidates[index])}. Add a rule, or give the known ones constant="true".',
                )
        self.model.constraints = {name: equations[index][1] for name, index in equation_of.items()}

    def unknowns_in(self, formula: Expr) -> list[str]:
        """The quantities in `formula` that may vary and that nothing else sets."""
        names = [node.name for node in walk([formula], skip=lambda node: node.op == "rate_of")]
        return [
            name
            for name in names
            if name in self.quantities
            and not self.quantities[name].getConstant()
            and not (self.has_rule(name) or name in self.changes or name in self.event_targets)
        ]

    def set_initial(self, name: str, attribute: Expr | None) -> None:
        if name in self.model.rules:
            return
        value = self.initial_assignments.get(name, attribute)
        if value is NAN:
            self.model.rules[_STATED_NAN.name] = NAN
            value = _STATED_NAN
        self.model.initial[name] = value or NAN

    def read_values(self) -> None:
        self.model.compartments = list(self.compartments)
        for name, compartment in self.compartments.items():
            self.set_initial(name, _given(compartment.isSetSize(), compartment.getSize()))
        for name, parameter in self.parameters.items():
            self.set_initial(name, _given(parameter.isSetValue(), parameter.getValue()))
        for name, reference in self.references.items():
            self.set_initial(name, _given(reference.isSetStoichiometry(), reference.getStoichiometry()))

    def read_species(self) -> None:
        model = self.model
        for name, species in self.species.items():
            place = species.getCompartment()
            if place not in self.compartments:
                raise self.fault(
                    species,
                    f"the species {name!r} is in {place!r}, which is no compartment. "
                    "Define it, or mend the spelling.",
                )
            size, is_point = symbol(place), self.is_point(place)
            is_amount = is_point or species.getHasOnlySubstanceUnits()
            self.set_initial(name, _initial_symbol(species, is_amount, ONE if is_point else size))
            change = add(*self.changes[name]) * self.conversion(species) if name in self.changes else None
            stored = None
            if is_amount:
                if change is not None:
                    model.rates[name] = change
            elif not self.has_rule(name) and (self.has_rule(place) or place in self.event_targets):
                stored = f"{name}#amount"
                model.initial[stored] = symbol(name) * size
                model.rules[name] = symbol(stored) / size
                if change is not None:
                    model.rates[stored] = change
            elif change is not None:
                model.rates[name] = change / size
            model.species[name] = Species(None if is_point else place, is_amount, stored)

    def is_point(self, compartment: str) -> bool:
        """Level 3 lets a compartment without dimensions have a size, and then it is like any other."""
        has_size = self.has_rule(compartment) or self.model.initial[compartment] not in (NAN, _STATED_NAN)
        return not has_size and self.compartments[compartment].getSpatialDimensionsAsDouble() == 0

    def conversion(self, species: Element) -> Expr:
        """What turns a reaction's extent into an amount of `species`."""
        owner = species if species.isSetConversionFactor() else self.sbml
        if not owner.isSetConversionFactor():
            return ONE
        name = owner.getConversionFactor()
        if name not in self.parameters:
            raise self.fault(
                owner, f"the conversion factor {name!r} is no parameter. Define it, or mend the spelling."
            )
        return symbol(name)


def _given(is_set: bool, value: float) -> Expr | None:
    return number(value) if is_set else None


def _initial_symbol(species: Element, is_amount: bool, size: Expr) -> Expr | None:
    if species.isSetInitialAmount():
        amount = number(species.getInitialAmount())
        return amount if is_amount else amount / size
    if species.isSetInitialConcentration():
        concentration = number(species.getInitialConcentration())
        return concentration * size if is_amount else concentration
    return None
