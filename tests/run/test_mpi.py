"""Real jobs under mpiexec. Their scripts are in scripts.py."""

import json
import os
import signal

import numpy as np
import pytest

import fastcal
from fastcal.run.reader import StoredRun
from tests.run import scripts
from tests.run.launch import finished, needs_mpi, reports, result_in, run, script, started, wait_for
from tests.run.scripts import BOX, EVALUATIONS, METHODS, bowl

pytestmark = needs_mpi


@pytest.fixture(scope="module", params=[2, 3])
def job(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    return folder, reports("all_of", folder, ranks=request.param)


@pytest.mark.parametrize("name", METHODS)
def test_all_ranks_work_on_one_budget_and_return_the_best_point_of_any(job, name):
    folder, ranks = job
    results, seen = ([rank["each_method"][name][key] for rank in ranks] for key in ("result", "seen"))
    assert results == [result_in(folder / name)] * len(ranks)
    result = results[0]
    assert sum(map(len, seen)) == result["evaluations"] == EVALUATIONS
    assert (
        result["value"] == bowl(np.array(result["x"])) == min(bowl(np.array(x)) for own in seen for x in own)
    )
    assert result["value"] < 1
    assert len({tuple(own[0]) for own in seen}) == result["ranks"] == len(ranks)
    assert result["islands"] == {"cmaes": 1, "cmaes groups": 2}.get(name, len(ranks))
    assert set(StoredRun(folder / name).history.island) == set(range(result["islands"]))


@pytest.mark.parametrize("name", ["ess synchronous", "de synchronous", "de shuffle", "ess independent"])
def test_points_pass_between_ranks_unless_they_are_independent(job, name):
    assert StoredRun(job[0] / name).events.empty == ("independent" in name)


def test_every_way_to_end_ends_all_ranks(job):
    first, *others = (rank["each_ending"] for rank in job[1])
    assert others == [first] * len(others)
    for reason in ("target", "max_time", "converged", "max_evals", "all_fixed"):
        assert first[reason]["stop_reason"] == reason
    assert first["target"]["value"] <= 1e-8
    assert first["max_evals"]["evaluations"] == first["all_fixed"]["evaluations"] == 1
    assert first["noisy"]["value"] == pytest.approx(bowl(np.array(first["noisy"]["x"])), abs=0.01)


def test_ranks_that_share_an_island_repeat_its_serial_run(job):
    serial = fastcal.minimize(bowl, *BOX, method="de", max_evals=500, seed=0)
    assert job[1][0]["each_ending"]["shared"]["x"] == serial.x.tolist()


def test_all_ranks_are_told_of_an_error_and_can_go_on(job):
    for number, rank in enumerate(job[1]):
        said = rank["each_refusal"]
        assert "already holds a run" in said["used"]
        assert "Ranks 0 and 1 differ in the bounds" in said["bounds"]
        assert "Ranks 0 and 1 differ in the budget" in said["budget"]
        assert "All 10 evaluations failed" in said["nan"]
        for name in ("raised", "job"):
            assert said[name].startswith("SolveError: On rank 1: " * (number != 1) + "ZeroDivisionError")


def test_independent_jobs_are_spread_and_a_search_within_one_stays_on_its_rank(job):
    first, *others = (rank["jobs"] for rank in job[1])
    assert others == [first] * len(others)
    assert sorted(each for share in first["spread"] for each in share) == [
        [k + 1, k % len(job[1]), k + 1] for k in range(5)
    ]


def test_two_ranks_of_two_threads_keep_the_tolerances_of_a_pickled_problem(tmp_path):
    first, second = reports("compiled", tmp_path, ranks=2)
    assert first == second
    assert first["threads"] == 2
    loose, tight = (fastcal.load("oscillator", threads=1, **options) for options in (scripts.LOOSE, {}))
    for result in first["results"].values():
        assert result["evaluations"] == 200
        assert result["value"] == loose.objective(result["x"]) != tight.objective(result["x"])


def test_the_command_compiles_once_prints_once_and_resumes_on_other_ranks(tmp_path):
    compiler, out = tmp_path / "cc", tmp_path / "run"
    compiler.write_text(
        f'#!/bin/sh\necho "$PMI_RANK" >>"$0.log"\nexec {os.environ.get("CC", "cc")} "$@" -O0\n'
    )
    compiler.chmod(0o755)
    cold = {"CC": str(compiler), "FASTCAL_CACHE_DIR": str(tmp_path / "cache")}
    words = "-m", "fastcal", "fit", "oscillator", "--max-evals", 100, "--json", "--out", out
    first = run(*words, ranks=2, **cold)
    assert (first.returncode, json.loads(first.stdout)) == (0, result_in(out))
    assert first.stderr.splitlines() == [f"fastcal: warning: {each}" for each in result_in(out)["warnings"]]
    assert len(set(compiler.with_suffix(".log").read_text().split())) == 1

    refused = run(*words, ranks=2, **cold)
    assert (refused.returncode, refused.stdout, refused.stderr.count("already holds a run")) == (2, "", 1)

    second = json.loads(
        run("-m", "fastcal", "resume", out, "--max-evals", 250, "--json", ranks=3, **cold).stdout
    )
    assert (second["evaluations"], second["islands"]) == (250, 3)
    third = fastcal.resume(out, max_evals=300, threads=1)
    assert (third.evaluations, third.islands, third.ranks) == (300, 3, 1)
    assert third.value <= second["value"] <= json.loads(first.stdout)["value"]


def test_a_command_that_cannot_use_ranks_runs_on_the_first(tmp_path):
    job = run("-m", "fastcal", "simulate", "oscillator", "--out", tmp_path / "table.tsv", ranks=2)
    assert (job.returncode, job.stderr, os.listdir(tmp_path)) == (0, "", ["table.tsv"])


def test_all_ranks_end_with_the_status_of_a_command_that_runs_on_the_first():
    script = "import os; from fastcal.cli import main; os.write(1, b'%d' % main(['check', 'missing.yaml']))"
    assert run("-c", script, ranks=2).stdout == "22"


def test_no_message_is_left_with_50_000_variables(tmp_path):
    for rank in reports("many_variables", tmp_path, ranks=2):
        assert rank["undelivered"] == 0
        for value, recomputed, evaluations in rank["found"]:
            assert (value, evaluations) == (pytest.approx(recomputed), 200)
    assert not StoredRun(tmp_path / "ess").events.empty


@pytest.mark.parametrize(
    ("number", "to"), [(signal.SIGINT, "launcher"), (signal.SIGTERM, "launcher"), (signal.SIGTERM, "rank")]
)
def test_a_signal_ends_all_ranks_with_a_checkpoint(tmp_path, number, to):
    with started(*script("endless", tmp_path), ranks=2) as job:
        wait_for(lambda: result_in(tmp_path / "run")["value"] is not None, job)
        os.kill(job.pid if to == "launcher" else int((tmp_path / "process-1").read_text()), number)
        finished(job)
    returned = json.loads((tmp_path / "rank-1.json").read_text())
    assert returned["stop_reason"] == "interrupted"
    assert returned["value"] == StoredRun(tmp_path / "run").checkpoint["result"].value


@pytest.mark.parametrize(
    "how",
    [
        "in a search",
        "killed",
        "beside a hung rank",
        "before a search",
        "after starting MPI",
        "after a search",
    ],
)
def test_a_failure_on_one_rank_ends_the_job_and_shows_its_cause(tmp_path, how):
    job = run(*script("fails", tmp_path, how), ranks=2)
    assert job.returncode
    assert ("signal 9" if how == "killed" else "ValueError: the model is broken") in job.stdout + job.stderr


def test_a_rank_that_waits_in_vain_for_the_others_says_so(tmp_path):
    with started(*script("alone", tmp_path), ranks=2) as job:
        assert "rank 0 is waiting for the others" in job.stderr.readline()
        job.terminate()
        finished(job)


def test_a_launcher_of_another_mpi_is_refused_before_anything_is_written(tmp_path):
    words = "-m", "fastcal", "fit", "oscillator", "--out", tmp_path / "run"
    job = run(*words, OMPI_COMM_WORLD_SIZE="4", OMPI_COMM_WORLD_RANK="0")
    assert job.returncode == 2
    assert "launcher started 4 ranks, but MPI's communicator has 1" in " ".join(job.stderr.split())
    assert not os.listdir(tmp_path)


def test_a_child_of_a_rank_searches_alone_after_a_joint_search(job):
    for number, rank in enumerate(job[1]):
        assert rank["children"] == pytest.approx([number + 1, 1])


def test_a_child_of_a_rank_searches_alone_before_a_joint_search(tmp_path):
    for number, found in enumerate(reports("children_first", tmp_path, ranks=2)):
        assert np.array(found) == pytest.approx(np.array([[number + 1, 1], [number + 1, 1], [5, 2]]))
