"""Predictions of the chain A -> B ->, against its closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fastcal
from fastcal.cli import main
from fastcal.formats.scenario import read_scenario
from fastcal.formats.sources import read_model
from fastcal.problems.calibration import CalibrationProblem
from tests.analysis.conftest import BOUNDS, EXAMPLE
from tests.problems import studies

A0, K1, K2 = 10.0, 0.7, 0.2
POINT = {"k1": K1, "k2": K2}


def a_at(t, k1=K1, dose=A0):
    t = np.asarray(t, float)
    return np.where(t >= 0, dose * np.exp(-k1 * np.maximum(t, 0)), 0)


def b_at(t, k1=K1, k2=K2, dose=A0):
    t = np.maximum(t, 0)
    return dose * k1 / (k1 - k2) * (np.exp(-k2 * t) - np.exp(-k1 * t))


def load(table, estimate=BOUNDS, **options):
    return fastcal.load(
        EXAMPLE / "model.xml", data=pd.DataFrame(table), estimate=estimate, threads=1, **options
    )


def predicted(problem, *arguments, point=POINT, **keywords):
    values = dict.fromkeys(problem.parameter_ids, 0.1) | point
    return problem.predict(values, *arguments, **keywords)["simulation"].to_numpy()


def close(values):
    return pytest.approx(np.ravel(values), rel=1e-6, abs=1e-9)


def test_any_variable_at_any_time_in_the_order_asked(chain):
    times = [30, 1, np.inf, 1, 0]
    point = dict.fromkeys(chain.parameter_ids, 0.1) | POINT
    table = chain.predict(point, times, ["B", "A + 2 * B", "k1 / k2"])
    assert list(table.columns) == ["condition", "variable", "time", "simulation"]
    assert table["time"].tolist() == times * 3
    assert table["variable"].unique().tolist() == ["B", "A + 2 * B", "k1 / k2"]
    expected = [b_at(times), a_at(times) + 2 * b_at(times), np.full(5, K1 / K2)]
    assert table["simulation"].to_numpy() == pytest.approx(np.ravel(expected), rel=1e-6, abs=1e-6)


def test_by_default_the_observables_are_predicted_as_far_as_the_data_go(chain, chain_result):
    table, fitted = chain.predict(chain_result), chain.simulate(chain_result)
    both = fitted.merge(table, left_on=["observableId", "time"], right_on=["variable", "time"])
    assert len(both) == len(fitted) < len(table)
    assert both["simulation_y"].to_numpy() == close(both["simulation_x"])


def test_new_values_doses_and_inputs(chain):
    t = np.array([1.0, 3, 5, 9])
    assert predicted(chain, t, "B", set={"k2": 0, "A(0)": 4}) == close(b_at(t, k2=0, dose=4))
    assert predicted(chain, t, "B", set={"k1": "k1 / 2", "A": "3 * A"}) == close(b_at(t, K1 / 2, dose=3 * A0))
    # What is predicted at a dose's time does not have it yet.
    doses = {"add(A)": {3: 5, 4: "10 * k2"}}
    assert predicted(chain, t, "A", set=doses) == close(
        a_at(t) + a_at(t - 3, dose=5) * (t > 3) + a_at(t - 4, dose=2)
    )
    steps = {"input(k1)": {2: "k1 / 2", 4: 0, 8: "k1"}}
    assert predicted(chain, t, "A", set=steps) == close(A0 * np.exp(-K1 * np.array([1, 2.5, 3, 4])))
    ramp = {"input(k1, linear)": {0: 0, 10: 1}}
    assert predicted(chain, t, "A", set=ramp) == close(A0 * np.exp(-(t**2) / 20))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variables": "C"}, "'C' is not in the model"),
        ({"variables": "A (mM)"}, "Leave out 'mM'"),
        ({"variables": []}, "at least one"),
        ({"times": [-1]}, "before 'default' starts, at 0"),
        ({"times": [np.nan]}, "flat list"),
        ({"times": pd.to_timedelta([1], "h")}, "in the model's unit"),
        ({"times": np.arange(3e6)}, "at most 5,000,000"),
        ({"condition": "s1"}, "The conditions are 'default'"),
        ({"set": {"k11": 1}}, "Did you mean 'k1'"),
        ({"set": {"k1": {0: 1}}}, r'write "add\(k1\)" or "input\(k1\)"'),
        ({"set": {"k1": np.inf}}, "finite number"),
        ({"set": {"A": 1, "A(0)": 2}}, "sets it already"),
        ({"set": {"add(A)": [1, 2]}}, "by time"),
        ({"set": {"add(A)": {-1: 2}}}, "is before"),
        ({"set": {"add(A)": {1: "B"}}}, "reads a state"),
        ({"set": {"input(A)": {1: 2}}}, r"Use add\(A\)"),
        ({"set": [("k1", 1)]}, "values by name"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(chain, chain_result, keywords, message):
    with pytest.raises(fastcal.InputError, match=message):
        chain.predict(chain_result, **{"times": [1]} | keywords)


def test_a_value_without_effect_is_warned_of(chain, chain_result):
    with pytest.warns(fastcal.FastcalWarning, match="'k2' has no effect"):
        chain.predict(chain_result, [1], "A", set={"k2": 1})


def test_a_failed_prediction_raises(chain, chain_result):
    with pytest.raises(fastcal.SolveError, match="the prediction failed"):
        chain.predict(chain_result, [1e4], "A", set={"k1": -5})


def test_bands_are_student_s_where_the_model_is_linear():
    """With only A(0) unknown, this is a regression through the origin."""
    t, new = np.arange(1.0, 7), np.array([0.5, 8])
    regressor = a_at(t, 1, 1)
    values = A0 * regressor + 0.02 * np.random.default_rng(1).standard_normal(len(t))
    problem = load({"time": t, "A": values}, {"A": (1, 100)})
    table = fastcal.analyze(problem, fastcal.fit(problem, seed=0), bootstrap=600, max_time=None).predict(new)
    slope = regressor @ values / (regressor @ regressor)
    scale = stats.t.ppf(0.975, 5) * np.sqrt(np.sum((values - slope * regressor) ** 2) / 5)
    leverage = a_at(new, 1, 1) ** 2 / (regressor @ regressor)
    assert table["simulation"].to_numpy() == pytest.approx(slope * a_at(new, 1, 1), rel=1e-4)
    assert (table["upper"] - table["lower"]).to_numpy() == pytest.approx(2 * scale * leverage**0.5, rel=0.12)
    widths = (table["prediction_upper"] - table["prediction_lower"]).to_numpy()
    assert widths == pytest.approx(2 * scale * (1 + leverage) ** 0.5, rel=0.12)


def test_bands_are_nested_and_only_observables_have_noise(chain_analysis):
    table = chain_analysis.predict([1, 5, 60], ["B", "A + B"])
    observed, other = table[:3], table[3:]
    ends = observed[["prediction_lower", "lower", "simulation", "upper", "prediction_upper"]].to_numpy()
    assert (np.diff(ends) > 0).all()
    assert (table["lower"] > 0).all()
    assert other["prediction_lower"].isna().all()


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
@pytest.mark.parametrize("profiles", [True, False])
def test_a_band_is_wide_where_the_data_leave_a_parameter_open(profiles):
    t = np.arange(1.0, 9)
    problem = load({"time": t, "A": a_at(t) + 0.05 * np.random.default_rng(0).standard_normal(8)})
    analysis = fastcal.analyze(problem, fastcal.fit(problem, seed=0), profiles=profiles, bootstrap=40)
    a, b = analysis.predict([5], ["A", "B"]).itertuples()
    assert a.upper < 1.5 * a.lower
    assert b.lower < 1.1 * b_at(5, k2=10)
    assert b.upper > 0.95 * b_at(5, k2=0.01)


def test_bands_under_log_noise_stay_positive_far_below_the_data():
    t = np.arange(1.0, 13)
    problem = load(
        {"time": t, "A": a_at(t) * np.random.default_rng(0).lognormal(0, 0.1, 12)},
        {"k1": (0.1, 5)},
        noise="log",
    )
    analysis = fastcal.analyze(problem, fastcal.fit(problem, seed=0), bootstrap=40)
    near, far = (analysis.predict([time]).iloc[0] for time in (10, 100))
    for end in ("lower", "upper"):
        assert np.log(far[end] / A0) == pytest.approx(10 * np.log(near[end] / A0), rel=2e-3)
    assert 0 < far["prediction_lower"] < far["lower"]


def test_without_a_bootstrap_there_are_no_bands(chain, chain_result):
    analysis = fastcal.analyze(chain, chain_result, profiles=False, bootstrap=0)
    with pytest.warns(fastcal.FastcalWarning, match="no bands"):
        assert analysis.predict([1])["lower"].isna().all()


def test_the_plot_has_the_table_s_curve_and_replaces_only_a_plot(chain_analysis, tmp_path):
    figure, times = Figure(), np.linspace(0, 20, 21)
    table = chain_analysis.predict(times, "B", plot=figure)
    along, values = figure.axes[0].lines[0].get_data()
    assert len(along) > 100
    assert np.interp(times, along, values) == close(table["simulation"])
    for name in ("a.png", "a.png", "a.pdf", "a.pdf"):
        chain_analysis.predict([1], "A", plot=tmp_path / name)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "photo.png").write_bytes(b"mine")
    with pytest.raises(fastcal.InputError, match="no earlier plot"):
        chain_analysis.predict(times, plot=tmp_path / "photo.png")
    assert (tmp_path / "photo.png").read_bytes() == b"mine"


def test_the_command(chain, tmp_path, capsys):
    k1 = fastcal.fit(chain, seed=0, out=tmp_path / "run").parameters["k1"]
    words = ["predict", str(tmp_path / "run"), "--bootstrap", "40", "--end", "4", "--points", "3"]
    words += ["--variables", "A,max(A, 1)", "--set", "A=0", "--set", "add(A)=0:8, 3:min(2, 3)"]
    assert main([*words, "--json", "--out", str(tmp_path / "table.csv")]) == 0
    table = pd.DataFrame(json.loads(capsys.readouterr().out))
    expected = np.array([0, a_at(2, k1, 8), a_at(4, k1, 8) + a_at(1, k1, 2)])
    assert table["simulation"].to_numpy() == pytest.approx([*expected, *np.maximum(expected, 1)], rel=1e-4)
    assert pd.read_csv(tmp_path / "table.csv")["upper"].to_numpy() == close(table["upper"])
    for slip, message in (("A", "--set takes a name"), ("add(B)=1:2,1:3", "time twice"), ("A=1", "twice")):
        assert main([*words, "--set", slip]) == 2
        assert message in capsys.readouterr().err


def test_a_condition_keeps_what_is_not_replaced():
    rows = [
        {"condition": name, "time": t, "add(A)": dose * (t in (0, 4)), "A(0)": 0, "k2": k2, "B": 1 + t}
        for name, dose, k2 in (("low", 2, 0.1), ("high", 6, 0.3))
        for t in (0, 2, 4, 6)
    ]
    problem, t = load(rows, {"k1": (0.01, 10)}, per_condition=["k1"]), np.array([3.0, 9])
    point = {"k1[low]": 0.5, "k1[high]": 2}

    def high(changes):
        return predicted(problem, t, "B", changes, "high", point=point)

    assert high(None) == close(b_at(t, 2, 0.3, 6) + b_at(t - 4, 2, 0.3, 6))
    assert high({"add(A)": {1: 5}}) == close(b_at(t - 1, 2, 0.3, 5))
    assert high({"add(2 * A)": 5, "k1": "k1 / 2"}) == close(b_at(t, 1, 0.3, 2.5))
    assert high({"add(A)": {}, "A": 1, "k1[high]": 3, "k2": "2 * k2"}) == close(b_at(t, 3, 0.6, 1))
    both = predicted(problem, t, "B", {"add(A)": 1}, ["high", "low"], point=point)
    assert both == close([b_at(t, 2, 0.3, 1), b_at(t, 0.5, 0.1, 1)])


def test_a_first_dose_on_top_of_an_initial_amount_is_warned_of(chain):
    with pytest.warns(fastcal.FastcalWarning, match=r"also set A\(0\) to 0"):
        assert predicted(chain, [1], "A", {"add(A)": {0: 5}}) == close(a_at(1, dose=A0 + 5))


def test_a_value_relative_to_a_time_follows_the_new_experiment(chain):
    t = np.array([1.0, 5])
    assert predicted(chain, t, "B / B(2)", {"k2": 1}) == close(b_at(t, k2=1) / b_at(2, k2=1))


FEED = "-> A; u; A -> ; k * A; u = 1; k = 1; A = 0"


def test_a_constant_is_set_before_the_pre_equilibration_and_a_stimulus_after_it():
    table = pd.DataFrame({"time": [0, 1, 2], "u": 4, "A": [2, 4, 6]})
    problem = fastcal.load(FEED, data=table, estimate={"k": (0.1, 10)}, preequilibrate={"u": 1}, threads=1)
    t = np.array([0, 1, np.inf])
    assert predicted(problem, t, set={"u": 3, "k": "4 * k"}, point={"k": 0.5}) == close(1.5 - np.exp(-2 * t))
    baseline = problem.predict({"k": 0.5, "sd_A": 1}, [-5, 0], "u")
    assert baseline[["time", "simulation"]].to_numpy().tolist() == [[-5, 1], [0, 4]]


def test_petab_s_periods_are_changed_likewise():
    times, periods = [1.0], [{-np.inf: {"u": 1}, 0: {"u": 4}, 5: {"u": 0}}]
    study = studies.study(read_model(FEED), {"k": 0.5}, times, "A", periods=periods)
    problem, t = CalibrationProblem(study, None, read_scenario), np.array([0, 1, 7])

    def found(changes):
        return problem.predict({"k": 0.5}, t, set=changes)["simulation"].to_numpy()

    rise = 8 - 6 * np.exp(-np.array([0, 1, 5]) / 2)
    assert found(None) == close(rise * [1, 1, np.exp(-1)])
    assert found({"add(A)": {5: 3}}) == close((rise + np.array([0, 0, 3])) * [1, 1, np.exp(-1)])
    assert found({"u": 3, "k": 2}) == close(1.5 - np.exp(-2 * t))

    dosed = studies.study(read_model(FEED), {"k": 0.5}, times, "A", periods=[{0: {"u": 4}, 5: {"A": 1}}])
    with pytest.warns(fastcal.FastcalWarning, match="own changes of A are kept"):
        CalibrationProblem(dosed, None, read_scenario).predict({"k": 0.5}, t, set={"add(A)": {}})


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
def test_a_band_takes_in_two_open_directions_at_once():
    t = np.arange(1.0, 9)
    table = {"time": t, "A": a_at(t) + 0.05 * np.random.default_rng(0).standard_normal(8)}
    problem = load(table, BOUNDS | {"B": (1, 100)})
    analysis = fastcal.analyze(problem, fastcal.fit(problem, seed=0), bootstrap=40)
    lower, upper = analysis.predict([0], "B / k2").loc[0, ["lower", "upper"]]
    assert lower <= 0.101
    assert upper >= 9900


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
def test_a_band_takes_in_a_twin_optimum():
    """With A(0) unknown, B alone cannot tell k1 from k2. A can."""
    t = np.arange(1.0, 16)
    problem = load(
        {"time": t, "B": b_at(t) + 0.03 * np.random.default_rng(0).standard_normal(15)},
        BOUNDS | {"A": (1, 100)},
    )
    table = fastcal.analyze(problem, fastcal.fit(problem, seed=0), bootstrap=40).predict([0, 3], ["A", "B"])
    assert table.loc[0, ["lower", "upper"]].tolist() == pytest.approx([A0, A0 * K1 / K2], rel=0.08)
    assert table.loc[3, "upper"] < 1.05 * table.loc[3, "lower"]
