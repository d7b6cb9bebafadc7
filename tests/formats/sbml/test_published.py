"""Models as their authors' tools saved them."""

import importlib.util
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastcal
from fastcal.errors import FastcalWarning, InputError, UnsupportedError
from fastcal.formats.sbml import read_sbml
from fastcal.formats.sbml.editing import EditedSbml
from fastcal.formats.sources import read_model
from tests.formats.sbml import writing as w

CASES = Path(__file__).parents[2] / "cases"
DECAY = (CASES / "layout-in-level2/model.xml").read_text()
PEAK = (CASES / "copasi-rateof/model.xml").read_text()
TIMES = np.array([0.5, 1.5, 3])


def test_copasis_rate_of_finds_the_peak():
    table = fastcal.load_model(CASES / "copasi-rateof/model.xml").simulate(TIMES, ["peak"])
    assert table["peak"].tolist() == pytest.approx([0, 1, 1], 1e-6)


def test_rate_of_is_known_by_its_annotation_or_its_name_and_survives_an_export():
    annotation = PEAK[PEAK.index("<annotation>") : PEAK.index("</annotation>")] + "</annotation>"
    renamed = PEAK.replace("rateOf", "slope")
    for text in (renamed, PEAK.replace(annotation, ""), EditedSbml(read_model(renamed)).text()):
        assert read_model(text).events == read_model(PEAK).events
    with pytest.raises(UnsupportedError, match=r"line 5: the function 'slope' .* always NaN"):
        read_model(renamed.replace(annotation, ""))


def test_a_random_function_gives_its_mean_with_a_warning(tmp_path):
    meaning = '<distribution xmlns="http://sbml.org/annotations/distribution" definition="http://x/uniform"/>'
    function = w.tag(
        "functionDefinition", w.tag("annotation", meaning) + w.math("lambda(a, b, (a + b) / 2)"), id="R"
    )
    with pytest.warns(FastcalWarning, match="'R' draws a random number"):
        model = w.read(tmp_path, function, w.parameter("k"), w.initial("k", "R(1, 4)"))
    assert w.value_of(model, "k") == 2.5


def test_a_layout_in_level_2_is_ignored():
    table = fastcal.load_model(CASES / "layout-in-level2/model.xml").simulate(TIMES)
    assert table["A"].tolist() == pytest.approx(np.exp(-TIMES), 1e-6)


@pytest.mark.parametrize("name", ["render", "groups", "fbc", "distrib", "comp", "future"])
@pytest.mark.parametrize("required", ["true", "false"])
def test_a_package_that_nothing_uses_is_ignored(name, required):
    level_2 = DECAY.replace("layout", name).replace('required="false"', f'required="{required}"')
    assert w.slope_of(read_model(level_2), "A") == -1
    root = f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{name}/version1" p:required="{required}"'
    if name != "comp" or required == "true":
        assert w.value_of(read_model(w.document(w.model(w.parameter("k", 2)), root, version=1)), "k") == 2


def test_a_charge_does_not_make_a_flux_balance_model():
    root = 'xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version2" fbc:required="false"'
    model = w.model(w.compartment("c", 1), w.species("A", initialAmount=3, fbc_charge=2), fbc_strict=False)
    assert w.value_of(read_model(w.document(model, root)), "A") == 3


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('metaid="__main"', 'metaid="1 a" sboTerm="64"'),
        ("<listOfCompartments>", "<listOfUnitDefinitions/><listOfCompartments>"),
        ("<listOfCompartments>", "<listOfRules/><listOfCompartments>"),
        ("<kineticLaw>", "<listOfProducts/><listOfModifiers/><kineticLaw>"),
        ("</kineticLaw>", "<listOfParameters/></kineticLaw>"),
        ('level="2"', 'level="2" xmlns:L2="http://projects.eml.org/bcb/sbml/level2" L2:required="false"'),
        ('value="1"', 'value="1" units="1/min"'),
    ],
)
def test_faults_without_bearing_on_the_equations_are_passed_over(old, new):
    assert old in DECAY
    assert w.slope_of(read_model(DECAY.replace(old, new)), "A") == -1


def test_a_compartment_without_a_size_has_size_one_with_a_warning():
    with pytest.warns(FastcalWarning, match="line 5: no size is given for c, so 1 is taken"):
        model = fastcal.load_model(CASES / "unsized-compartment/model.xml")
    assert model.simulate(TIMES)["A"].tolist() == pytest.approx(np.exp(-TIMES), 1e-6)


def test_a_species_without_a_value_starts_at_zero_only_if_nothing_reads_it():
    sink = '<species id="sink" compartment="c" boundaryCondition="true"/></listOfSpecies>'
    with pytest.warns(FastcalWarning, match="no initial value is given for sink"):
        model = fastcal.load_model(DECAY.replace("</listOfSpecies>", sink))
    assert model.simulate([1])["sink"].tolist() == [0]
    with pytest.raises(InputError, match="line 8: no value is given for A"):
        fastcal.load_model(DECAY.replace(' initialConcentration="1"', ""))


def test_an_external_model_without_the_comp_package_loads():
    model = read_sbml(CASES / "external-model/main.xml")
    assert w.slope_of(model, "a__A") == pytest.approx(-0.8 * 2**2.5 / (1 + 2**2.5))


IN_TURN = """
import importlib, sys
from fastcal.formats.sources import read_model
from tests.formats.sbml.writing import slope_of

for step in sys.argv[2:]:
    if step == "read":
        assert read_model(f"{sys.argv[1]}/copasi-rateof/model.xml").events
        print(slope_of(read_model(f"{sys.argv[1]}/external-model/main.xml"), "a__A"))
    else:
        importlib.import_module(step)
"""


def test_other_bindings_of_libsbml_can_be_imported_before_or_after():
    names = ["libsedml", "libcombine", "libnuml", "COPASI", "roadrunner", "antimony"]
    installed = [name for name in names if importlib.util.find_spec(name)]
    for steps in ([*installed, "read"], ["read", *(step for name in installed for step in (name, "read"))]):
        command = [sys.executable, "-c", IN_TURN, CASES, *steps]
        done = subprocess.run(command, cwd=CASES.parents[1], capture_output=True, text=True, check=False)
        assert (done.returncode, done.stderr) == (0, "")
        slopes = list(map(float, done.stdout.split()))
        assert slopes == pytest.approx([-0.8 / (1 + math.pow(2, -2.5))] * steps.count("read"))
