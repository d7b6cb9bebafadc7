import pytest

from fastcal.formats.sources import read_model
from tests.formats.sbml import writing as w


def level_2(*definitions):
    content = (
        (w.tag("listOfUnitDefinitions", "".join(definitions)) if definitions else "")
        + w.tag("listOfCompartments", w.compartment("c", 1))
        + w.tag("listOfSpecies", w.species("A") + w.species("B", hasOnlySubstanceUnits=True))
    )
    namespace = "http://www.sbml.org/sbml/level2/version4"
    return read_model(w.tag("sbml", w.tag("model", content), xmlns=namespace, level=2, version=4))


def unit(identifier, kind, name=None, **factors):
    listed = w.tag("listOfUnits", w.tag("unit", kind=kind, **factors))
    return w.tag("unitDefinition", listed, id=identifier, name=name)


def test_sbmls_default_units_are_not_stated_ones():
    assert (level_2().time_unit, level_2().units) == (None, {})


@pytest.mark.parametrize(
    ("definition", "seconds"),
    [
        (unit("time", "second"), 1),
        (unit("time", "second", scale=-3), 1e-3),
        (unit("time", "second", "years", multiplier=31536000), 31536000),
        (unit("time", "second", "minutes"), 60),
        (unit("time", "second", "hour", multiplier=1 / 3600), 3600),
        (unit("time", "second", "minutes", multiplier=3600), None),
        (unit("time", "second", multiplier=60, scale=-3), 60),
        (unit("time", "dimensionless"), None),
    ],
)
def test_the_unit_of_time_is_what_its_author_meant(definition, seconds):
    assert level_2(definition).time_unit == seconds


def test_a_species_has_the_unit_of_its_amount_or_its_concentration():
    model = level_2(unit("substance", "mole", scale=-6), unit("volume", "litre", multiplier=0.001))
    assert model.units == {"c": "ml", "A": "µmol/ml", "B": "µmol"}
