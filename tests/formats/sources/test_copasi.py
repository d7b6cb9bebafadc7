import importlib.util
import subprocess
import sys

import pytest

from fastcal.errors import FastcalWarning, InputError, UnsupportedError
from fastcal.formats.sources import read_model
from tests.formats.sbml.writing import slope_of

SAVE = """
import sys, basico
basico.new_model(name="uptake", time_unit="min", quantity_unit="nmol", volume_unit="ml")
basico.add_compartment("cell", 2)
basico.add_species("free glucose", "cell", initial_concentration=10)
basico.add_reaction("use", '"free glucose" ->')
basico.set_reaction_parameters("(use).k1", value=0.3)
basico.add_parameter("fall", type="assignment", expression="-[free glucose]")
basico.add_event("stop", "Time > 50", [("[free glucose]", "0")])
basico.save_model(sys.argv[1])
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    if not importlib.util.find_spec("basico"):
        pytest.skip("needs the extra copasi")
    path = tmp_path_factory.mktemp("copasi") / "uptake.cps"
    subprocess.run([sys.executable, "-c", SAVE, path], check=True)
    return path


def test_a_copasi_file_is_read_with_its_names_and_units(saved):
    model = read_model(saved)
    assert slope_of(model, "free_glucose") == pytest.approx(-3)
    assert (model.labels["free_glucose"], model.units["free_glucose"]) == ("free glucose", "nmol/ml")
    assert (model.time_unit, model.files, len(model.events)) == (60, (str(saved),), 1)


def test_an_initial_time_that_is_lost_is_warned_of(saved, tmp_path):
    text = saved.read_text()
    first = text.index("\n", text.index("<InitialState")) + 1
    (path := tmp_path / "late.cps").write_text(text[:first] + text[first:].replace("0", "20", 1))
    with pytest.warns(FastcalWarning, match="starts at 20"):
        read_model(path)


def test_a_damaged_file_is_refused(saved, tmp_path):
    (path := tmp_path / "cut.cps").write_text(saved.read_text()[:3000])
    with pytest.raises(InputError, match=r"cut\.cps.*"):
        read_model(path)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "COPASI", None)
    (path := tmp_path / "model.cps").write_text('<COPASI versionMajor="4"/>')
    with pytest.raises(UnsupportedError, match=r"fastcal\[copasi\]"):
        read_model(path)
