import math

import pytest

from fastcal.errors import InputError, UnsupportedError
from fastcal.formats.sbml import read_sbml
from fastcal.model.expression import NAN, TIME, less, number, symbol
from fastcal.model.ode import ASSUMED_ONE, ASSUMED_ZERO, Event
from tests.formats.sbml import writing as w
from tests.formats.sbml.writing import slope_of, value_of

CELL = w.compartment("c", 2)
A, B = w.species("A", initialAmount=6), w.species("B", initialConcentration=1)


def test_a_reaction_changes_amounts_by_its_stoichiometry(tmp_path):
    # [A] = 3, so the flux is 15.
    outer = w.species("C", "big", initialConcentration=1, hasOnlySubstanceUnits=True)
    products = w.reference("B", 3) + w.reference("C") + w.reference("A")
    flow = w.reaction("r", "5 * A", w.reference("A", 2), products)
    model = w.read(tmp_path, CELL, w.compartment("big", 10), A, B, outer, flow)
    assert [value_of(model, name) for name in "ABCr"] == [3, 1, 10, 15]
    assert [slope_of(model, name) for name in "ABC"] == [-7.5, 22.5, 15]


def test_a_reaction_leaves_a_boundary_species_to_its_rule(tmp_path):
    held = [w.species(name, initialAmount=2, boundaryCondition=True) for name in "AB"]
    model = w.read(
        tmp_path, CELL, *held, w.rate("B", "7"), w.reaction("r", "1", w.reference("A"), w.reference("B"))
    )
    assert (slope_of(model, "A"), slope_of(model, "B")) == (0, 7)


def test_a_species_conversion_factor_overrides_the_models(tmp_path):
    own = w.species("B", initialAmount=0, conversionFactor="own")
    flow = w.reaction("r", "2", w.reference("A"), w.reference("B"))
    factors = w.parameter("own", 3), w.parameter("common", 5)
    model = w.read(tmp_path, CELL, A, own, flow, *factors, conversionFactor="common")
    assert (slope_of(model, "A"), slope_of(model, "B")) == (-5, 3)


def test_a_stoichiometry_can_follow_a_rule(tmp_path):
    flow = w.reaction("r", "2", "", w.reference("A", None, id="n"))
    assert slope_of(w.read(tmp_path, CELL, A, flow, w.rule("n", "time")), "A", time=4) == 4


def test_a_growing_compartment_dilutes(tmp_path):
    # [A]' = (flux - [A] c') / c
    flow = w.reaction("r", "1", "", w.reference("A"))
    model = w.read(tmp_path, w.compartment("c", 2, constant=False), A, B, flow, w.rate("c", "5"))
    assert (slope_of(model, "A"), slope_of(model, "B")) == (-7, -2.5)


@pytest.mark.parametrize(("size", "slope"), [(None, 1), (4, 0.25)])
def test_a_compartment_without_dimensions_counts_if_it_has_a_size(tmp_path, size, slope):
    point = w.compartment("c", size, spatialDimensions=0)
    model = w.read(tmp_path, point, B, w.reaction("r", "1", "", w.reference("B")))
    assert (value_of(model, "B"), slope_of(model, "B")) == (1, slope)


def test_an_initial_amount_follows_an_assigned_size(tmp_path):
    assert value_of(w.read(tmp_path, CELL, A, w.parameter("v", 3), w.initial("c", "4 * v")), "A") == 0.5


def test_a_local_parameter_hides_a_global_one_in_its_reaction_alone(tmp_path):
    model = w.read(tmp_path, w.parameter("k", 2), w.reaction("r", "k", local={"k": 3}), w.reaction("s", "k"))
    assert [value_of(model, name) for name in ("r", "s", "r#k")] == [3, 2, 3]


def test_what_is_not_given_is_nan(tmp_path):
    model = w.read(tmp_path, w.compartment("c"), w.species("A"), w.parameter("k"), w.reaction("r", ""))
    assert model.initial == {"k": NAN, "r": NAN, "c": ASSUMED_ONE, "A": ASSUMED_ZERO}


def test_nan_can_be_given_as_a_value(tmp_path):
    model = w.read(tmp_path, w.parameter("p", "NaN"), w.parameter("q", 1), w.initial("q", "NaN"))
    assert all(model.initial[name] is not NAN and math.isnan(value_of(model, name)) for name in "pq")


def test_keywords_are_ordinary_names(tmp_path):
    names = ["lambda", "E", "gamma", "int", "t", "time", "pi"]
    total = w.tag("apply", "<plus/>" + "".join(w.tag("ci", name) for name in names))
    model = w.read(tmp_path, *(w.parameter(name, 10) for name in names), w.variable("y"), w.rule("y", total))
    assert value_of(model, "y") == 70


def test_an_event_keeps_all_its_settings(tmp_path):
    event = w.event("time > 1", {"x": "2"}, "x", "3", persistent=False, initially=False, at_trigger=False)
    expected = Event("event#1", less(1, TIME), {"x": number(2)}, symbol("x"), number(3), False, False, False)
    assert w.read(tmp_path, w.variable("x", 0), event).events == [expected]


def test_each_algebraic_rule_gets_an_unknown_that_nothing_else_sets(tmp_path):
    quantities = [w.variable(name, 1) for name in "xyz"]
    rules = w.rate("z", "1"), w.algebraic("z + x + y"), w.algebraic("x - k")
    model = w.read(tmp_path, *quantities, w.parameter("k", 1), *rules)
    assert model.constraints.keys() == {"x", "y"}
    assert model.constraints["x"] is symbol("x") - symbol("k")


def test_a_boundary_species_is_an_unknown_only_where_it_must_be(tmp_path):
    held = w.species("H", initialAmount=1, boundaryCondition=True)
    assert w.read(tmp_path, CELL, held, A, w.algebraic("H - A")).constraints.keys() == {"A"}
    assert w.read(tmp_path, CELL, held, w.algebraic("H - 1")).constraints.keys() == {"H"}


def test_level_2_has_its_defaults_and_stoichiometry_math(tmp_path):
    product = w.tag("speciesReference", w.tag("stoichiometryMath", w.math("3 * time")), species="B")
    law = w.math("k") + '<listOfParameters><parameter id="k" value="4"/></listOfParameters>'
    text = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
        <listOfCompartments><compartment id="c" size="2"/></listOfCompartments>
        <listOfSpecies>
          <species id="A" compartment="c" initialAmount="1"/>
          <species id="B" compartment="c" initialAmount="0"/>
        </listOfSpecies>
        <listOfReactions><reaction id="r">
          <listOfReactants><speciesReference species="A"/></listOfReactants>
          <listOfProducts>{product}</listOfProducts><kineticLaw>{law}</kineticLaw>
        </reaction></listOfReactions></model></sbml>"""
    model = read_sbml(w.save(tmp_path, text))
    assert (slope_of(model, "A"), slope_of(model, "B", time=1)) == (-2, 6)


def test_a_fast_reaction_is_refused_by_name(tmp_path):
    text = w.document(w.model(w.reaction("r", "1", fast=True)), version=1)
    with pytest.raises(UnsupportedError, match="'r' is a fast reaction"):
        read_sbml(w.save(tmp_path, text))


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (w.parameter("A", 1), r"'A' is also used at .*model\.xml, line \d+"),
        (w.species("S", "typo"), "'typo', which is no compartment"),
        (w.species("S", conversionFactor="c"), "factor 'c' is no parameter"),
        (w.reaction("s", "1", w.reference("typo")), "'typo', which is no species"),
        (w.reaction("s", "1", w.reference("B")), "both a rule and the reaction 's' change 'B'"),
        (w.rule("typo", "1"), "sets 'typo'"),
        (w.rate("B", "1"), "an assignment rule already fixes"),
        (w.initial("B", "1"), "an assignment rule already fixes"),
        (w.event("time > 1", {"B": "1"}), "an assignment rule already fixes"),
        (w.algebraic("A - B"), "overdetermined"),
        (w.algebraic("x - y"), "underdetermined"),
    ],
    ids=lambda value: value[:25],
)
def test_a_contradiction_is_refused_with_its_line(tmp_path, faulty, message):
    flow = w.reaction("r", "1", w.reference("A"), w.reference("S") if 'id="S"' in faulty else "")
    path = w.write(tmp_path, CELL, A, B, w.variable("x"), w.variable("y"), w.rule("B", "2"), flow, faulty)
    with pytest.raises(InputError, match=rf"model\.xml, line {w.line_of(path, faulty)}: .*{message}"):
        read_sbml(path)
