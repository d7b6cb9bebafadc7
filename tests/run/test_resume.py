import errno
import json
import os
import pickle
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import fastcal
from fastcal.cli import main
from fastcal.formats.examples import resolve_source
from fastcal.run import folder as run_folder
from fastcal.run.folder import RunFolder
from fastcal.run.reader import StoredRun
from fastcal.run.result import to_record
from tests.problems.test_command import describe
from tests.run.launch import needs_mpi, result_in, script, started, wait_for
from tests.run.scripts import BOX, bowl, slow_bowl
from tests.search.toys import rastrigin

SAMPLE = Path(__file__).with_name("folder-format-1")
METHODS = [
    *("auto", "ess", "sacess", "de", "deep", "sres", "cmaes", "multistart"),
    *(
        pytest.param(fastcal.Islands(method, count=3, cooperation=rule, interval=2), id=f"{method} {rule}")
        for method, rule in [
            ("ess", "synchronous"),
            ("ess", "asynchronous"),
            ("de", "shuffle"),
            ("sres", "auto"),
        ]
    ),
]


def timeless(result):
    record = json.loads(json.dumps(to_record(result)))
    del record["seconds"], record["history"]["seconds"]
    return record


def interrupted_after(count, problem):
    values = problem.values

    def counted(points):
        if sum(map(len, problem.batches)) >= count:
            raise KeyboardInterrupt
        return values(points)

    problem.values = counted
    return problem


def minimize(out, fun=bowl, box=BOX, **options):
    return fastcal.minimize(
        fun, *box, **{"method": "de", "max_evals": 100, "out": out, "resume": True} | options
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_is_stopped_and_resumed_ends_as_an_unbroken_one(tmp_path, method):
    options = {"method": method, "seed": 0, "out": tmp_path, "resume": True}
    assert fastcal.fit(rastrigin(), max_evals=333, **options).evaluations == 333
    assert (
        fastcal.fit(interrupted_after(400, rastrigin()), max_evals=2500, **options).stop_reason
        == "interrupted"
    )
    resumed = fastcal.fit(rastrigin(), **options)
    assert timeless(resumed) == timeless(fastcal.fit(rastrigin(), method, max_evals=2500, seed=0))


def test_a_noisy_run_resumes_as_an_unbroken_one(tmp_path):
    def noisy(stop_after):
        calls = iter(range(10**6))

        def fun(x, rng):
            if next(calls) == stop_after:
                raise KeyboardInterrupt
            return bowl(x) + rng.normal()

        return fun

    options = {"method": "auto", "noisy": True, "max_evals": 900, "seed": 0}
    minimize(tmp_path / "a", noisy(400), **options)
    resumed, unbroken = (minimize(tmp_path / name, noisy(None), **options) for name in "ab")
    assert timeless(resumed) == timeless(unbroken)


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=needs_mpi)])
def test_a_kill_loses_no_value_that_was_shown(tmp_path, ranks):
    out = tmp_path / "run"
    with started(*script("endless", tmp_path), ranks=ranks) as job:
        wait_for((out / "checkpoint-previous.npz").exists, job)
        shown = [next(line for line in job.stdout if line[0].isdigit())]
        os.kill(int((tmp_path / "process-0").read_text()), signal.SIGKILL)
        shown += job.stdout.readlines()
    kept = result_in(out)
    assert kept["value"] <= min(float(line) for line in shown if line[0].isdigit())
    options = {"max_evals": kept["evaluations"] + 300, "seed": 0}
    resumed = minimize(out, **options)
    assert (resumed.evaluations, resumed.value <= kept["value"]) == (options["max_evals"], True)
    if ranks is None:
        assert timeless(resumed) == timeless(minimize(tmp_path / "unbroken", **options))


def test_a_time_limit_counts_the_whole_run(tmp_path):
    first = minimize(tmp_path, slow_bowl, max_evals=None, max_time=0.2)
    assert minimize(tmp_path, slow_bowl, max_evals=None).evaluations == first.evaluations
    second = minimize(tmp_path, slow_bowl, max_evals=None, max_time=first.seconds + 0.05)
    # An evaluation takes 2 ms or more.
    assert 0 <= second.evaluations - first.evaluations <= 26
    assert second.seconds > first.seconds
    with pytest.warns(RuntimeWarning, match="reached its max_time already"):
        minimize(tmp_path, slow_bowl, max_evals=None, max_time=0.1)


@pytest.mark.parametrize("damaged", ["checkpoint.npz", "checkpoint*.npz", "result.json"])
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data.replace(b"1", b"\0", 9)]
)
def test_a_torn_file_gives_way_to_the_last_good_one(tmp_path, damaged, damage):
    for count in (100, 200):
        minimize(tmp_path / "a", max_evals=count, seed=0)
    for file in (tmp_path / "a").glob(damaged):
        file.write_bytes(damage(file.read_bytes()))
    with pytest.warns(RuntimeWarning, match=r"(npz|json) is damaged"):
        resumed = minimize(tmp_path / "a", max_evals=300)
    assert timeless(resumed) == timeless(minimize(tmp_path / "b", max_evals=300, seed=0))


def test_a_full_disk_leaves_the_last_good_files_and_the_result(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def filling(x):
        if len(StoredRun(tmp_path).settings.sittings) > 1:
            monkeypatch.setattr(run_folder.os, "fsync", full)
        return bowl(x)

    minimize(tmp_path, seed=0)
    files, checkpoint = set(os.listdir(tmp_path)), (tmp_path / "checkpoint.npz").read_bytes()
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        assert minimize(tmp_path, filling, max_evals=150).evaluations == 150
    assert "The final result is not saved there: it holds an earlier state" in str(caught[-1].message)
    assert (set(os.listdir(tmp_path)), (tmp_path / "checkpoint.npz").read_bytes()) == (files, checkpoint)
    with pytest.raises(OSError, match="No space left"):
        minimize(tmp_path, max_evals=200)
    monkeypatch.undo()
    assert minimize(tmp_path, max_evals=200).evaluations == 200


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"box": ([-3] * 3, [5] * 3)}, "the bounds"),
        ({"fun": lambda x: bowl(x) + 1}, "the objective"),
        ({"method": fastcal.DifferentialEvolution(members=30)}, "the method"),
        ({"fun": lambda x: max(bowl(x), 2 * bowl(x) - 5)}, "the objective"),
        ({"equality_tolerance": 0.1}, "the equality_tolerance"),
        ({"seed": 1}, "the seed"),
        ({"integrality": [1, 0, 0]}, "the integrality"),
    ],
)
def test_a_change_is_refused_by_name_and_touches_nothing(tmp_path, change, named):
    minimize(tmp_path, seed=0)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(fastcal.InputError, match=named):
        minimize(tmp_path, max_evals=200, **change)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def at_least(bound):
    return {"type": "ineq", "fun": lambda x: x[0] - bound}


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "loosened",
    [
        at_least(1.9999),
        NonlinearConstraint(lambda x: x[0], 1, np.inf),
        [at_least(2), at_least(0)],
        {"type": "ineq", "fun": lambda x: x[0] - 2 + max(0, 1 - abs(x[0] - 2))},
    ],
)
def test_a_loosened_constraint_is_refused(tmp_path, loosened, noisy):
    noise = np.random.default_rng(0)
    options = {"fun": lambda x: bowl(x) + noisy * noise.normal(), "noisy": noisy, "max_evals": 400, "seed": 0}
    first = minimize(tmp_path, constraints=at_least(2), **options)
    with pytest.raises(fastcal.InputError, match=r"changed since .* the constraints"):
        minimize(tmp_path, constraints=loosened, **options)
    assert minimize(tmp_path, constraints=at_least(2), **options).value == first.value


def test_a_seeded_noisy_function_that_has_changed_is_refused(tmp_path):
    minimize(tmp_path, lambda x, rng: bowl(x) + rng.normal(), noisy=True)
    with pytest.raises(fastcal.InputError, match="the objective"):
        minimize(tmp_path, lambda x, rng: bowl(x - 0.1) + rng.normal(), noisy=True)


def test_a_program_whose_data_have_changed_is_refused(tmp_path, capsys):
    path = describe(tmp_path, 'awk "BEGIN { print ($1 - $(cat centre))^2 }"')
    for centre, status in (("0.2", 0), ("0.2", 0), ("0.7", 2)):
        (tmp_path / "centre").write_text(centre)
        words = ["minimize", str(path), "--max-evals", "20", "--out", str(tmp_path / "run"), "--resume"]
        assert main(words) == status
    assert "the objective" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["run.json", "result.json"])
def test_a_newer_format_is_refused_by_name(tmp_path, name):
    minimize(tmp_path)
    file = tmp_path / name
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 2}))
    with pytest.raises(fastcal.InputError, match=f"{name} has format_version 2"):
        minimize(tmp_path, max_evals=200)


def test_a_run_that_is_still_going_is_not_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(run_folder, "LOCK_SECONDS", 0)
    minimize(tmp_path)
    going = RunFolder(tmp_path)
    going.lock()
    with pytest.raises(fastcal.InputError, match="still going"):
        minimize(tmp_path, max_evals=200)
    going.unlock()


def test_what_cannot_be_resumed_says_what_to_do(tmp_path):
    with pytest.raises(fastcal.InputError, match="holds no run"):
        fastcal.resume(tmp_path)
    minimize(tmp_path)
    with pytest.raises(fastcal.InputError, match="with resume=True"):
        fastcal.resume(tmp_path)


def test_a_problem_is_loaded_again_with_its_tolerances_even_if_moved_but_not_if_changed(tmp_path):
    shutil.copytree(resolve_source("oscillator").parent, tmp_path / "old")
    problem = fastcal.load(tmp_path / "old" / "problem.yaml", rtol=1e-4, threads=1)
    fastcal.fit(problem, "de", max_evals=50, seed=0, out=tmp_path / "old" / "run")
    new = (tmp_path / "old").rename(tmp_path / "new")
    unbroken = fastcal.fit(problem, "de", max_evals=150, seed=0)
    assert timeless(fastcal.resume(new / "run", max_evals=150, threads=2)) == timeless(unbroken)
    with (new / "measurements.tsv").open("a") as table:
        table.write("\n")
    with pytest.raises(fastcal.InputError, match=r"the content of \S*measurements\.tsv"):
        fastcal.resume(new / "run", max_evals=200)


def network(folder):
    (folder / "prior.sif").write_text("A 1 B\nB 1 C\nA -1 C\n")
    rows = "".join(
        f"1,{on},{t},{t},{0.1 + on * t / 12},{0.2 + on * t / 20}\n" for on in (0, 1) for t in (0, 5, 10)
    )
    (folder / "data.csv").write_text("TR:cells:CellLine,TR:A,DA:B,DA:C,DV:B,DV:C\n" + rows)
    return fastcal.load_network(
        folder / "prior.sif", folder / "data.csv", bounds={"tau": (0.1, 2)}, threads=1
    )


def control(_):
    model, limits = resolve_source("oscillator").with_name("model.xml"), {"S": (10, 40)}
    return fastcal.load_control(
        model, limits, np.linspace(0, 3, 4), terminal="R", end_constraints="X >= 1", threads=1
    )


@pytest.mark.parametrize("load", [network, control])
def test_networks_and_control_problems_resume_and_pickle(tmp_path, load):
    problem = load(tmp_path)
    fastcal.fit(problem, "sacess", max_evals=200, seed=0, out=tmp_path / "run")
    unbroken = fastcal.fit(pickle.loads(pickle.dumps(problem)), "sacess", max_evals=500, seed=0)
    assert timeless(fastcal.resume(tmp_path / "run", max_evals=500)) == timeless(unbroken)


def test_the_sample_of_format_1_resumes(tmp_path):
    for name in ("run.json", "result.json"):
        shutil.copy(SAMPLE / name, tmp_path)
    members = json.loads((SAMPLE / "checkpoint.json").read_text())
    state = np.frombuffer(json.dumps(members.pop("state")).encode(), np.uint8)
    arrays = {
        name: np.array(numbers, kind).reshape(shape) for name, (kind, shape, numbers) in members.items()
    }
    np.savez(tmp_path / "checkpoint.npz", state=state, **arrays)
    kept, seen = StoredRun(tmp_path), []
    assert (kept.checkpoint["result"].value, kept.settings.seed) == (kept.result.value, 7)
    method = fastcal.Islands(fastcal.DifferentialEvolution(members=6, local_starts=2), count=2, interval=1)
    resumed = minimize(tmp_path, lambda x: seen.append(x) or bowl(x), method=method)
    assert (resumed.evaluations, resumed.value < kept.result.value) == (100, True)
    # One evaluation checks that the function is the same.
    assert len(seen) == 1 + 100 - sum(island["evaluations"] for island in kept.checkpoint["islands"])
