"""Rewrites of a model that keep its meaning, for the places where libsbml's flattening would change it."""

from __future__ import annotations

from collections.abc import Container

import libsbml

from fastcal.formats.sbml.document import Document, Element, members, own
from fastcal.formats.sbml.formulas import RATE_BY_CLOCK, postfix, stands_for_rate

_LOCAL_MARK = "_fastcal_local"


def all_elements(model: Element) -> list[Element]:
    # The list is linked, so it is emptied from the front. It does not own the elements.
    linked = own(model.getListOfAllElements(), libsbml.SBaseList)
    return [linked.remove(0) for _ in range(linked.getSize())]


def hand_down_conversion_factor(model: Element) -> None:
    """A model's factor is for its own species. Flattening would keep the outermost, and give it to all."""
    if model.isSetConversionFactor():
        for species in members(model.getListOfSpecies()):
            if not species.isSetConversionFactor():
                species.setConversionFactor(model.getConversionFactor())
        model.unsetConversionFactor()


def protect_math(document: Document, elements: list[Element]) -> Element | None:
    """Prepares formulas for a change of the time's unit. Returns a function that would miss it, if any.

    Flattening converts the time but not a rateOf, and it leaves a whole formula unconverted if it finds it
    ill-formed, as it does rateOf(x / factor). So each rateOf(x) becomes a plain call with x and the time.
    """
    timed_function = None
    for element in elements:
        if not (hasattr(element, "getMath") and element.isSetMath()):
            continue
        if isinstance(element, libsbml.FunctionDefinition) and stands_for_rate(element):
            timed_function = element
        for kind, _, node in postfix(element.getMath()):
            is_timed = kind in (libsbml.AST_NAME_TIME, libsbml.AST_FUNCTION_RATE_OF)
            if is_timed and isinstance(element, libsbml.FunctionDefinition):
                timed_function = element
            if kind == libsbml.AST_FUNCTION_RATE_OF:
                node.setType(libsbml.AST_FUNCTION)
                node.setName(RATE_BY_CLOCK)
                node.addChild(libsbml.ASTNode(libsbml.AST_NAME_TIME))
        if not own(element.getMath()).isWellFormedASTNode():
            raise document.fault(element, "an operator has a wrong number of operands. Mend the formula.")
    return timed_function


def mark_local_parameters(model: Element, referenced: Container[str]) -> None:
    """Renames them, since one would capture a quantity of its name that a replacement brings into the law.

    Those whose metaid is `referenced` keep their names: deleting one uncovers the quantity that it hid.
    """
    for law, parameter in _local_parameters(model):
        if parameter.getMetaId() not in referenced:
            _rename(law, parameter, parameter.getId() + _LOCAL_MARK)


def local_name(identifier: str) -> str:
    """What the file calls a local parameter."""
    return identifier.removesuffix(_LOCAL_MARK)


def _local_parameters(model: Element) -> list[tuple[Element, Element]]:
    laws = [reaction.getKineticLaw() for reaction in members(model.getListOfReactions())]
    return [
        (law, each) for law in laws if law is not None for each in members(law.getListOfLocalParameters())
    ]


def _rename(law: Element, parameter: Element, name: str) -> None:
    if law.isSetMath():
        own(law.getMath()).renameSIdRefs(parameter.getId(), name)
    parameter.setId(name)
