"""Runs the manual's examples, each page among copies of its files, and holds the reference to the code."""

import argparse
import ast
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import fastcal
from fastcal.cli import _parser, main

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
FILES = {"networks.md": ROOT / "sbml_models" / "crosstalk"}
# They run in full in test_jobs.py.
JOBS = ("oral-doses.md", "outbreak.md", "hare-and-lynx.md", "enzyme.md", "western-blot.md")
# Their examples take hours or a cluster, so they are only checked against the interface.
NOT_RUN = ("clusters.md", "run-folder.md", "performance.md")
# Whole searches are the business of other tests. Only the tutorial, whose output is shown, runs them.
MOST_EVALUATIONS = 1500


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(script):
    """The arguments of each call of fastcal, also behind a launcher."""
    for line in script.replace("\\\n", " ").splitlines():
        words = [word.removeprefix("scripts/") for word in shlex.split(line, comments=True)]
        if "fastcal" in words[:-1]:
            yield words[words.index("fastcal") + 1 :]


def brief(fit):
    def capped(*arguments, **keywords):
        call = inspect.signature(fit).bind(*arguments, **keywords).arguments
        return fit(**call | {"max_evals": min(call.get("max_evals") or MOST_EVALUATIONS, MOST_EVALUATIONS)})

    return capped


def pages_with_examples():
    return [page for page in PAGES if any(language in ("sh", "python") for language, _ in blocks(page))]


@pytest.mark.parametrize(
    "page", [p for p in pages_with_examples() if p.name not in NOT_RUN + JOBS], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(FILES.get(page.name, DOCS / "example"), tmp_path / "example"))
    for folder in ("docs/example", "sbml_models", "benchmarks"):
        shutil.copytree(ROOT / folder, folder)
    for module in (
        (fastcal, fastcal.api, fastcal.api.fitting, fastcal.api.functions)
        if page.name != "tutorial.md"
        else ()
    ):
        monkeypatch.setattr(module, "fit", brief(module.fit))
    names, printed = {"fastcal": fastcal}, None
    for language, text in blocks(page):
        if language == "text" and printed and page.name == "tutorial.md":
            assert text in printed
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            for words in commands(text):
                assert main(words) == 0, capsys.readouterr().err
        printed = capsys.readouterr().out


@pytest.mark.parametrize("name", [page.name for page in PAGES if page.name in NOT_RUN])
def test_the_other_examples_match_the_interface(name):
    for language, text in blocks(DOCS / name):
        for words in commands(text) if language == "sh" else ():
            assert _parser().parse_args(words).run
        for node in ast.walk(ast.parse(text)) if language == "python" else ():
            if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("fastcal."):
                signature = inspect.signature(getattr(fastcal, node.func.attr))
                signature.bind(*node.args, **{each.arg: None for each in node.keywords})


def test_the_reference_has_every_name_keyword_command_and_option():
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    expected = set(fastcal.__all__)
    for function in filter(inspect.isfunction, (getattr(fastcal, name) for name in fastcal.__all__)):
        expected.update(inspect.signature(function).parameters)
    (choices,) = (each.choices for each in _parser()._actions if isinstance(each, argparse._SubParsersAction))
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`(.*?)`", text))))
    assert (expected | set(choices)) - words == set()
    spellings = [action.option_strings for parser in choices.values() for action in parser._actions]
    assert [each for each in spellings if each and words.isdisjoint(each)] == []
