import csv
import shutil

import numpy as np
import pandas as pd
import pytest
import roadrunner
from petab import v1, v2

import fastcal
from benchmarks.exports import lint_faults, trajectory_error
from tests.analysis.conftest import BOUNDS, EXAMPLE
from tests.formats.petab import problems
from tests.formats.sbml import writing as sbml

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def exported(problem, folder):
    """At a point that no file holds. Returns the analysis, once the export gives its likelihood."""
    x = problem.lower + np.linspace(0.4, 0.6, len(problem.lower)) * (problem.upper - problem.lower)
    analysis = fastcal.analyze(problem, x, max_time=0)
    again = fastcal.load(analysis.export(folder) / "problem.yaml", threads=1)
    assert again.objective(again.nominal) == pytest.approx(problem.objective(x), rel=1e-7)
    assert again.lower.tolist() == problem.lower.tolist()
    return analysis


def test_the_sbml_gives_the_fit_in_roadrunner_and_the_petab_passes_petablint(chain, chain_analysis, tmp_path):
    folder = chain_analysis.export(tmp_path / "new" / "export")
    fitted = chain_analysis.predictions.query("observable == 'B'")
    runner = roadrunner.RoadRunner(str(folder / "model.xml"))
    theirs = runner.simulate(times=fitted["time"].tolist(), selections=["[B]"])
    np.testing.assert_allclose(np.ravel(theirs), fitted["simulation"], atol=1e-4)
    assert lint_faults(folder / "problem.yaml") == ""

    problem = v1.Problem.from_yaml(folder / "problem.yaml")
    simulations = problem.measurement_df.rename(columns={"measurement": "simulation"})
    simulations["simulation"] = chain.simulate(chain_analysis.x)["simulation"]
    theirs = v1.calculate_llh(
        problem.measurement_df, simulations, problem.observable_df, problem.parameter_df
    )
    assert -theirs == pytest.approx(chain_analysis.nllh)
    table = pd.read_csv(folder / "estimates.csv", index_col="parameter")
    for column in ("estimate", "lower", "upper", "standard_error", "bootstrap_lower"):
        np.testing.assert_allclose(table[column], chain_analysis.estimates[column])


def test_all_that_a_plain_table_can_estimate_and_set_becomes_petab(tmp_path):
    model = sbml.write(
        tmp_path,
        sbml.compartment("c", 2),
        sbml.species("A", initialAmount=4),
        sbml.species("B", initialAmount=1, hasOnlySubstanceUnits=True),
        sbml.parameter("dose", 1),
        sbml.parameter("k", 5),
        sbml.initial("k", "2 * dose"),
        sbml.reaction("r", "k * q * A", sbml.reference("A"), sbml.reference("B"), local={"q": 1}),
        sbml.reaction("s", "q * B - dose", sbml.reference("B"), local={"q": 0.3}),
    )
    table = pd.DataFrame(
        {
            "condition": ["=1+1", "=1+1", "10 µM", "10 µM", "10 µm", "plain"],
            "dose": [0.5, None, 10, None, None, None],
            "k": [None, None, 0.2, None, None, None],
            "A(0)": [None, None, "A_high", None, 3, None],
            "time": [1, 2, 1, 2, 1, 1],
            "[B]": [1.0, 2, 3, 4, None, 2],
            "[B]_sd": [0.1, 0.2, 0.3, 0.4, None, 0.2],
            "-gain * max(A, dose)^1.5 / (1 + B)": [-1, -2, -3, -1, -1, -2],
        }
    )
    estimate = dict.fromkeys(["B", "c", "r.q", "gain", "A_high"], (0.1, 3))
    problem = fastcal.load(model, data=table, estimate=estimate, threads=1)
    analysis = exported(problem, folder := tmp_path / "export")
    assert not v1.lint_problem(v1.Problem.from_yaml(folder / "problem.yaml"))
    assert trajectory_error(problem, analysis.x, folder) < 1e-6
    for file in folder.glob("*.?sv"):
        rows = csv.reader(file.read_text().splitlines(), delimiter="," if file.suffix == ".csv" else "\t")
        for cell in (cell for row in rows for cell in row if cell.startswith(("=", "+", "-", "@"))):
            assert np.isfinite(float(cell))


def test_an_untidy_petab_problem_with_pre_equilibration_is_written_strictly(tmp_path):
    path = problems.write(
        tmp_path,
        parameter="Parameter ID|parameterScale|lowerBound|upperBound|estimate|objectivePriorType|"
        "objectivePriorParameters / k|Log10|0,01|10|TRUE|LOGNORMAL|0;1,5",
        observable="observableId|observableFormula|noiseFormula / y|-x + twice|0,5",
        condition="conditionId|S / at rest|0,5 / +dose|2",
        measurement="observableId|preequilibrationConditionId|simulationConditionId|time|measurement / "
        "y|at rest|+dose|1|1,5 / y|NA|+dose|2|-1,5",
    )
    problem = fastcal.load(path, threads=1)
    analysis = exported(problem, folder := tmp_path / "export")
    assert not v1.lint_problem(v1.Problem.from_yaml(folder / "problem.yaml"))
    k = analysis.parameters["k"]
    for name, start in (("dose_after_at_rest", 0.5 / k), ("dose", 2)):
        runner = roadrunner.RoadRunner(str(folder / "conditions" / f"{name}.xml"))
        theirs = runner.simulate(0, 1, 2, ["x"])[-1, 0]
        assert theirs == pytest.approx(2 / k + (start - 2 / k) * np.exp(-k), rel=1e-4)


def test_version_2_keeps_its_mapping_and_names_the_conditions_without_a_file(tmp_path):
    path = problems.write(
        tmp_path,
        version=2,
        model=(
            sbml.compartment("c", 1),
            sbml.species("x", initialAmount=2),
            sbml.parameter("s", 0),
            sbml.reaction("r", "k * x - s", sbml.reference("x"), local={"k": 1}),
        ),
        mapping="petabEntityId|modelEntityId / rate|r.k",
        parameter="parameterId|lowerBound|upperBound|nominalValue|estimate / rate|0.01|10|0.5|1 / s|||0.25|0",
        condition="conditionId|targetId|targetValue / pulse|x|x + 1",
        experiment="experimentId|time|conditionId / e|0| / e|0.5|pulse",
        measurement="+y|e|1|2",
    )
    with pytest.warns(UserWarning, match="1 of the conditions, such as 'e', get no SBML file"):
        analysis = exported(fastcal.load(path, threads=1), folder := tmp_path / "export")
    flux = roadrunner.RoadRunner(str(folder / "model.xml"))["r"]
    assert flux == pytest.approx(2 * analysis.parameters["rate"] - 0.25, rel=1e-12)
    assert len(v2.Problem.from_yaml(folder / "problem.yaml").experiments) == 1


def test_an_export_replaces_nothing_and_has_the_model_that_was_loaded(tmp_path, chain_result):
    folder = shutil.copytree(EXAMPLE, tmp_path / "own")
    problem = fastcal.load(folder / "model.xml", data=folder / "data.csv", estimate=BOUNDS, threads=1)
    analysis = fastcal.analyze(problem, chain_result, max_time=0)
    for target in (folder, folder / "model.xml"):
        with pytest.raises(fastcal.InputError, match="left as it is"):
            analysis.export(target)
    assert (folder / "model.xml").read_bytes() == (EXAMPLE / "model.xml").read_bytes()
    (folder / "model.xml").write_text((EXAMPLE / "model.xml").read_text().replace('"10"', '"11"'))
    assert roadrunner.RoadRunner(str(analysis.export(tmp_path / "export") / "model.xml"))["A"] == 10


def test_the_export_of_a_petab_problem_needs_its_tables_unchanged(tmp_path):
    problem = fastcal.load(path := problems.write(tmp_path), threads=1)
    analysis = fastcal.analyze(problem, problem.nominal, max_time=0)
    path.write_text(path.read_text() + "\n")
    with pytest.raises(fastcal.InputError, match="has changed"):
        analysis.export(tmp_path / "export")
    assert not (tmp_path / "export").exists()
