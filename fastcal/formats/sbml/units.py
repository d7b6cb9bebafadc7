"""The units that a model states. SBML's defaults do not count: few models that have them mean them."""

from __future__ import annotations

import math
from functools import cache, partial

import libsbml

from fastcal.formats.sbml.document import Element, members
from fastcal.formats.table.units import seconds_in, time_unit_name
from fastcal.model.ode import Model

_SYMBOLS = {"mole": "mol", "litre": "l", "liter": "l", "metre": "m", "meter": "m", "gram": "g", "second": "s"}
_SYMBOLS |= {"kilogram": "kg", "volt": "V", "ampere": "A", "kelvin": "K", "dimensionless": ""}
_PREFIXES = {1e-15: "f", 1e-12: "p", 1e-9: "n", 1e-6: "µ", 1e-3: "m", 1e-2: "c", 0.1: "d", 1.0: "", 1e3: "k"}
_SIZES = {3: "volume", 2: "area", 1: "length"}

Powers = dict[str, float]  # {"nmol": 1, "l": -1}


def time_unit(sbml: Element) -> float | None:
    """In seconds."""
    name = _model_unit(sbml, "time")
    definition = sbml.getUnitDefinition(name)
    if definition is None:
        return seconds_in(name)
    units = members(definition.getListOfUnits())
    defined = None
    if len(units) == 1 and units[0].isSecond() and units[0].getExponentAsDouble() == 1:
        defined = _factor(units[0]) if 0 < _factor(units[0]) < math.inf else None
    named = seconds_in(definition.getName()) or seconds_in(name)
    # Months and years have several lengths, of which the file's own is kept.
    if named is None or (defined and math.isclose(defined, named, rel_tol=0.1)):
        return defined
    # A unit that is called "minute" is one if its factor was forgotten or inverted. Else it is in doubt.
    return named if defined in (None, 1) or math.isclose(named * (defined or 0), 1, rel_tol=0.1) else None


def quantity_units(sbml: Element, model: Model) -> dict[str, str]:
    """By symbol, so a species' unit is that of its amount or of its concentration."""
    powers_of = cache(partial(_powers, sbml))
    found = {each.getId(): powers_of(each.getUnits()) for each in members(sbml.getListOfParameters())}
    for each in members(sbml.getListOfCompartments()):
        kind = _SIZES.get(each.getSpatialDimensionsAsDouble(), "volume")
        found[each.getId()] = powers_of(each.getUnits() or _model_unit(sbml, kind))
    for each in members(sbml.getListOfSpecies()):
        name = each.getSubstanceUnits() or _model_unit(sbml, "substance")
        amount, size = powers_of(name), found[each.getCompartment()]
        if model.species[each.getId()].is_amount:
            found[each.getId()] = amount
        elif amount and size:
            found[each.getId()] = {key: amount.get(key, 0) - size.get(key, 0) for key in amount | size}
        elif name.endswith("_litre"):  # Antimony's name for the amount, given a concentration's unit
            found[each.getId()] = {name.removesuffix("_litre"): 1}
    return {name: text for name, powers in found.items() if (text := _text(powers))}


def _model_unit(sbml: Element, kind: str) -> str:
    if sbml.getLevel() > 2:
        return str(getattr(sbml, f"get{kind.title()}Units")())
    return "" if sbml.getUnitDefinition(kind) is None else kind


def _factor(unit: Element) -> float:
    if unit.isSecond() and unit.getMultiplier() == 60:
        return 60.0  # COPASI writes minutes with the scale of the volume's unit, as if they were 60 ms
    return float(unit.getMultiplier() * float(f"1e{unit.getScale()}"))


def _powers(sbml: Element, name: str) -> Powers:
    definition = sbml.getUnitDefinition(name) if name else None
    if definition is None or not definition.getNumUnits():
        symbol = _SYMBOLS.get(name, name)
        return {symbol: 1} if symbol else {}
    powers: Powers = {}
    for unit in members(definition.getListOfUnits()):
        if symbol := _symbol(libsbml.UnitKind_toString(unit.getKind()), _factor(unit)):
            powers[symbol] = powers.get(symbol, 0) + unit.getExponentAsDouble()
    return powers


def _symbol(kind: str, factor: float) -> str:
    base = _SYMBOLS.get(kind, kind)
    if not base:
        return ""
    if kind == "second":
        name = time_unit_name(factor)
        return f"({name})" if " " in name else name
    known = {size: prefix + base for size, prefix in _PREFIXES.items()}
    return next((text for size, text in known.items() if math.isclose(size, factor)), f"({factor:g} {base})")


def _text(powers: Powers) -> str:
    def side(sign: int) -> list[str]:
        kept = {symbol: sign * power for symbol, power in powers.items() if sign * power > 0}
        return [symbol if power == 1 else f"{symbol}^{power:g}" for symbol, power in kept.items()]

    above, below = side(1), side(-1)
    return "/".join([" ".join(above) or "1", *below]) if above or below else ""
