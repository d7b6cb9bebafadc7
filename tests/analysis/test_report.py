import base64
import json
import math
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import fastcal
from fastcal.analysis.report.calibration import _estimates as estimates_parts
from fastcal.analysis.report.repeat import repeat_section
from fastcal.analysis.start import assess
from fastcal.analysis.uncertainty import Effort
from fastcal.cli import main
from tests.analysis import browser
from tests.analysis.conftest import BOUNDS, EXAMPLE
from tests.run.launch import needs_mpi, run
from tests.test_markup import Parsed

ODD_NAMES = ["</p><script>x()", r"$\bad{$ 5$", "_低 & \x07"]
FIT = "fit model.xml --estimate k1=0.01:10 --estimate k2=0.01:10 --threads 1 --method sacess --seed 0"


def command(*words, status=0):
    assert main(list(map(str, words))) == status


def pictures(page):
    """The texts in each, by its description."""
    images = [attributes for tag, attributes in Parsed(page).tags if tag == "img"]
    svgs = (ElementTree.fromstring(base64.b64decode(each["src"].partition(",")[2])) for each in images)
    return {each["alt"]: set(svg.itertext()) for each, svg in zip(images, svgs, strict=True)}


def repeated(page):
    return shlex.split(next(t for t in Parsed(page).texts if t.startswith("fastcal ")).splitlines()[0])[1:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a run, and its report, of data whose names could pass for markup."""
    folder = tmp_path_factory.mktemp("report")
    shutil.copy(EXAMPLE / "model.xml", folder)
    table = pd.read_csv(EXAMPLE / "data.csv")
    parts = [table.assign(condition=name, **{"B(0)": 0.01 * k}) for k, name in enumerate(ODD_NAMES)]
    pd.concat(parts).to_csv(folder / "<b>$it's$.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        command(*FIT.split(), "--data", "<b>$it's$.csv", "--max-evals", 3000, "--out", "run")
        command("report", "run", "--bootstrap", 40, "--max-time", "inf")
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return (folder / "run" / "report.html").read_text(encoding="utf-8")


def test_the_page_leads_with_the_fit_and_the_estimates(folder, page):
    text, kept = "\n".join(Parsed(page).texts), json.loads((folder / "run" / "analysis.json").read_text())
    lower, upper = (kept["estimates"][end][0] for end in ("lower", "upper"))
    marks = [
        "R²",
        "4 of 4",
        f"{kept['aic']:.6g}",
        f"{lower:.4g} to {upper:.4g}",
        "bootstrap fits",
        "fastcal fit",
    ]
    places = list(map(text.index, marks))
    assert places == sorted(places)
    assert pictures(page).keys() >= {f"A: {ODD_NAMES[0]}", "k1", "sd_B", "Correlations", "Waterfall"}
    assert str(folder) not in page


def test_names_stay_text_in_the_page_and_in_its_plots(page):
    parsed = Parsed(page)
    assert "script" not in dict(parsed.tags)
    assert "<b>$it's$.csv" in "".join(parsed.texts)
    shown = {text.strip() for text in pictures(page)["Residuals by condition"]}
    assert shown >= {*ODD_NAMES[:2], "_低 & \\x07"}


def test_the_command_on_the_page_repeats_the_run(folder, page, monkeypatch):
    monkeypatch.chdir(folder)
    shown = page.partition("<pre>")[2].partition("</pre>")[0]
    command(*shlex.split("".join(Parsed(shown).texts).splitlines()[0])[1:])
    first, second = (json.loads((folder / name / "result.json").read_text()) for name in ("run", "again"))
    assert (first["x"], first["history"]["value"]) == (second["x"], second["history"]["value"])


def test_a_method_with_options_is_repeated_in_python(chain, tmp_path, monkeypatch):
    method = fastcal.Islands(fastcal.DifferentialEvolution(local=fastcal.HillClimbing(), members=12), count=2)
    result = fastcal.fit(chain, method, max_evals=200, out=tmp_path)
    (section,) = repeat_section(assess(tmp_path, None, Effort(max_time=0)))
    monkeypatch.chdir(EXAMPLE)
    exec("".join(Parsed(section.parts[0]).texts), names := {"fastcal": fastcal})
    assert names["result"].parameters == result.parameters


@pytest.mark.skipif(browser.BROWSER is None, reason="there is no Chromium or Chrome on PATH")
def test_a_browser_shows_the_page_without_errors_or_requests_wide_and_narrow(folder, page, tmp_path):
    report, broken = folder / "run" / "report.html", tmp_path / "broken.html"
    broken.write_text('<img src="missing.png">')
    with browser.headless(tmp_path / "profile") as tab:
        for width in (1280, 360):
            tab.open(report, width)
            drawn = tab.value("[...document.images].filter(image => image.naturalWidth > 0).length")
            assert drawn == page.count("<img") > 10
            assert tab.value("document.documentElement.scrollWidth") <= width
            assert (tab.requests, tab.console) == ([report.as_uri()], [])
        # The same checks do notice a page that needs another file.
        tab.open(broken, 1280)
        tab.value("1")
        assert len(tab.requests) == 2
        assert tab.console


def test_nothing_but_a_report_is_replaced(folder, capsys):
    before = (folder / "model.xml").read_bytes()
    for option, target in (("--out", folder / "model.xml"), ("--out", folder), ("--export", folder)):
        command("report", folder / "run", option, target, status=2)
        assert "left as it is" in capsys.readouterr().err
    assert (folder / "model.xml").read_bytes() == before
    command("report", folder, status=2)
    assert "holds no run" in capsys.readouterr().err


def test_a_run_of_data_in_memory_is_analysed_from_its_copy(tmp_path):
    problem = fastcal.load(EXAMPLE / "model.xml", data=pd.read_csv(EXAMPLE / "data.csv"), estimate=BOUNDS)
    fastcal.fit(problem, max_evals=20, out=tmp_path)
    assert "fit" in fastcal.analyze(tmp_path, max_time=0).plots
    assert "fit" in fastcal.analyze(problem, tmp_path, max_time=0).plots


def test_a_function_s_run_has_a_report_of_its_search(tmp_path, capsys):
    fastcal.minimize(lambda x: x @ x, [1, -1], [2, 1], names=["=a", "b"], max_evals=400, seed=0, out=tmp_path)
    command("report", tmp_path)
    assert "On the lower bound: =a." in capsys.readouterr().out
    command("report", tmp_path, "--json", "--export", tmp_path / "export")
    printed = json.loads(capsys.readouterr().out)
    assert printed["value"] == pytest.approx(1)
    assert "Convergence" in pictures((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert (tmp_path / "export" / "estimates.csv").read_text().splitlines()[1] == "'=a,1.0,lower"


def test_a_network_s_report_has_its_gates(tmp_path, capsys):
    problem = fastcal.load_network("crosstalk", compress=False, bounds={"tau": (0.1, 5)}, threads=1)
    result = fastcal.fit(problem, max_evals=300, seed=0, out=tmp_path)
    command("report", tmp_path, "--json", "--export", tmp_path / "export")
    printed, page = (
        json.loads(capsys.readouterr().out),
        (tmp_path / "report.html").read_text(encoding="utf-8"),
    )
    texts = Parsed(page).texts
    assert printed["edges"] == result.edges
    gates = (gate.replace("!", "").split("=") for gate in result.edges)
    links = {(source, target) for sources, target in gates for source in sources.split("+")}
    listed = {tuple(name.split("_k_")) for name in printed["estimates"]["parameter"] if "_k_" in name}
    assert set() < listed <= links < {tuple(name.split("_k_")) for name in result.parameters}
    assert set(texts) >= {*result.edges, f"{problem.sum_of_squares(result.x):.6g}"}
    assert pictures(page).keys() >= {"Inferred network", "Data and fit"}
    assert {"infer", "--no-compress", "tau=0.1:5"} <= set(repeated(page))
    assert (tmp_path / "export" / "inferred.sif").read_text()
    assert problem.candidates[0] in Parsed(problem._repr_html_()).texts


@needs_mpi
def test_ranks_share_the_work_and_give_the_serial_analysis(folder, tmp_path):
    serial = json.loads((folder / "run" / "analysis.json").read_text())
    words = "--bootstrap", 40, "--max-time", "inf", "--json", "--out", tmp_path / "page.html"
    job = run("-m", "fastcal", "report", folder / "run", *words, "--export", tmp_path / "export", ranks=2)
    assert (job.returncode, job.stderr) == (0, "")
    assert json.loads(job.stdout)["estimates"] == serial["estimates"]


OPTIONS = {
    "estimate": {"k1": (0.01, 10), "k2": (0, math.inf)},
    "fixed": {"B": 0.01},
    "per_condition": ["k1"],
    "columns": {"who": "condition", "spare": None},
    "noise": {"A": "laplace", "B": "0.1 + 0.05 * B"},
    "priors": {"k2": ("log-normal", -1.5, 0.5)},
    "start": -0.5,
}


@pytest.mark.filterwarnings("ignore::fastcal.FastcalWarning")
@pytest.mark.parametrize("heading", ["who", "a=b"])
def test_the_page_repeats_every_option_of_load(heading, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE / "model.xml", tmp_path)
    for name in "ab":
        table = pd.read_csv(EXAMPLE / "data.csv").assign(**{heading: name, "spare": 1})
        table.to_csv(f"{name}.csv", index=False)
    options = OPTIONS | {"columns": {heading: "condition", "spare": None}}
    problem = fastcal.load("model.xml", data=["a.csv", "b.csv"], threads=1, **options)
    result = fastcal.fit(problem, max_evals=60, seed=0, out="run", guess={"k2": 0.3})
    (section,) = repeat_section(assess("run", None, Effort(max_time=0, derived={"half": "log(2) / k2"})))
    text = "".join(Parsed(section.parts[0]).texts)
    if heading == "who":
        fit, report = (shlex.split(line)[1:] for line in text.splitlines())
        command(*fit)
        assert json.loads(Path("again/result.json").read_text())["parameters"] == result.parameters
        assert report == ["report", "again", "--max-time", "0", "--derived", "half=log(2) / k2"]
    else:
        exec(text, names := {"fastcal": fastcal})
        assert names["result"].parameters == result.parameters
        assert names["analysis"].estimates.index[-1] == "half"


def test_the_parameters_of_many_conditions_are_folded_behind_the_shared_ones():
    table = pd.concat(pd.read_csv(EXAMPLE / "data.csv").assign(condition=f"s{k}") for k in range(21))
    problem = fastcal.load(
        EXAMPLE / "model.xml", data=table, estimate=BOUNDS, per_condition=["k1"], threads=1
    )
    point = {"k1": 0.7, "k2": 0.2, "sd_A": 0.2, "sd_B": 0.2}
    assessment = assess(problem, point, Effort(max_time=0))
    shared, folded = (Parsed(part).texts for part in estimates_parts(assessment, has_priors=False)[1:])
    assert "k2" in shared
    assert folded[0] == "k1 in 21 conditions: from 0.7 to 0.7, with the median 0.7"
    assert "k1[s20]" in set(folded) - set(shared)
