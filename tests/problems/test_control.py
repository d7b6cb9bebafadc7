"""Control of x' = u from x = 1, whose optima are known, and of the fishing problem."""

import itertools
import math

import numpy as np
import pytest

import fastcal
from benchmarks import optimal_control
from fastcal.problems.blackbox import doubts_about

MODEL = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>
<listOfParameters><parameter id="x" value="1" constant="false"/>
<parameter id="u" value="0" constant="true"/><parameter id="v" value="0" constant="true"/></listOfParameters>
<listOfRules><rateRule variable="x"><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><plus/><ci>u</ci><ci>v</ci></apply></math></rateRule></listOfRules></model></sbml>"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "model.xml").write_text(MODEL)

    def load(controls=None, times=(0, 0.25, 0.5, 1), **options):
        return fastcal.load_control(
            tmp_path / "model.xml", controls or {"u": (-2, 2)}, times, threads=1, **options
        )

    return load


def test_the_regulator_comes_near_its_riccati_cost(load):
    result = fastcal.fit(load(times=np.linspace(0, 1, 9), integral="x^2 + u^2"), max_evals=3000, seed=0)
    assert math.tanh(1) < result.value < math.tanh(1) + 1e-3


def test_an_end_equality_is_met_with_the_least_effort(load):
    problem = load(integral="u^2", end_constraints="x == 0")
    result = fastcal.fit(problem, max_evals=3000, seed=0)
    assert (result.value, result.violation) == pytest.approx((1, 0), abs=1e-5)
    assert problem.schedule(result.x).to_numpy() == pytest.approx(
        np.array([[0, 0.25, -1], [0.25, 0.5, -1], [0.5, 1, -1]]), abs=2e-3
    )
    assert problem.simulate(result.x, [0.1, 0.7])["x"].tolist() == pytest.approx([0.9, 0.3], abs=1e-3)


def test_a_path_constraint_holds_between_the_bounds_of_an_interval(load):
    # The line from 1 may touch the parabola 1.25 + t^2, at t = 1/2, which takes the slope 1.
    problem = load(
        times=[0, 1], integral="u^2 - 6 * u", path_constraints=["x <= 1.25 + time^2"], path_checks=4
    )
    assert fastcal.fit(problem, max_evals=500, seed=0).x == pytest.approx([1], abs=1e-6)


def test_whole_and_real_controls_together_match_an_enumeration(load):
    problem = load(
        {"u": (-2, 2), "v": (-0.1, 0.1)},
        [0, 1, 3],
        integers="u",
        integral="u^2 + v^2",
        terminal="9 * (x + 3.4)^2",
    )

    def least_cost(first, second):
        gap = 4.4 + first + 2 * second
        v = np.clip(-9 * gap / 28, -0.1, 0.1)
        return first**2 + 2 * second**2 + 3 * v**2 + 9 * (gap + 3 * v) ** 2

    expected = min(itertools.starmap(least_cost, itertools.product(range(-2, 3), repeat=2)))
    assert fastcal.fit(problem, max_evals=2000, seed=0).value == pytest.approx(expected, rel=1e-6)


def test_an_unreachable_end_is_no_success(load):
    result = fastcal.fit(load(integral="u^2", end_constraints="x >= 5"), max_evals=500, seed=0)
    assert (result.success, result.violation) == (False, pytest.approx(2, abs=1e-2))


def test_fishing_with_a_binary_control():
    result = fastcal.fit(optimal_control.fishing(threads=1), target=1.36, max_evals=50_000, seed=0)
    assert set(result.x) == {0, 1}
    assert 1.3447 < result.value <= 1.36
    assert result.value == pytest.approx(optimal_control.independent_cost(result.x), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"controls": {"uu": (0, 1)}}, "has no 'uu'"),
        ({"controls": {"x": (0, 1)}}, "itself changes 'x'"),
        ({"controls": {"u": (0, np.inf)}}, "finite"),
        ({"integers": ["v"]}, "not among the controls"),
        ({"times": [0, 2, 1]}, "increasing"),
        ({"integral": None}, "needs a cost"),
        ({"terminal": "y^2"}, "has no 'y'"),
        ({"path_constraints": "x == 1"}, "must be inequalities"),
        ({"end_constraints": "x + 1"}, "one comparison"),
    ],
)
def test_bad_input(load, options, words):
    with pytest.raises(fastcal.InputError, match=words):
        load(**{"integral": "u^2"} | options)


# B = u k t exp(-k t) peaks at u / e, and is long gone at the first check.
PULSE = "A' = -k * A; B' = u * k * A - k * B; A = {unit}; B = 0; k = 50; u = 0"


@pytest.mark.parametrize(("unit", "integrator"), [(1, "lanes"), (1e-15, "lanes"), (1, "cvodes")])
def test_a_path_constraint_holds_between_its_checks(unit, integrator):
    # B also starts on its lower bound, and decays to it.
    limits, model = [f"B <= {unit}", "B >= 0"], PULSE.format(unit=unit)
    problem = fastcal.load_control(
        model,
        {"u": (0, 25)},
        [0, 5],
        integral="-B",
        path_constraints=limits,
        integrator=integrator,
        threads=1,
    )
    result = fastcal.fit(problem, max_evals=400, seed=0)
    assert (result.success, result.x[0]) == (True, pytest.approx(math.e, rel=1e-4))


@pytest.mark.parametrize(("limit", "violation"), [("B <= 1", 5 / math.e - 1), ("A <= 0.75", 0.25)])
def test_the_violation_is_the_largest_on_the_path_with_its_start(limit, violation):
    options = {"integral": "-B", "path_constraints": limit, "threads": 1}
    result = fastcal.fit(fastcal.load_control(PULSE.format(unit=1), {"u": (5, 5)}, [0, 5], **options))
    assert (result.success, result.violation) == (False, pytest.approx(violation, rel=1e-6))


@pytest.mark.parametrize(("end", "slope"), [(0, -1), (3, 2)])
def test_an_end_equality_does_not_depend_on_the_units(end, slope):
    model, goal = "x' = 1e-9 * u; x = 1e-9; u = 0", f"x == {end}e-9"
    problem = fastcal.load_control(model, {"u": (-3, 3)}, [0, 1], integral="u^2", end_constraints=goal)
    assert fastcal.fit(problem, max_evals=300, seed=0).x == pytest.approx([slope], abs=1e-5)


def test_a_schedule_that_the_solver_gets_wrong_is_doubted():
    # The tumour falls to exp(-u) and grows back, to exactly exp(45 - u).
    model = "x' = piecewise(-u, time < 1, 45) * x; x = 1; u = 0"
    problem = fastcal.load_control(model, {"u": (1, 45)}, [0, 2], terminal="x", atol=1e-12, threads=1)
    with pytest.warns(fastcal.FastcalWarning, match="tighter"):
        fastcal.fit(problem, max_evals=60, seed=0)
    assert doubts_about(problem, np.array([1.0])) == []


def test_a_path_constraint_holds_until_a_control_jumps(load):
    problem = load({"u": (0, 5)}, [0, 1, 2], terminal="-x", path_constraints="(x - 1) * u <= 1")
    result = fastcal.fit(problem, max_evals=600, seed=0)
    assert result.x == pytest.approx([1, (math.sqrt(5) - 1) / 2], abs=1e-4)


def test_a_path_constraint_holds_until_its_formula_jumps(load):
    limit = "x <= piecewise(1.33, time < 0.33, 9)"
    result = fastcal.fit(load(times=[0, 1], terminal="-x", path_constraints=limit), max_evals=600, seed=0)
    assert result.x == pytest.approx([1], abs=1e-3)


def test_a_path_constraint_holds_through_the_events_of_the_model():
    model = "x' = -x; x = 0; u = 0; at time > 0.33: x = x + u; at time > 0.35: x = 0"
    problem = fastcal.load_control(model, {"u": (0, 5)}, [0, 1], integral="-x", path_constraints="x <= 1")
    assert fastcal.fit(problem, max_evals=300, seed=0).x == pytest.approx([1], abs=1e-6)
