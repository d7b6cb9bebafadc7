import gzip
import os
import subprocess
import sys

import pytest

from fastcal.errors import InputError, UnsupportedError
from fastcal.formats.sbml import limits, read_sbml
from tests.formats.sbml import writing as w

SIMPLE = w.document(w.model(w.parameter("k", 2), name="Müller"))


def package(name, required):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'xmlns:{name}="{namespace}" {name}:required="{required}"'


@pytest.mark.parametrize(
    "content",
    [
        SIMPLE.encode("utf-8-sig"),
        SIMPLE.encode("utf-16"),
        SIMPLE.replace("\n", "\r\n").encode(),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>\n' + SIMPLE).encode("latin-1"),
        ("\n  <?xml version='1.0'?>" + SIMPLE).encode(),
    ],
)
def test_usual_encodings_are_read(tmp_path, content):
    (tmp_path / "model.xml").write_bytes(content)
    assert w.value_of(read_sbml(tmp_path / "model.xml"), "k") == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not well-formed"),
        (SIMPLE.encode()[:-30], r"line \d+: this is not well-formed"),
        (SIMPLE.encode("latin-1"), "not UTF-8"),
        (gzip.compress(SIMPLE.encode(), mtime=0), "compressed"),
        (b"<html/>", "begins with <html>"),
        (b"<sbml/>", "not valid SBML"),
        (w.document(w.model(w.reaction("r", "1")), version=7).encode(), "version='7'"),
        (w.document("").encode(), "no <model>"),
        (SIMPLE.replace('"2" constant', '"2,5" constant').encode(), "line 3: .*value"),
    ],
)
def test_a_file_that_is_no_model_is_refused(tmp_path, content, message):
    (tmp_path / "model.xml").write_bytes(content)
    with pytest.raises(InputError, match=rf"model\.xml.*{message}"):
        read_sbml(tmp_path / "model.xml")


def test_what_is_no_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in {"absent.xml": "cannot read", ".": "folder", "pipe": "not a regular file"}.items():
        with pytest.raises(InputError, match=message):
            read_sbml(tmp_path / name)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    path = w.save(tmp_path, SIMPLE)
    os.truncate(path, limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is"):
        read_sbml(path)


def test_an_entity_is_never_fetched(tmp_path):
    other = w.save(tmp_path, "42", "other.txt")
    model = w.model(w.variable("y"), w.rule("y", "<cn>&other;</cn>"))
    text = f'<!DOCTYPE sbml [<!ENTITY other SYSTEM "{other}">]>\n' + w.document(model)
    with pytest.raises(InputError, match="line 1: a DOCTYPE"):
        read_sbml(w.save(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "required"), [("fbc", "false"), ("qual", "true"), ("distrib", "true"), ("future", "true")]
)
def test_a_package_that_changes_the_meaning_is_refused_by_name(tmp_path, name, required):
    for model in (f"<model>\n<{name}:listOfThings/></model>", f'\n<model {name}:thing="1"/>'):
        with pytest.raises(UnsupportedError, match=f"line 3: the SBML package '{name}' is not supported"):
            read_sbml(w.save(tmp_path, w.document(model, package(name, required))))


def test_submodels_of_an_undeclared_package_are_not_passed_over(tmp_path):
    listed = f"<comp:listOfSubmodels {w.COMP.split()[0]}/>"
    with pytest.raises(InputError, match="'comp' is not declared"):
        read_sbml(w.save(tmp_path, w.document(w.tag("model", listed))))


def test_faults_in_prose_and_layout_do_not_matter_and_lines_stay(tmp_path):
    prose = "<notes>é\n<b>no XHTML</b>\n</notes ><annotation/>"
    layout = "<layout:listOfLayouts>\n<layout:layout/></layout:listOfLayouts>"
    model = w.model(w.parameter("k", 2, content=prose), w.variable("y"), w.rule("y", "k"))
    text = w.document(model.replace("<model>", "<model>" + layout), package("layout", "false"))
    assert w.value_of(read_sbml(w.save(tmp_path, text)), "y") == 2
    path = w.save(tmp_path, text.replace("<ci> k </ci>", "<ci>typo</ci>"))
    with pytest.raises(InputError, match=f"line {w.line_of(path, 'typo')}: "):
        read_sbml(path)


def nested(depth):
    return "<apply><minus/>" * depth + "<cn>1</cn>" + "</apply>" * depth


def long_sum(terms):
    return "<apply><plus/>" + "<cn>1</cn>" * terms + "</apply>"


@pytest.mark.parametrize(
    ("build", "size", "message"), [(nested, 100_000, "levels"), (long_sum, 100_000, "operands")]
)
def test_a_formula_past_the_limits_is_refused(tmp_path, build, size, message):
    with pytest.raises(InputError, match=rf"line \d+: .*limit of [\d,]+ {message}"):
        w.read(tmp_path, w.variable("y"), w.rule("y", build(size)))


def test_formulas_at_the_limits_do_not_overflow_the_stack(tmp_path):
    # In a submodel, which libsbml also copies and rewrites; in a process, since an overflow would end it.
    depth, terms = limits.MAX_NESTING - 10, limits.MAX_OPERANDS - 10
    rules = w.variable("y"), w.variable("z"), w.rule("y", nested(depth)), w.rule("z", long_sum(terms))
    part = w.tag("comp:listOfModelDefinitions", w.model(*rules, kind="comp:modelDefinition", id="d"))
    main = w.model(w.tag("comp:submodel", comp_id="a", comp_modelRef="d"))
    path = w.save(tmp_path, w.document(main + part, w.COMP))
    code = "import sys, fastcal.formats.sbml as s; print(*s.read_sbml(sys.argv[1]).rules.values())"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1.0", f"{terms}.0"]
