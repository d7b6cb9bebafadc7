from math import log, pi

import numpy as np
import pandas as pd
import pytest

import fastcal
from fastcal.errors import InputError
from fastcal.formats.plain import read_plain
from fastcal.model.expression import call, number, symbol
from tests.formats.sbml import writing as sbml

ESTIMATE = {"k1": (0.01, 10), "k2": (0.01, 10)}
TIMES = np.linspace(0, 8, 9)


@pytest.fixture
def model(tmp_path):
    """A -> B -> nothing, at the rates k1 * boost and k2; k2 is local to its reaction."""
    return sbml.write(
        tmp_path,
        sbml.compartment("c", 2),
        sbml.species("A", initialConcentration=10),
        sbml.species("B", initialConcentration=0),
        sbml.species("N", initialAmount=6, hasOnlySubstanceUnits=True),
        *(sbml.parameter(name, 1) for name in ("k1", "boost", "sigma")),
        sbml.variable("total_mass"),
        sbml.rule("total_mass", "A + B"),
        sbml.reaction("r1", "c * k1 * boost * A", sbml.reference("A"), sbml.reference("B")),
        sbml.reaction("r2", "c * k2 * B", sbml.reference("B"), local={"k2": 1}),
        sbml.reaction("r3", "N", sbml.reference("N")),
    )


def exact(start=10, boost=1):
    k1, k2 = 0.7 * boost, 0.2
    b = start * k1 / (k2 - k1) * (np.exp(-k1 * TIMES) - np.exp(-k2 * TIMES))
    return pd.DataFrame({"time": TIMES, "A": start * np.exp(-k1 * TIMES), "B": b})


def read(model, text, estimate=ESTIMATE):
    path = model.with_name("data.csv")
    path.write_text(text.replace(" / ", "\n"))
    return read_plain(model, path, estimate)


def rows(study):
    return sorted(map(tuple, study.table().fillna(0).to_numpy().tolist()))


def test_noise_free_data_are_fitted_exactly_with_estimated_noise(model):
    problem = fastcal.load(model, data=exact(), estimate=ESTIMATE)
    assert problem.parameter_ids == ["k1", "k2", "sd_A", "sd_B"]
    found = fastcal.fit(problem, seed=0, max_evals=5000).parameters
    assert [found["k1"], found["k2"]] == pytest.approx([0.7, 0.2], rel=1e-6)


def test_the_estimated_noise_is_that_of_the_residuals(model):
    data = exact()
    data[["A", "B"]] += np.random.default_rng(0).normal(size=(len(data), 2)) * [0.5, 0.05]
    problem = fastcal.load(model, data=data, estimate=ESTIMATE)
    result = fastcal.fit(problem, seed=0, max_evals=5000)
    for name, table in problem.simulate(result.x).groupby("observableId"):
        spread = np.sqrt(np.mean((table["measurement"] - table["simulation"]) ** 2))
        assert result.parameters[f"sd_{name}"] == pytest.approx(spread, rel=1e-3)


def test_conditions_and_given_deviations_give_the_closed_form_likelihood(model):
    settings = [(10, 1), (4, 1), (4, 3)]
    data = pd.concat(exact(a, boost).assign(**{"A(0)": a, "boost": boost}) for a, boost in settings)
    data = data.assign(A=data["A"] + 0.1, A_sd=0.1, B_sd=2.0)
    problem = fastcal.load(model, data=data, estimate=ESTIMATE)
    expected = len(data) * (0.5 + log(2 * pi) + log(0.1) + log(2))
    assert problem.nllh(np.log10([0.7, 0.2])) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "time,A,B / 0,1,2 / 0,3, / 5,4,6",
        "Time (min),a (mM),[B] / 0,1,2 / 0,3,NA / 5,4,6",
        "t,A,A,B / 0,1,3,2 / 5,4,,6",
        "time_h,A rep1,A_rep2,B,notes / 0,1,3,2,fine / 5,4,,6,",
        "index,time,A,A.1,B / 1,0,1,3,2 / 2,5,4,,6 / 3,,,,",
        "time,A (rep 1),A (rep 2),B / 0,1,3,2 / 5,4,,6",
        "time,variable,value / 0,A,1 / 0,B,2 / 0,A,3 / 5,A,4 / 5,B,6 / 7,B,",
        "Species,Replicate,Time [h],Measurement / a,1,0,1 / B,1,0,2 / A,2,0,3 / A,1,5,4 / B,1,5,6",
        "Growth, day 3 / time;A;B / 0;1,0;2 / 0;3; / 5;4;6",
    ],
)
def test_wide_and_long_tables_with_replicates_and_gaps(model, text):
    expected = [("A", 0, 1), ("A", 0, 3), ("A", 5, 4), ("B", 0, 2), ("B", 5, 6)]
    assert rows(read(model, text)) == [(name, "default", time, value) for name, time, value in expected]


@pytest.mark.parametrize(
    "text",
    [
        *(f"time,A,{heading},B / 1,2,0.5,3" for heading in ("A_sd", "A (SD)", "sd(A)", "SD A", "A sem (mM)")),
        "time,observable,value,sd / 1,A,2,0.5 / 1,B,3,",
    ],
)
def test_only_what_has_no_deviation_gets_estimated_noise(model, text):
    study = read(model, text)
    assert rows(study) == [("A", "default", 1, 2, 0.5), ("B", "default", 1, 3, 0)]
    assert [parameter.name for parameter in study.parameters] == ["k1", "k2", "sd_B"]


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("a + b (mM)", symbol("A") + symbol("B")),
        ("Total mass", symbol("total_mass")),
        ("exp(A)", call("exp", symbol("A"))),
        ("A/(A+B)", symbol("A") / (symbol("A") + symbol("B"))),
        ("A*2.5", symbol("A") * 2.5),
        ("[N]", symbol("N") / symbol("c")),
    ],
)
def test_a_heading_may_be_a_formula(model, heading, expected):
    assert read(model, f"time,{heading} / 1,2").observables[0].formula is expected


def test_labelled_conditions_may_give_a_value_once_or_estimate_it(model):
    text = "condition,boost,initial A,time,B / low,0.5,,1,1 / low,,,2,1 / high,b,4,1,1 / plain,,,1,1"
    study = read(model, text, ESTIMATE | {"b": (1, 5)})
    assert {each.name: each.periods[0].changes for each in study.experiments} == {
        "low": {"boost": number(0.5)},
        "high": {"boost": symbol("b"), "A": number(4)},
        "plain": {},
    }
    assert study.measurements.experiment.tolist() == [0, 0, 1, 2]


def test_what_can_be_estimated(model):
    estimate = {"r2.k2": [0.1, 2], "A": (1, 100), "gain": (0, 5), "sd_B": (0.5, 2)}
    study = read(model, "time,gain*A,B / 1,2,3", estimate)
    names, nominal, scales = zip(*((p.name, p.nominal, p.scale) for p in study.parameters), strict=True)
    assert names == (*estimate, "sd_gain_A")
    assert (nominal[:2], scales[:3]) == ((1, 10), ("lin", "log10", "lin"))
    assert study.model.rules["r2"] is symbol("c") * symbol("r2.k2") * symbol("B")
    assert study.observables[1].noise is symbol("sd_B")


@pytest.mark.parametrize(
    ("text", "words"),
    [("time,N / 1,2", r"write \[N\]"), ("time,condition,A / 1,wild,2 / 1,mutant,3", "fitted as replicates")],
)
def test_warnings(model, text, words):
    with pytest.warns(UserWarning, match=words):
        read(model, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,total_mas / 1,2", "line 1, column total_mas: .* Did you mean 'total_mass'"),
        ("time,A (log10) / 1,2", "no unit"),
        ("time,A(1+B) / 1,2", "no unit"),
        ("time,A / 1,2 / time,A,B / 1,2,3", "line 2: .* above the header"),
        (",control,treated / time,A,A / 1,2,3", "line 2, .* replicates, units or conditions"),
        ("time,A + Q / 1,2", "'Q' is not in the model"),
        ("A,B / 1,2", "'time' is missing"),
        ("time (h),time (min),A / 1,60,2", "both give the time"),
        ("time,A / ,2", "line 2, column time: The time is missing"),
        ("time,A / 1,n.d.", "not a number"),
        ("time,A,condition", "no measurements"),
        ("time,observable,value", "no measurements"),
        ("condition,time,A,boost / x,1,2,1 / x,2,2,1 / Total,3,4,2", "line 4, .* summary"),
        ("time,A / 1,", "no measurements"),
        ("time,A (control),A (treated) / 1,2,3", "replicates, units or conditions"),
        ("time,A,B,sd / 1,2,3,1", "whose standard deviation"),
        ("time,A,B_sd / 1,2,3", "no column of values"),
        ("time,A,sigma / 1,2,3", "also a constant"),
        ("time,A,A_sd / 1,2,1 / 2,2,", "line 3, column A_sd: .* no standard deviation"),
        ("time,A,A_sd / 1,2,0", "above 0"),
        ("time,A,k1 / 1,2,3", "'k1' is estimated"),
        ("time,A,total_mass(0) / 1,2,3", "A rule"),
        ("time,A,boost / 1,2,3 / 2,2,4", "changes with time"),
        ("time,A,boost / 1,2,3 / 2,2,", "line 3, column boost: The cell is empty"),
        ("time,A,boost,condition / 1,2,3,x / 2,2,4,x", "line 3, column boost: .* another value"),
        ("time,A,boost,condition / 1,2,3,x / 2,2,3,", "Name the condition"),
        ("time,value / 1,2", "what this column measures"),
        ("time,species / 1,A", "needs a column `value`"),
        ("time,species,value,B / 1,A,2,3", r"write A\(0\)"),
        ("time,species,value / 1,A,2 / 2,,3", "what is measured"),
        ("time,species,value / 1,A (mM),2 / 2,A (uM),3", "another unit"),
    ],
)
def test_a_bad_table_has_one_fault(model, text, words):
    with pytest.raises(InputError, match=words) as caught:
        read(model, text)
    assert len(caught.value.faults) == 1


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (None, "Name what to fit"),
        (["k1"], "Name what to fit"),
        ({"K1": (1, 2)}, "Did you mean 'k1'"),
        ({"k1": "12"}, "two numbers"),
        ({"k1": (2, 1)}, "above the upper"),
        ({"k1": (1, np.inf)}, "finite"),
        ({"total_mass": (1, 2)}, "A rule"),
        ({"k2": (1, 2), "r2.k2": (1, 2)}, "the same parameter"),
        ({"sd_A": (0, 2)}, "above 0"),
    ],
)
def test_bad_estimates(model, estimate, words):
    with pytest.raises(InputError, match=words):
        read(model, "time,A / 1,2", estimate)


def test_a_name_that_several_parameters_share(tmp_path):
    parts = [sbml.compartment("c", 1), sbml.species("A", initialConcentration=1)]
    parts += [sbml.reaction(name, "k * A", sbml.reference("A"), local={"k": 1}) for name in ("r1", "r2")]
    with pytest.raises(InputError, match=r"Say which, as in 'r1\.k'"):
        read(sbml.write(tmp_path, *parts), "time,A / 1,2", {"k": (1, 2)})
    with pytest.warns(UserWarning, match=r"leaves out the local parameter r1\.k"):
        read(sbml.write(tmp_path, *parts, sbml.parameter("k", 1)), "time,A / 1,2", {"k": (1, 2)})


def test_bad_arguments(model):
    with pytest.raises(InputError, match="Give the table"):
        fastcal.load(model, estimate=ESTIMATE)
    with pytest.raises(InputError, match="its own tables"):
        fastcal.load("problem.yaml", data=exact())
