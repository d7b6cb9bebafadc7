import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fastcal
from fastcal.cli import main
from fastcal.formats.command import read_command
from fastcal.problems.command import printed_numbers

X = "[parameters]\nx = { lower = 0, upper = 1 }\n"


def describe(folder, script, rest=X, words=(), top=""):
    """A shell script as the program, since it starts in a millisecond."""
    (folder / "model.sh").write_text(script)
    path = folder / "problem.toml"
    path.write_text(f"command = {json.dumps(['sh', 'model.sh', *words])}\n{top}\n{rest}")
    return path


def fit(path, workers=2, **options):
    with read_command(path, workers) as problem:
        return fastcal.fit(problem, **{"seed": 0, **options})


def survivors(folder):
    def alive(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    pids, deadline = (folder / "pids").read_text().split(), time.monotonic() + 10
    assert pids
    while any(map(alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return list(filter(alive, pids))


def test_the_sample_of_format_1_with_objectives_a_constraint_an_integer_and_a_log_scale(capsys):
    path = Path(__file__).with_name("program-format-1.toml")
    assert (
        main(["minimize", str(path), "--json", "--seed", "0", "--target", "0.3401", "--max-evals", "2000"])
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert result["parameters"] == pytest.approx({"rate": 1.5, "copies": 3, "volume": 2}, abs=1e-3)
    assert result["objectives"] == pytest.approx({"misfit": 0.25, "size": 0.18}, abs=1e-3)


@pytest.mark.parametrize(
    ("output", "numbers"),
    [
        ("step 1\n3\n1.5 -2e3\r\n\n", [1.5, -2000]),
        ("[1] 1.5\n[1] 2\n", [1.5, 2]),
        ("1.0D-02, +.5", [0.01, 0.5]),
        ("1 2 3", None),
        ("1", None),
        ("1 2\ndone", None),
        ("1,5 2,5", None),
        ("1_0 2", None),
        ("", None),
    ],
)
def test_only_the_right_count_of_numbers_at_the_end_is_read(output, numbers):
    assert printed_numbers(output, 2) == numbers


def test_arguments_reach_the_program_as_they_are_written(tmp_path):
    words = ["$(touch made); *", "--x={x}", "{{x}}", "{ 1 }", "{scratch}"]
    result = fit(
        describe(tmp_path, 'printf "%s\\n" "$@" > seen; test -d "$5" && echo 1', words=words), max_evals=1
    )
    *seen, scratch = (tmp_path / "seen").read_text().splitlines()
    assert seen == [words[0], f"--x={result.parameters['x']!r}", "{x}", "{ 1 }"]
    assert not Path(scratch).exists()
    assert not (tmp_path / "made").exists()


def test_each_evaluation_has_its_own_seed_and_a_run_repeats_on_any_workers(tmp_path):
    path = describe(tmp_path, "echo $1 >> seeds; echo $2", words=["{seed}"])
    results = [fit(path, workers, max_evals=20) for workers in (1, 3)]
    seeds = (tmp_path / "seeds").read_text().split()
    assert len(set(seeds)) == len(set(seeds[:20])) == 20
    assert results[0].value == results[1].value == results[0].x[0]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("exit 3", "status 3"),
        ("echo 0; exit 1", "status 1"),
        ("kill -KILL $$", "signal 9"),
        ("echo oops", "printed 'oops'"),
        ("echo nan", "printed 'nan'"),
        ("printf '\\377'", "finite number"),
    ],
)
def test_a_failed_evaluation_keeps_its_error_output(tmp_path, fault, words):
    script = f"case $1 in 0.[0-4]*) echo too small >&2; {fault};; *) echo $1;; esac"
    result = fit(describe(tmp_path, script), max_evals=10, out=tmp_path / "run")
    failures = json.loads((tmp_path / "run" / "result.json").read_text())["failures"]
    assert result.value >= 0.5
    assert len(failures) == result.failed_evaluations > 0
    assert words in failures[0]
    assert failures[0].endswith("too small")


def test_a_program_that_always_fails_ends_the_run_soon(tmp_path, capsys):
    assert main(["minimize", str(describe(tmp_path, "echo no licence >&2; exit 1"))]) == 1
    assert "All 50 evaluations failed" in (error := capsys.readouterr().err)
    assert "no licence" in error


FAMILY = "for how in '' setsid 'timeout 99'; do $how sleep 99 & echo $! >> pids; done; echo $$ >> pids; "


def test_a_program_that_passes_its_time_limit_leaves_no_process(tmp_path):
    with pytest.raises(fastcal.SolveError, match="time limit of 1 s"):
        fit(describe(tmp_path, FAMILY + "wait", top="timeout = 1"), max_evals=2)
    assert survivors(tmp_path) == []


def test_a_program_that_succeeds_leaves_no_process(tmp_path):
    assert fit(describe(tmp_path, "timeout 99 sleep 99 & echo $! >> pids; echo 1"), max_evals=2).value == 1
    assert survivors(tmp_path) == []


HANGS_ONCE = f"if mkdir first; then {FAMILY} touch hanging; wait; fi; "
HANGS_ONCE += "until test -e hanging; do sleep 0.01; done; echo 1"


def test_the_queue_goes_on_past_a_hanging_program_until_the_time_limit(tmp_path):
    result = fit(describe(tmp_path, HANGS_ONCE), max_time=0.5)
    assert (result.value, result.stop_reason, result.failed_evaluations) == (1, "max_time", 0)
    assert survivors(tmp_path) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_returns_the_best_point_and_leaves_no_process(tmp_path, number):
    path = describe(tmp_path, HANGS_ONCE + "; echo >> finished")
    command = [sys.executable, "-m", "fastcal", "minimize", path, "--json", "--workers", "2"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not (
            (done := tmp_path / "finished").exists() and done.stat().st_size > 5
        ):
            time.sleep(0.01)
        os.kill(process.pid, number)
        result = json.loads(process.communicate(timeout=60)[0])
    assert (result["value"], result["stop_reason"]) == (1, "interrupted")
    assert survivors(tmp_path) == []


def test_no_feasible_point_is_a_failed_run(tmp_path, capsys):
    path = describe(tmp_path, "echo $1 2", X + '[outputs]\nf = {}\ng = { kind = "<= 0" }')
    assert main(["minimize", str(path), "--max-evals", "5"]) == 1
    assert "No point met the constraints" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    path = describe(tmp_path, "echo 4")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert fit(path, max_evals=1).value == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("command = [", "not valid TOML"),
        (X, "'command' is missing"),
        (f'command = "sh model.sh"\n{X}', "list of strings"),
        (f'command = ["./absent"]\n{X}', "not found"),
        (f'command = ["sh"]\ntimout = 1\n{X}', "Did you mean 'timeout'"),
        (f'command = ["sh"]\n{X}timeout = 1', "Move it above"),
        (f'command = ["sh"]\nformat_version = 2\n{X}', "format_version"),
        (f'command = ["sh", "{{y}}"]\n{X}', "not a parameter"),
        (f'command = ["sh", "{{x}}"]\n{X}y = {{ lower = 0, upper = 1 }}', "lacks 'y'"),
        (f'command = ["sh"]\n{X}y = {{ lower = 2, upper = 1 }}', "'y'"),
        (f'command = ["sh"]\n{X}y = [0, 1]', "'y'"),
        (f'command = ["sh"]\n{X}y = {{ lower = "0", upper = 1 }}', "lower of the parameter 'y'"),
        (f'command = ["sh"]\n{X}y = {{ lower = 0, upper = 1, scale = "log10" }}', "above 0"),
        (f'command = ["sh"]\n{X}seed = {{ lower = 0, upper = 1 }}', "Rename"),
        (f'command = ["sh"]\n{X}[outputs]\ng = {{ kind = "=0" }}', "needs an objective"),
        (f'command = ["sh"]\n{X}[outputs]\ng = {{ kind = "<" }}', "kind of the output 'g'"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, capsys, text, words):
    (tmp_path / "bad.toml").write_text(text)
    assert main(["minimize", str(tmp_path / "bad.toml")]) == 2
    assert words in (error := capsys.readouterr().err)
    assert "bad.toml" in error


@pytest.mark.parametrize(
    ("outputs", "best"), [("", 0.5), ("[outputs]\na = {}\nb = { weight = 3 }\n", (0.2 + 9 * 0.8) / 10)]
)
def test_a_program_may_print_residuals(tmp_path, outputs, best):
    script = 'echo starting; awk "BEGIN { print $1 - 0.2, $1 - 0.8 }"'
    result = fit(describe(tmp_path, script, X + outputs, top="residuals = true"), max_evals=150)
    assert result.x == pytest.approx([best], abs=1e-4)


def test_the_noisy_residuals_of_a_program_are_pooled(tmp_path):
    # The noise is x or -x. It would draw the minimum of the mean square from 0.8 to 0.4.
    script = 'exec awk "BEGIN { print $1 - 0.8 + $1 * (sin(($2 % 9973)^2) > 0 ? 1 : -1) }"'
    path = describe(tmp_path, script, words=["{x}", "{seed}"], top="residuals = true\nnoisy = true")
    result = fit(path, max_evals=800)
    assert result.x == pytest.approx([0.8], abs=0.2)
