"""Doses, inputs, starts, pre-equilibrations and references, against SciPy."""

import io
import json
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import fastcal
from fastcal.cli import main
from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.plain import Options, read_plain

pytestmark = pytest.mark.filterwarnings("error::fastcal.errors.FastcalWarning")

CHAIN = "-> A; u; A -> B; k1 * A; B -> ; k2 * B; A = dose; B = 0; dose = 0; u = 0.5; k1 = 1; k2 = 1"
ESTIMATE = {"k1": (0.01, 10), "k2": (0.01, 10)}
K1, K2 = 0.7, 0.2


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")))


def load(text, model=CHAIN, estimate=ESTIMATE, **options):
    data = table(text) if isinstance(text, str) else text
    return fastcal.load(model, data=data, estimate=estimate, noise="1", threads=1, **options)


def read(text, model=CHAIN, estimate=ESTIMATE, **options):
    data = table(text) if isinstance(text, str) else text
    return read_plain(model, data, estimate, Options(**options))


def chain(time, *, start=0, state=(0, 0), doses=(), u=lambda t: 0.5, knots=(), k1=K1, k2=K2):
    """A and B at `time`, before a dose at that time. A dose is a time and what it adds to both."""

    def rates(t, x, begin, end):
        return [u(np.clip(t, begin + 1e-12, end - 1e-12)) - k1 * x[0], k1 * x[0] - k2 * x[1]]

    state = np.array(state, float)
    stops = sorted({start, time, *(t for t in (*knots, *(t for t, _ in doses)) if start < t < time)})
    for begin, end in pairwise(stops):
        state = state + np.sum([amounts for t, amounts in doses if t == begin] or [[0, 0]], axis=0)
        span = begin, end
        state = solve_ivp(rates, span, state, "DOP853", args=span, rtol=1e-11, atol=1e-13).y[:, -1]
    return state


def check(problem, expected, **values):
    """The simulation is as expected, and the gradient is that of central differences."""
    named = {name: ({"k1": K1, "k2": K2} | values)[name] for name in problem.parameter_ids}
    assert problem.simulate(named)["simulation"].tolist() == pytest.approx(expected, rel=1e-6, abs=1e-9)
    x = np.where(np.array(problem.scales) == "lin", list(named.values()), np.log10(list(named.values())))
    steps = 1e-4 * np.eye(len(x))
    differences = (problem.objective(x + steps) - problem.objective(x - steps)) / 2e-4
    close = pytest.approx(differences, rel=1e-4, abs=1e-4 * np.abs(differences).max())
    assert problem.gradient(x) == close
    assert problem._native.gradients(x[None], "adjoint")[1][0] == close


@pytest.mark.parametrize("integrator", ["lanes", "cvodes"])
def test_a_dose_comes_after_the_measurement_in_its_row(integrator):
    problem = load("time,add(A),A / 0,10,1 / 1,,1 / 12,4,1 / 13,0,1", integrator=integrator)
    doses = [(0, [10, 0]), (12, [4, 0])]
    check(problem, [chain(t, doses=doses)[0] for t in (0, 1, 12, 13)])


def test_a_measurement_in_a_later_row_comes_after_the_dose():
    problem = load("time,add(A),A / 0,10, / 0,,1 / 5,,1 / 5,4, / 5,,1")
    trough = chain(5, doses=[(0, [10, 0])])[0]
    check(problem, [10, trough, trough + 4])
    assert problem.simulate(problem.nominal)["time"].tolist() == [0, 5, 5]


def test_the_rows_of_one_sample_are_all_before_its_dose():
    problem = load("time,add(B),observable,value / 2,4,A,1 / 2,,B,1 / 3,,B,1")
    check(problem, [*chain(2), chain(3, doses=[(2, [0, 4])])[1]])


def test_a_repeated_dose_is_not_rounded_to_before_its_trough():
    problem = load("time,add(A),II,ADDL,A / 0.7,5,0.1,1, / 0.8,,,,1", start=0)
    check(problem, [chain(0.8, doses=[(0.7, [5, 0])])[0]])


@pytest.mark.parametrize("seed", range(8))
def test_random_experiments_in_any_unit_of_time(seed):
    random = np.random.default_rng(seed)
    unit, start = 10.0 ** random.integers(-6, 7), random.choice([0, -2.3, 1900.7])
    times = np.append(0, np.sort(random.uniform(0, 9, 7)))
    amounts, levels = random.uniform(1, 5, 8) * random.integers(0, 2, 8), random.uniform(0.1, 2, 8)
    stated, reference = (start + times) * unit, random.integers(1, 8)
    data = pd.DataFrame({"time": stated, "add(A)": amounts, "input(u, linear)": levels / unit})
    data[f"A/A({float(stated[reference])!r})"] = 1
    bounds = {"k1": (0.01 / unit, 10 / unit), "k2": (0.01 / unit, 10 / unit)}
    doses = [(time, [amount, 0]) for time, amount in zip(times, amounts, strict=True)]
    a = np.array(
        [chain(t, doses=doses, u=lambda t: np.interp(t, times, levels), knots=times)[0] for t in times]
    )
    check(load(data, estimate=bounds, start=stated[0]), a / a[reference], k1=K1 / unit, k2=K2 / unit)


def test_several_doses_at_once_add_up():
    problem = load("time,add(A),add(B),B / 1,2,3, / 1,2,, / 2,,,1")
    check(problem, [chain(2, doses=[(1, [4, 3])])[1]])


def test_doses_as_amounts_and_as_concentrations():
    model = "compartment V = 4; species C in V = 0; substanceOnly species N in V = 0; k1 = 1; k2 = 1"
    model += "; C -> ; V * k1 * C; N -> ; k2 * N"
    problem = load("time,add(C * V),add([N]),C,[N] / 1,8,3,, / 2,,,1,1", model)
    check(problem, [2 * np.exp(-K1), 3 * np.exp(-K2)])
    with pytest.warns(FastcalWarning, match=r"add\(C \* V\)"):
        read("time,add(C),C / 1,8, / 2,,1", model)
    assert read("time,add([C]),C / 1,8, / 2,,1", model).experiments[0].protocol.doses[0].amount.value == 8


def test_a_share_of_the_dose_can_be_estimated():
    problem = load("time,add(A/F),B / 1,10, / 2,,1", estimate=ESTIMATE | {"F": (0, 1)})
    check(problem, [chain(2, doses=[(1, [8, 0])])[1]], F=0.8)


def test_an_infusion_is_an_input_in_steps():
    problem = load("time,input(u),B / 1,3,1 / 2,,1 / 4,0,1 / 6,0,1")
    u = lambda t: 0.5 if t < 1 else 3 if t < 4 else 0  # noqa: E731
    check(problem, [chain(t, u=u, knots=[1, 4])[1] for t in (1, 2, 4, 6)])


@pytest.mark.parametrize("start", [0, 2])
def test_an_interpolated_input_is_level_beyond_its_ends(start):
    problem = load('time,"input(u, linear)",B / 1,3, / 2.5,,1 / 3,1,1 / 4,2, / 7,,1', start=start)
    u = lambda t: np.interp(t, [1, 3, 4], [3, 1, 2])  # noqa: E731
    check(problem, [chain(t, start=start, u=u, knots=[1, 3, 4])[1] for t in (2.5, 3, 7)])


@pytest.mark.parametrize("start", [-3, 1900])
def test_a_start(start):
    problem = load(f"time,add(A),B / {start},5, / {start + 1},2,1 / {start + 4},,1", start=start)
    check(problem, [chain(t, doses=[(0, [5, 0]), (1, [2, 0])])[1] for t in (1, 4)])


def test_a_sample_before_time_0_has_the_initial_value():
    text = "time,A / -0.5,1 / 1,1"
    with pytest.warns(FastcalWarning, match="start=-0.5"):
        read(text)
    problem = load(text, fixed={"dose": 3}, start=0)
    check(problem, [3, chain(1, state=[3, 0])[0]])
    assert problem.simulate(problem.nominal)["time"].tolist() == [-0.5, 1]


def test_preequilibration_with_a_baseline_and_a_column_of_initial_values():
    problem = load("time,u,A(0),A + u / -5,2,9,1 / 0,2,9,1 / 3,2,9,1", preequilibrate={"u": 0.1})
    after = chain(3, state=[9, 0.1 / K2], u=lambda t: 2)[0]
    check(problem, [0.1 / K1 + 0.1, 11, after + 2])


def test_after_preequilibration_a_constant_has_the_model_s_or_its_estimated_value():
    problem = load("time,B / 3,1", preequilibrate={"u": 0.1, "k2": 1})
    check(problem, [chain(3, state=[0.1 / K1, 0.1])[1]])


def test_a_knockout_and_a_condition_s_own_parameter_hold_during_preequilibration():
    text = "condition,k2,time,B / a,,3,1 / b,2,3,1"
    problem = load(text, preequilibrate={"u": 0.1}, per_condition=["k1"])
    assert problem.parameter_ids == ["k1[a]", "k1[b]", "k2"]
    expected = [chain(3, state=[0.1 / k1, 0.1 / k2], k1=k1, k2=k2)[1] for k1, k2 in ((0.3, K2), (0.9, 2))]
    check(problem, expected, **{"k1[a]": 0.3, "k1[b]": 0.9})


def test_preequilibration_without_values_takes_the_model_s():
    check(
        load("time,u,B / 3,2,1", preequilibrate={}), [chain(3, state=[0.5 / K1, 0.5 / K2], u=lambda t: 2)[1]]
    )


@pytest.mark.parametrize("integrator", ["lanes", "cvodes"])
@pytest.mark.parametrize("start", [0, 1900.1])
def test_values_before_and_after_their_reference(start, integrator):
    data = pd.DataFrame({"time": start + np.array([0, 0.5, 1, 2, 3, 4]), "add(A)": [5, 0, 2, 0, 1, 0]})
    data["input(u)"] = [1, None, None, 3, None, None]
    data[f"B/B({start + 2})"] = data[f"(A - A({start + 1}))/B({start + 4})"] = 0.5
    doses, u = [(0, [5, 0]), (1, [2, 0]), (3, [1, 0])], lambda t: 1 if t < 2 else 3
    a, b = np.transpose([chain(t, doses=doses, u=u, knots=[2]) for t in (0, 0.5, 1, 2, 3, 4)])
    check(load(data, start=start, integrator=integrator), [*(b / b[3]), *((a - a[2]) / b[5])])


def test_references_after_preequilibration():
    text = "time,u,B/B(0),A/A(2) / -1,2,1,1 / 0,2,1,1 / 1,2,1,1 / 3,2,1,1"
    settled = [0.1 / K1, 0.1 / K2]
    a, b = np.transpose([chain(t, state=settled, u=lambda t: 2) for t in (0, 0, 1, 3, 2)])
    check(load(text, preequilibrate={"u": 0.1}), [*(b[:4] / b[0]), *(a[:4] / a[4])])
    check(load("time,u,(B+u)/(B(0)+u(0)) / 3,2,1", preequilibrate={"u": 0.1}), [(b[3] + 2) / (b[0] + 2)])


def test_a_reference_at_the_first_dose_is_taken_after_it_if_there_is_nothing_before():
    check(load("time,add(A),A/A(0) / 0,4, / 2,,1"), [chain(2, doses=[(0, [4, 0])])[0] / 4])


def test_a_later_reference_in_a_model_with_time_and_events():
    """All that the first pass sets off happens again, and putting the states back sets off nothing."""
    model = CHAIN.replace("A; u;", "A; u * (1 + sin(time));")
    model += "; at time >= 0, t0=false: A = A + 3; at time > 1: A = A + 2; at B < 0.01: A = A + 100"
    model += "; at time > 2: B = B + 1"
    doses, u = [(0, [3, 0]), (1, [2, 0]), (2, [0, 1])], lambda t: 0.5 * (1 + np.sin(t))
    b = np.array([chain(t, doses=doses, u=u)[1] for t in (0.5, 1.5, 2, 3)])
    check(load("time,B/B(2) / 0.5,1 / 1.5,1 / 2,1 / 3,1", model), b / b[2])


def test_a_later_reference_in_a_growing_compartment():
    model = "compartment V = 1; V' = k2; species C in V = 2; C -> ; k1 * C * V; k1 = 1; k2 = 1"
    t = np.array([1, 3, 2])
    c = (2 * np.exp(-K1 * t) + (t > 1.5) * 4 * np.exp(-K1 * (t - 1.5))) / (1 + K2 * t)
    check(load("time,add(C * V),C/C(2) / 1,,1 / 1.5,4, / 3,,1", model), c[:2] / c[2])


def test_the_notes_say_what_was_decided():
    notes = " ".join(
        read("time,u,k2,B/B(0) / 0,2,3,1 / 1,2,3,4", estimate={"k1": (1, 2)}, preequilibrate={"u": 1}).notes
    )
    assert "other values of u; each condition already has its own k2" in notes
    assert "B/B(0) fits by construction" in notes


def test_a_table_without_times_is_a_dose_response():
    check(load("u,B / 0,1 / 1,1 / 3,1"), [0, 1 / K2, 3 / K2])


def test_tables_are_joined_by_their_labels(tmp_path):
    texts = {
        "s1": "time,B / 2,1",
        "others": "condition,time,B / s2,2,1",
        "doses": "condition,time,add(A) / s2,1,7 / s1,0,3",
        "subjects": "condition,B(0) / s1,1 / s2,2",
        "feed": "time,input(u) / 0,2",
    }
    for name, text in texts.items():
        table(text).to_csv(tmp_path / f"{name}.csv", index=False)
    problem = load([tmp_path / f"{name}.csv" for name in texts])
    assert problem.simulate(problem.nominal)["experimentId"].tolist() == ["s1", "s2"]
    subjects = [([0, 1], (0, [3, 0])), ([0, 2], (1, [7, 0]))]
    check(problem, [chain(2, state=state, doses=[dose], u=lambda t: 2)[1] for state, dose in subjects])


def test_doses_that_two_tables_list_count_once():
    first = table("condition,time,add(A),A / s,0,5, / s,1,,1")
    study = read([first, table("condition,time,add(A),B / s,0,5, / s,2,,1")])
    assert [dose.amount.value for dose in study.experiments[0].protocol.doses] == [5]
    with pytest.raises(InputError, match="other doses of 'A'"):
        read([first, table("condition,time,add(A),B / s,0,4, / s,2,,1")])


def test_the_doses_of_a_subject_without_measurements_are_not_given_to_the_others():
    with pytest.raises(InputError, match="another also gives"):
        read([table("time,add(A),B / 0,5, / 1,,1"), table("time,add(A),B / 0.5,3, / 1,,")])


def test_files_with_one_name_are_separate_conditions(tmp_path):
    paths = [tmp_path / name / "data.csv" for name in "ab"]
    for path, dose in zip(paths, (1, 2), strict=True):
        path.parent.mkdir()
        path.write_text(f"time,dose,B\n1,{dose},1\n")
    assert [each.protocol.values["dose"].value for each in read(paths).experiments] == [1, 2]
    with pytest.raises(InputError, match="given twice"):
        read(paths + paths[:1])


def test_single_conditions_may_have_their_own_bounds_values_and_priors():
    study = read(
        "condition,time,A,B / a,1,1,1 / b,1,1, / c,1,1,1",
        estimate=ESTIMATE | {"k1[b]": (1, 2)},
        per_condition=["k1", "sd_B"],
        fixed={"k1[c]": 3, "sd_A": 0.1},
        priors={"k1[a]": ("normal", 1, 1)},
    )
    assert [each.name for each in study.parameters] == ["k1[a]", "k1[b]", "k2", "sd_B[a]", "sd_B[c]"]
    assert [each.prior is not None for each in study.parameters[:2]] == [True, False]
    assert (study.parameters[1].lower, study.experiments[2].protocol.values["k1"].value) == (1, 3)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time,dose,B / 0,4, / 1,,1 / 2,,1 / 3,,1", {}, r"add\(A\)"),
        ("time,dose,B / 0,4,0 / 0,2,0 / 1,0,1 / 1,0,1 / 2,0,1 / 2,0,1", {}, r"add\(A\)"),
        ("condition,time,A(0),B / a,0,,1 / a,5,4,1 / a,6,,1", {}, r"add\(A\)"),
        ("time,u,B / 0,0,1 / 1,2,1 / 2,2,1 / 0,0,1 / 1,2,1 / 2,2,1", {}, r"input\(u\)"),
        ("time,u,B / 0,1,1 / 1,2,1 / 2,3,1 / 0,2,1 / 1,4,1 / 2,5,1", {}, r"input\(u\)"),
        ("time,dose,observable,value / 0,4,A,4 / 0,0,B,0 / 1,0,A,1 / 1,0,B,1 / 2,0,B,1", {}, r"add\(A\)"),
        ("time,dose,B / 0,4, / 1,0,1", {}, r"add\(A\)"),
        ("time,dose,A(0),B / 1,1,2,1", {}, "only gives the initial value of 'A'"),
        ("time,dose,B / 1,1,1", {"estimate": {"A": (1, 2)}}, "only gives the initial value of 'A'"),
        ("time,add(dose),B / 1,1,1", {}, r"write 'add\(A\)'"),
        ("time,input(dose),B / 1,1,1", {}, "no effect"),
        ("time,input(A),B / 1,1,1", {}, "model itself changes|constant"),
        ("time,add(A * B),B / 1,1,1", {}, "one state"),
        ("time,add(A),B / -1,1, / 1,,1", {}, "start=-1"),
        ("time,input(u),B / -1,1, / 1,,1", {}, "start=-1"),
        ("time,add(A),B / 0,5, / 1,,1 / 0,2, / 1,,1", {}, "a dose at this time already"),
        ("time,add(A),B / 0,5, / 1,,1 / 2,,1 / 0,,1 / 1,2, / 2,,1", {}, "time starts again"),
        ("time,input(u),B / 1,1,1 / 1,2,1", {}, "another value at this time"),
        ("time,B / 1990,1 / 1995,1", {"start": 1992}, "start=1990"),
        ("time,B / 1,1", {"start": float("nan")}, "start"),
        ("time,B/B(0) / 1,1", {}, "starts at 0"),
        ("time,B/B(0) / 3,1", {"start": 2}, "the simulation starts at 2"),
        ("time,B/B0 / 3,1", {}, r"write 'B\(0\)'"),
        ("time,B/B / 3,1", {}, "always 1"),
        ("time,B / 1,1", {"fixed": {"k1[a]": 1}}, "--per-condition k1"),
        (
            "condition,time,B / a,1,1 / b,1,1",
            {"estimate": {"k1[a]": (1, 2)}, "per_condition": ["k1"]},
            r"'k1\[b\]' has no bounds",
        ),
        ("time,B/B(max) / 3,1", {}, "always 1"),
        ("time,100*B/B(2 h) / 3,1", {}, "no time"),
        ("time,B / 1,1", {"preequilibrate": {"dose": 1}}, "no effect"),
        ("time,B / 1,1", {"preequilibrate": {"uu": 1}}, "not in the model"),
        ("time,B / 1,1", {"preequilibrate": True}, "by name"),
        ("time,B,preequilibration / 1,1,starved", {}, "as in EGF=0"),
        ("time,B / 1,1", {"fixed": {"k1": 1}}, "both fixed and estimated"),
        ("time,B / 1,1", {"fixed": {"Dose": 1}}, "Did you mean 'dose'"),
        ("time,B / 1,1", {"fixed": {"u": "much"}}, "finite number"),
        ("time,B / 1,1", {"per_condition": ["u"]}, "not estimated"),
        ("time,B / 1,1", {"per_condition": ["k1"], "fixed": {"k1[z]": 1}}, "no such condition"),
    ],
)
def test_refusals(text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time,add(A),B / 0,1, / 1,,1", {"model": CHAIN.replace("dose = 0", "dose = 9")}, "--fixed A=0"),
        ("time,add(A),A / 1,1,1 / 1,,2", {}, "a row of its own"),
        ("condition,time,add(A),B / s1,0,1, / S1,1,,1", {}, "'s1' has no measurements"),
        ("condition,time,u,B / a,0,,1 / a,5,4,1 / a,6,,1", {}, r"input\(u\)"),
        ("time,add(A),B / 0,5, / 1,,1 / 2,,1 / 0,,0 / 1,,1 / 2,,1", {}, "as replicates"),
        ("time,input(u),B / 1,1,1", {"model": CHAIN.replace("k2 * B", "v * B") + "; v = k2 * u"}, "once"),
        ("time,B / 1,1", {"preequilibrate": {"u": 0.5}}, "Nothing changes"),
        ("time,B / 1,1", {"model": CHAIN + "; w = 1", "fixed": {"w": 2}}, "no effect"),
        ("condition,time,dose,B / a,2,4, / a,3,,1", {}, r"add\(A\)"),
        ("time,B / 1,1", {"model": CHAIN + "; at time > 5: A = 1", "preequilibrate": {"u": 0}}, "on time"),
        ("time,B / 200,1 / 210,1 / 230,1", {}, "start=200"),
    ],
)
def test_warnings(text, options, words):
    with pytest.warns(FastcalWarning, match=words):
        read(text, **options)


@pytest.mark.parametrize("order", ["time", "dose", "shuffled"])
def test_a_design_with_a_control_is_no_record_of_doses(order):
    data = pd.DataFrame(
        [(t, d, 1) for t in (0, 1, 2, 4) for d in (0, 1, 5)] * 2, columns=["time", "dose", "B"]
    )
    for seed in range(20):
        part = data.sample(frac=0.8, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            study = read(part if order == "shuffled" else part.sort_values([order, "time"]))
        assert len(study.experiments) == 3


def test_a_control_may_have_other_times_than_the_doses():
    assert len(read("time,dose,B / 0,0,1 / 9,0,1 / 4,1,1 / 4,2,1").experiments) == 3


def test_the_command_takes_every_option_and_its_run_is_found_again(tmp_path, capsys):
    warnings.filterwarnings("ignore", "The optimum is unconfirmed")
    (tmp_path / "model.ant").write_text(CHAIN)
    command = ["fit", str(tmp_path / "model.ant"), "--out", str(tmp_path / "run"), "--json", "--seed", "0"]
    for name, k1 in (("s1", 0.4), ("s2", 0.9)):
        times = np.array([0, 1, 2, 4, 8])
        b = [
            chain(t, state=[0.1 / k1, 0.1 / K2], doses=[(1, [5, 0])], u=lambda t: 1, k1=k1)[1] for t in times
        ]
        data = pd.DataFrame({"time": times - 2, "given": [0, 5, 0, 0, 0], "B": b, "Wt": 70})
        data.to_csv(tmp_path / f"{name}.csv", index=False)
        command += ["--data", str(tmp_path / f"{name}.csv")]
    options = (
        "--estimate k1=0.01:10 --estimate k2=0.01:10 --per-condition k1 --fixed u=1 --start -2 --threads 1"
    )
    options += " --columns given=add(A) --columns Wt= --noise B=0.001 --preequilibrate u=0.1"
    options += " --priors k2=log-normal:-1.6:1 --max-evals 3000"
    assert main(command + options.split()) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["parameters"] == pytest.approx({"k1[s1]": 0.4, "k1[s2]": 0.9, "k2": K2}, rel=1e-4)
    assert fastcal.resume(tmp_path / "run", max_evals=3100).value == pytest.approx(result["value"], abs=1e-3)
