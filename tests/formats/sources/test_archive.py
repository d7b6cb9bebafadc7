import zipfile
from pathlib import Path

import pytest

import fastcal
from fastcal.cli import main
from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.sbml.editing import EditedSbml
from fastcal.formats.sources import archive, is_model, read_model, read_problem
from tests.formats.sbml import writing as w

CASES = Path(__file__).parents[2] / "cases"
PROBLEM = {f"petab/{file.name}": file.read_text() for file in (CASES / "fast-math").iterdir()}
COMPOSED = {file.name: file.read_text() for file in (CASES / "external-model").iterdir()}


def pack(folder, files, master=None):
    path = folder / "study.omex"
    listed = "".join(w.tag("content", location=f"./{name}", master=name == master) for name in files)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, text in {"manifest.xml": w.tag("omexManifest", listed), **files}.items():
            packed.writestr(name, text)
    return path


def with_k(value):
    return "<?xml version='1.0'?>\n<!-- a > b -->\n" + w.document(w.model(w.parameter("k", value)))


def test_the_model_is_found_beside_other_files(tmp_path):
    path = pack(tmp_path, {"run.sedml": "<sedML><sbml/></sedML>", "models/m.sbml": with_k(2)}, "run.sedml")
    model = read_model(path)
    assert (w.value_of(model, "k"), model.files, model.source) == (2, (str(path),), f"{path}/models/m.sbml")
    assert is_model(path)
    with pytest.raises(InputError, match="add --data"):
        fastcal.load(path)


def test_changes_that_sedml_would_make_are_warned_of(tmp_path):
    path = pack(tmp_path, {"run.sedml": '<sedML><changeAttribute newValue="3"/></sedML>', "m.xml": with_k(2)})
    with pytest.warns(FastcalWarning, match="'run.sedml' changes the model"):
        assert w.value_of(read_model(path), "k") == 2


def test_of_several_models_the_master_is_taken(tmp_path):
    files = {"a.xml": with_k(1), "b.xml": with_k(2)}
    assert w.value_of(read_model(pack(tmp_path, files, "b.xml")), "k") == 2
    with pytest.raises(InputError, match=r"2 SBML models \('a.xml', 'b.xml'\)"):
        read_model(pack(tmp_path, files))


def test_a_model_with_its_parts_is_read_and_can_be_written_again(tmp_path):
    model = read_model(pack(tmp_path, COMPOSED))
    assert w.value_of(read_model(EditedSbml(model).text()), "a__A") == 2


def test_a_petab_problem_is_loaded_simulated_and_exported(tmp_path, capsys):
    path = pack(tmp_path, PROBLEM)
    problem = fastcal.load(path, threads=1)
    assert problem.simulate(problem.nominal)["simulation"].iloc[-1] == pytest.approx(0.399957, 1e-5)
    assert not main(["simulate", str(path)])
    assert "0.39995" in capsys.readouterr().out
    fastcal.analyze(problem, fastcal.fit(problem, seed=0)).export(tmp_path / "exported")
    assert len(read_problem(tmp_path / "exported/problem.yaml").measurements.time) == 3


def test_a_fault_is_placed_within_the_archive(tmp_path):
    path = pack(
        tmp_path, PROBLEM | {"petab/measurements.tsv": PROBLEM["petab/measurements.tsv"] + "o\tc0\t6\tx"}
    )
    with pytest.raises(InputError, match=f"^{path}/petab/measurements.tsv, line 5"):
        read_problem(path)
    with pytest.raises(InputError, match=f"^{path}/m.xml, line 5"):
        read_model(pack(tmp_path, {"m.xml": with_k("2,5")}))


def test_nothing_outside_the_archive_is_written_or_read(tmp_path):
    outside = w.save(tmp_path, COMPOSED["part.xml"], "outside.xml")
    for name in ("../escaped.xml", str(tmp_path / "escaped.xml")):
        with pytest.raises(InputError, match="outside the archive"):
            read_model(pack(tmp_path, {name: with_k(1)}))
    assert not (tmp_path / "escaped.xml").exists()
    including = COMPOSED["main.xml"].replace("part.xml", str(outside))
    with pytest.raises(InputError, match="is not there"):
        read_model(pack(tmp_path, {"main.xml": including}))
    with pytest.raises(InputError, match="is not there"):
        read_problem(pack(tmp_path, PROBLEM | {"petab/model.xml": including}))
    manifest = PROBLEM["petab/problem.yaml"].replace("model.xml", str(outside))
    with pytest.raises(InputError, match="outside the archive"):
        read_problem(pack(tmp_path, PROBLEM | {"petab/problem.yaml": manifest}))


@pytest.mark.parametrize("limit", ["MAX_MEMBERS", "MAX_UNPACKED_BYTES"])
def test_an_archive_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(archive, limit, 1)
    with pytest.raises(InputError, match="passes the limit"):
        read_model(pack(tmp_path, {"m.xml": with_k(1)}))


def test_a_damaged_or_empty_archive_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no SBML model"):
        read_model(path := pack(tmp_path, {"notes.txt": "soon"}))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cannot unpack"):
        read_model(path)
