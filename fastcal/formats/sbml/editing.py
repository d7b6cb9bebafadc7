"""A model's own SBML document, with other values in it. Names and units stay as they are."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from pathlib import Path

import libsbml

from fastcal.errors import UnsupportedError
from fastcal.formats.sbml.composition import flatten
from fastcal.formats.sbml.document import Element, Files, members, own, read_document
from fastcal.formats.sbml.formulas import RATE_BY_CLOCK, postfix
from fastcal.formats.sbml.safeguards import all_elements, local_name
from fastcal.formats.sbml.translation import translate
from fastcal.model.ode import Model


class EditedSbml:
    """Names are those of `original`, the model that the file itself stands for. Submodels are written out."""

    def __init__(self, model: Model) -> None:
        document = read_document(Path(next(iter(model.sbml))), Files(model.sbml))
        flatten(document)
        self.original, self._sbml = translate(document), document.sbml

    def copy(self) -> EditedSbml:
        other = copy.copy(self)
        other._sbml = self._sbml.clone()
        return other

    def text(self) -> str:
        text = str(libsbml.writeSBMLToString(self._sbml))
        return self.copy()._with_plain_rates() if RATE_BY_CLOCK in text else text

    def _with_plain_rates(self) -> str:
        """Writing out submodels has made each rateOf a call with the submodel's time, which is no SBML."""
        for element in all_elements(self._sbml.getModel()):
            if not (hasattr(element, "getMath") and element.isSetMath()):
                continue
            for kind, _, node in postfix(element.getMath()):
                if kind == libsbml.AST_FUNCTION and node.getName() == RATE_BY_CLOCK:
                    operands = own(node.getChild(0)).getType(), own(node.getChild(1)).getType()
                    if operands != (libsbml.AST_NAME, libsbml.AST_NAME_TIME):
                        raise UnsupportedError(
                            f"{self.original.source}: rateOf in a submodel with a conversion factor cannot "
                            "be exported. Write the rate out in the submodel."
                        )
                    node.removeChild(1)
                    node.setType(libsbml.AST_FUNCTION_RATE_OF)
                    node.setName("rateOf")
        return str(libsbml.writeSBMLToString(self._sbml))

    def identifiers(self) -> set[str]:
        model = self._sbml.getModel()
        return {model.getId(), *(each.getId() for each in all_elements(model))}

    def is_plain_parameter(self, name: str) -> bool:
        return self._sbml.getModel().getParameter(name) is not None and name not in self.original.rates

    def set_values(self, values: Mapping[str, float]) -> None:
        """Each is the initial value of a symbol, and replaces its initial assignment."""
        model = self._sbml.getModel()
        for name, value in values.items():
            model.removeInitialAssignment(name)
            if "#" in name:
                self._local(name)[1].setValue(value)
            elif (species := model.getSpecies(name)) is not None:
                species.unsetInitialAmount()
                species.unsetInitialConcentration()
                is_amount = self.original.species[name].is_amount
                (species.setInitialAmount if is_amount else species.setInitialConcentration)(value)
            elif (compartment := model.getCompartment(name)) is not None:
                compartment.setSize(value)
            elif (parameter := model.getParameter(name)) is not None:
                parameter.setValue(value)
            else:
                model.getSpeciesReference(name).setStoichiometry(value)

    def add_parameter(self, name: str, value: float) -> None:
        parameter = self._sbml.getModel().createParameter()
        parameter.setId(name)
        parameter.setValue(value)
        parameter.setConstant(True)

    def start_from(self, name: str, parameter: str) -> None:
        """Makes `parameter` the initial value of `name`."""
        if (self._sbml.getLevel(), self._sbml.getVersion()) < (2, 2):
            self._sbml.setLevelAndVersion(2, 4, False)
        assignment, formula = (
            self._sbml.getModel().createInitialAssignment(),
            libsbml.ASTNode(libsbml.AST_NAME),
        )
        formula.setName(parameter)
        assignment.setSymbol(name)
        assignment.setMath(formula)

    def add_rate(self, name: str, parameter: str) -> None:
        """Makes `parameter` the rate of change of `name`, which was a constant."""
        model = self._sbml.getModel()
        if (species := model.getSpecies(name)) is not None:
            species.setBoundaryCondition(True)
        changing = (
            species,
            model.getParameter(name),
            model.getCompartment(name),
            model.getSpeciesReference(name),
        )
        next(each for each in changing if each is not None).setConstant(False)
        rule, formula = model.createRateRule(), libsbml.ASTNode(libsbml.AST_NAME)
        formula.setName(parameter)
        rule.setVariable(name)
        rule.setMath(formula)

    def add_inflow(self, name: str, parameter: str, reaction_id: str) -> bool:
        """Adds `parameter` to the rate of `name`, or of its stored amount. False if that cannot be done."""
        model, species = self._sbml.getModel(), self.original.species.get(name)
        if (rule := model.getRateRule(name)) is not None:
            term = f"{parameter} / {species.compartment}" if species and species.stored_amount else parameter
            total = libsbml.ASTNode(libsbml.AST_PLUS)
            total.addChild(own(rule.getMath()).deepCopy())
            total.addChild(own(libsbml.parseL3FormulaWithModel(term, model)))
            rule.setMath(total)
            return True
        if species is None or model.isSetConversionFactor() or model.getSpecies(name).isSetConversionFactor():
            return False
        reaction = model.createReaction()
        reaction.setId(reaction_id)
        reaction.setReversible(False)
        reaction.setFast(False)
        product = reaction.createProduct()
        product.setSpecies(name)
        product.setStoichiometry(1)
        product.setConstant(True)
        is_amount = species.is_amount or species.stored_amount or not species.compartment
        law = parameter if is_amount else f"{parameter} * {species.compartment}"
        reaction.createKineticLaw().setMath(own(libsbml.parseL3FormulaWithModel(law, model)))
        return True

    def make_global(self, name: str, identifier: str) -> None:
        """Turns a reaction's local parameter into one of the model."""
        law, local = self._local(name)
        self.add_parameter(identifier, local.getValue())
        if local.isSetUnits():
            self._sbml.getModel().getParameter(identifier).setUnits(local.getUnits())
        if law.isSetMath():
            own(law.getMath()).renameSIdRefs(local.getId(), identifier)
        local.removeFromParentAndDelete()

    def _local(self, name: str) -> tuple[Element, Element]:
        reaction, _, own = name.partition("#")
        law = self._sbml.getModel().getReaction(reaction).getKineticLaw()
        listed = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        return law, next(each for each in members(listed) if local_name(each.getId()) == own)
