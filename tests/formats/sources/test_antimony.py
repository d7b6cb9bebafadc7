import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcal
from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.sources import is_model_text, read_model
from tests.formats.sbml.writing import slope_of, value_of

DECAY = "A -> ; k * A\nA = 10; k = 1\n"
TIMES = np.array([0.5, 1, 2, 4])
DATA = pd.DataFrame({"time": TIMES, "A": 10 * np.exp(-0.7 * TIMES) + [0.01, -0.01, 0.01, -0.01]})


@pytest.mark.parametrize(
    ("source", "expected"),
    [(DECAY, True), ("x' = -x", True), ("<sbml/>", True), ("k=1/model.xml", False), ("three-step", False)],
)
def test_text_is_told_from_a_path(source, expected):
    assert is_model_text(source) == expected
    assert not is_model_text(Path(source))


@pytest.mark.parametrize(("name", "encoding"), [("m.ant", "utf-8-sig"), ("m.txt", "utf-16"), ("m", "cp1252")])
def test_a_file_is_read_under_any_name_and_usual_encoding(tmp_path, name, encoding):
    text = f'# in µM\nmodel decay\n{DECAY}A is "Müller\'s A"\nend'.replace("\n", "\r\n")
    (tmp_path / name).write_bytes(text.encode(encoding))
    model = read_model(tmp_path / name)
    assert (slope_of(model, "A"), model.files) == (-10, (str(tmp_path / name),))


def test_a_model_in_the_place_of_a_problem_or_a_table_in_the_place_of_a_model_is_explained(tmp_path):
    (tmp_path / "m.txt").write_text(f"J1: {DECAY}")
    for source in (DECAY, tmp_path / "m.txt"):
        with pytest.raises(InputError, match="add --data"):
            fastcal.load(source)
    with pytest.raises(InputError, match="this is a table"):
        fastcal.load_model(tmp_path / "data.csv")


def test_text_is_simulated_and_fitted():
    table = fastcal.load_model(DECAY).simulate(TIMES)
    assert table["A"].tolist() == pytest.approx(10 * np.exp(-TIMES), 1e-6)
    problem = fastcal.load(DECAY, data=DATA, estimate={"k": (0.01, 10)}, threads=1)
    assert fastcal.fit(problem, seed=0).parameters["k"] == pytest.approx(0.7, 1e-2)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("z = 1,5", "syntax error"),
        ("z = 2 +* 3", "not valid Antimony"),
        ("A -> B", r"written `A -> B; k \* A`"),
        ("A -> ; hill(A)", "'hill' was used as a function"),
        ("z = 2 \N{MINUS SIGN} 3", "use ASCII"),
        ("A := 3", "both a rule and reaction"),
        ("A -> ; delay(A, 1)", r"delay\(\) is not supported"),
        ("at delay(A, 1) < 1: k = 2", r"delay\(\) is not supported"),
        ("z := normal(0, 1)", "'distrib' is not supported"),
        ("A -> ; kk * A", "no value is given for kk"),
        ("A -> ;", "no value is given for _J1"),
        ('import "absent.ant"', "'absent.ant' is not there"),
        (f"z = {'(' * 3000}1{')' * 3000}", "limit"),
        (f"z = {'+'.join(['k'] * 100_000)}", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_reported_at_its_own_line(statement, message):
    text = f"/* kk, z:\n */\n{DECAY}{statement}\n\n# the end\nq = 1\n"
    with pytest.raises(InputError, match=f"^the model text, line 5: .*{message}"):
        fastcal.load_model(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "empty"),
        (f"model m\n{DECAY}", "`end` missing"),
        (f"model m\n{DECAY}end\nk = 3", "outside"),
    ],
)
def test_what_is_not_one_model_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_model(text)


def test_a_species_without_a_value_starts_at_zero_with_a_warning():
    with pytest.warns(FastcalWarning, match="line 2: no initial value is given for B, x, so 0 is taken"):
        model = read_model("A = 10; k = 1\nA -> B; k * A\nx' = B")
    assert (value_of(model, "B"), value_of(model, "x")) == (0, 0)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 1),
        ({"estimate": {"k": (0.1, 2), "A": (1, 20)}}, 0),
        ({"fixed": {"A": 10}}, 0),
        ({"data": DATA.assign(**{"A(0)": 10})}, 0),
    ],
)
def test_there_is_no_warning_of_a_value_that_the_fit_gives(options, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fastcal.load("A -> ; k * A; k = 1", **({"data": DATA, "estimate": {"k": (0.1, 2)}} | options))
    assert sum("no initial value" in str(each.message) for each in caught) == count


def test_a_constant_that_was_meant_to_follow_the_time_is_warned_of():
    with pytest.warns(FastcalWarning, match="line 3: .* write `u := "):
        read_model(f"{DECAY}u = piecewise(1, time > 5, 0)")


def test_imports_are_found_beside_the_file_that_has_them(tmp_path, monkeypatch):
    (tmp_path / "parts").mkdir()
    files = {
        "parts/main.ant": 'import "cell.ant"\nmodel whole\n  c: cell()\n  c.k = 3\nend',
        "parts/cell.ant": 'import "law.ant"\nmodel cell\n  A -> ; law(k, A); A = 10; k = 1\nend',
        "parts/law.ant": "function law(k, x)\n  k * x\nend",
        "cell.ant": "model cell\n  A -> ; 0; A = 10; k = 1\nend",
        "law.ant": "function law(k, x)\n  2 * k * x\nend",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    model = read_model("parts/main.ant")
    assert (slope_of(model, "c_A"), model.files) == (-30, tuple(files)[:3])
    (tmp_path / "parts/law.ant").write_text("function law(k, x)\n  k ** ,\nend")
    with pytest.raises(InputError, match=r"^parts/law\.ant, line 2: "):
        read_model("parts/main.ant")
    (tmp_path / "parts/law.ant").write_text('import "main.ant"')
    with pytest.raises(InputError, match="imports itself"):
        read_model("parts/main.ant")


def test_sbml_can_be_imported(tmp_path):
    part = Path(__file__).parents[2] / "cases/external-model/part.xml"
    model = read_model(f'import "{part}"; p: m(); p.n = 1; p.k1 = 3')
    assert (slope_of(model, "p_A"), model.files) == (pytest.approx(-2), (str(part),))


def test_a_comment_may_interrupt_a_formula():
    assert value_of(read_model("k = 1 /* one\n and */ + 2 \\\n + 4"), "k") == 7


def test_the_users_own_antimony_model_stays_loaded():
    import antimony

    antimony.loadAntimonyString("model mine\nx = 1\nend")
    try:
        read_model(DECAY)
        assert antimony.getMainModuleName() == "mine"
    finally:
        antimony.clearPreviousLoads()


@pytest.mark.parametrize(
    ("statement", "seconds"),
    [
        ("", None),
        ("z = 3 second", None),
        ("unit time_unit = second", 1),
        ("unit time_unit = 60 second", 60),
        ("unit time_unit = hour", 3600),
        ("unit time_unit = 2 days", 172800),
        ("unit hour = 3600 second; unit time_unit = hour", 3600),
        ("unit time_unit = generation", None),
    ],
)
def test_only_a_stated_unit_of_time_counts(statement, seconds):
    assert read_model(f"{statement}\n{DECAY}").time_unit == seconds


def test_only_stated_units_of_quantities_count():
    assert read_model(DECAY).units == {}
    units = "unit nM = 1e-9 mole / liter; unit per_min = 1 / (60 second)"
    assert read_model(f"{units}; species A = 1 nM; z = 2 mg; k = 1 per_min").units == {
        "A": "nM",
        "z": "mg",
        "k": "1/min",
    }
