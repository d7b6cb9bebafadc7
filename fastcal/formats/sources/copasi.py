"""COPASI's own files, exported to SBML by COPASI."""

from __future__ import annotations

import importlib.util
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from fastcal.errors import FastcalWarning, InputError, UnsupportedError
from fastcal.formats.sbml import read_sbml
from fastcal.model.ode import Model

MAX_SECONDS = 600
_NAME = re.compile(r'<(?:reaction|event|functionDefinition) [^>]*name="([^"]*)"|(?:variable|symbol)="(\w+)"')
# In a process of its own: COPASI has global state that the user may rely on, and its own copy of libsbml.
_EXPORT = """
import sys, COPASI
document = COPASI.CRootContainer.addDatamodel()
try:
    done = document.loadModel(sys.argv[1]) and document.exportSBML(sys.argv[2], True, 3, 1)
except Exception:
    done = False
if not done:
    sys.exit(COPASI.CCopasiMessage.getAllMessageText() or "it gave no reason")
model = document.getModel()
print(0 if model.isAutonomous() else model.getInitialTime())
"""


def read_copasi(path: Path, text: str) -> Model:
    if importlib.util.find_spec("COPASI") is None:
        raise UnsupportedError(
            f"{path}: COPASI files need an extra: pip install 'fastcal[copasi]'. Or export the model as SBML."
        )
    if doctype := re.search("<!DOCTYPE", text):
        line = text.count("\n", 0, doctype.start()) + 1
        raise InputError(f"{path}, line {line}: a DOCTYPE can define XML entities. Remove it.")
    sbml, start = _exported(path)
    if start:
        warnings.warn(
            f"{path}: the model depends on the time, and starts at {start:g} in COPASI. That is not taken "
            f"over: a simulation starts at 0, and a fit too unless it has start={start:g}.",
            FastcalWarning,
            stacklevel=4,
        )
    lines = sbml.split("\n")

    def name_line(line: int) -> str:
        found = next(filter(None, map(_NAME.search, reversed(lines[:line]))), None)
        return f"{path}, at {found[1] or found[2]!r}" if found else str(path)

    model = read_sbml(path, sbml, name_line=name_line)
    model.files = (str(path),)
    return model


def _exported(path: Path) -> tuple[str, float]:
    """The SBML, and the initial time if it matters."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "model.xml")
        command = [sys.executable, "-P", "-c", _EXPORT, str(path.absolute()), str(target)]
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MAX_SECONDS, check=False
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{path}: COPASI took over {MAX_SECONDS} s. Export the model as SBML.") from None
        if done.returncode or not target.exists():
            said = re.sub(r">\w+ [\dT:-]+<", "", done.stderr.decode(errors="replace"))
            reason = " ".join(said.split())[:500] or "it crashed"
            raise InputError(f"{path}: COPASI cannot export the model as SBML ({reason}). Mend it in COPASI.")
        return target.read_text(encoding="utf-8"), float(done.stdout.split()[-1])
