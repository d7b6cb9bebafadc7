"""COMBINE archives, and other ZIP files, that hold an SBML model or a PEtab problem."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from fastcal.errors import FastcalWarning, InputError
from fastcal.formats.faults import FaultsError
from fastcal.formats.sbml import read_sbml
from fastcal.model.ode import Model

MAX_MEMBERS = 10_000
MAX_UNPACKED_BYTES = 1_000_000_000
_HEAD_BYTES = 65_536  # tells a member's format
_SBML = re.compile(rb"\A[\xef\xbb\xbf\s]*(<\?.*?\?>\s*|<!--.*?-->\s*)*+<(\w+:)?sbml\b", re.DOTALL)
_SEDML = re.compile(rb"<(\w+:)?sedML\b")
_CHANGE = re.compile(rb"<(\w+:)?(changeAttribute|computeChange|addXML|changeXML|removeXML)\b")
_PETAB = re.compile(rb"\b(sbml_files|model_files)\b")
_EXTERNAL = re.compile(rb"""<(?:\w+:)?externalModelDefinition\s[^>]*?\bsource\s*=\s*["']([^"']*)""")
# Each archive is unpacked into a folder of its own name within one that matches this.
_SCRATCH_PREFIX = "fastcal-archive-"
_SCRATCH = rf"{re.escape(os.sep)}{_SCRATCH_PREFIX}\w+{re.escape(os.sep)}"


def holds_problem(path: Path) -> bool:
    with _opened(path) as archive:
        return bool(_problems(archive))


def read_archived_model(path: Path) -> Model:
    with _opened(path) as archive:
        models = _matching(archive, _SBML)
        if len(models) > 1:
            # One that another includes is a part, and not the model.
            parts = {
                os.path.normpath(PurePosixPath(name).parent / source.decode(errors="replace"))
                for name in models
                for source in _EXTERNAL.findall(archive.read(name))
            }
            models = [name for name in models if os.path.normpath(name) not in parts] or models
        name = _chosen(path, archive, models, "SBML model")
        if changing := [each for each in _matching(archive, _SEDML) if _CHANGE.search(archive.read(each))]:
            warnings.warn(
                f"{path}: {changing[0]!r} changes the model before simulating it. That is not done here: the "
                f"values are those of {name!r}. Give the others with fixed= or set=.",
                FastcalWarning,
                stacklevel=1,
            )
    with _unpacked(path) as folder:
        return from_archive(read_sbml(folder / name, folder=folder), path)


@contextlib.contextmanager
def petab_file(path: Path) -> Iterator[Path]:
    """The YAML file of the problem at `path`: that file itself, or an archive's, unpacked for the while."""
    from fastcal.formats.petab.manifest import read_manifest

    if path.suffix.lower() != ".omex" and not zipfile.is_zipfile(path):
        yield path
        return
    with _opened(path) as archive:
        problems = _problems(archive)
        if not problems and _matching(archive, _SBML):
            raise InputError(
                f"{path}: the archive holds a model and no PEtab problem. To fit the model, add --data and "
                "--estimate (in Python, data= and estimate=)."
            )
        name = _chosen(path, archive, problems, "PEtab problem")
    with _unpacked(path) as folder:
        manifest = read_manifest(folder / name)
        for file in (manifest.model, *(file for files in manifest.tables.values() for file in files)):
            if not file.resolve().is_relative_to(folder):
                raise InputError(f"{folder / name}: {file.name} lies outside the archive. Pack it in.")
        if b"externalModelDefinition" in (manifest.model.read_bytes() if manifest.model.is_file() else b""):
            read_sbml(manifest.model, folder=folder)  # refuses a part that lies outside
        yield folder / name


def from_archive(model: Model, path: Path) -> Model:
    """`model`, which was read from the unpacked files, with the archive in their place."""
    places = {name: _in_archive(place, path) for name, place in model.places.items()}
    sbml = {_in_archive(name, path): text for name, text in model.sbml.items()}
    return replace(
        model, source=_in_archive(model.source, path), files=(str(path),), places=places, sbml=sbml
    )


def _in_archive(text: str, path: Path) -> str:
    unpacked = re.escape(str(Path(tempfile.gettempdir()).resolve())) + _SCRATCH + re.escape(path.name)
    return re.sub(unpacked, lambda _: str(path), text)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check(path, archive.infolist())
            yield archive
    except InputError:
        raise
    # RuntimeError stands for a password, or an unknown compression.
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: cannot unpack the archive ({error}). Save or download it again.") from None


def _check(path: Path, members: list[zipfile.ZipInfo]) -> None:
    """zipfile reads no more of a member than the size that it states."""
    if len(members) > MAX_MEMBERS or sum(each.file_size for each in members) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: the archive passes the limit of {MAX_MEMBERS:,} files or {MAX_UNPACKED_BYTES:,} bytes "
            "when unpacked. Unpack it, and give the model or the problem inside."
        )
    for each in members:
        name = PurePosixPath(each.filename)
        if name.is_absolute() or ".." in name.parts:
            raise InputError(f"{path}: {each.filename!r} lies outside the archive. Pack the files again.")


def _files(archive: zipfile.ZipFile) -> list[str]:
    names = dict.fromkeys(archive.namelist())
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX/")]


def _matching(
    archive: zipfile.ZipFile, pattern: re.Pattern[bytes], suffixes: tuple[str, ...] = ("",)
) -> list[str]:
    def matches(name: str) -> bool:
        with archive.open(name) as member:
            return bool(pattern.search(member.read(_HEAD_BYTES)))

    return [name for name in _files(archive) if name.lower().endswith(suffixes) and matches(name)]


def _problems(archive: zipfile.ZipFile) -> list[str]:
    return _matching(archive, _PETAB, (".yaml", ".yml"))


def _chosen(path: Path, archive: zipfile.ZipFile, names: list[str], kind: str) -> str:
    """The only one of `names`, or the one that the manifest calls the master."""
    if not names:
        raise InputError(f"{path}: the archive holds no {kind}. Give one that does, or the file itself.")
    if len(names) > 1:
        masters = _masters(archive)
        names = [name for name in names if os.path.normpath(name) in masters] or names
    if len(names) > 1:
        raise InputError(
            f"{path}: the archive holds {len(names):,} {kind}s ({', '.join(map(repr, names[:5]))}), and its "
            "manifest has not one of them as the master. Unpack it, and give the one that you mean."
        )
    return names[0]


def _masters(archive: zipfile.ZipFile) -> set[str]:
    found = set()

    def note(_: str, attributes: dict[str, str]) -> None:
        if attributes.get("master", "").strip() in ("true", "1"):
            found.add(os.path.normpath(attributes.get("location", "").lstrip("/")))

    def refuse_doctype(*_: object) -> None:
        raise expat.ExpatError

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = note, refuse_doctype
    with contextlib.suppress(KeyError, expat.ExpatError), archive.open("manifest.xml") as manifest:
        parser.ParseFile(manifest)
    return found


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """A folder with the archive's files. Errors name them as `model.omex/model.xml`."""
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX) as scratch:
        folder = Path(scratch).resolve() / path.name
        with _opened(path) as archive:
            for name in _files(archive):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(name) as member, (folder / name).open("wb") as file:
                    shutil.copyfileobj(member, file)
        try:
            yield folder
        except FaultsError as error:
            raise type(error)(
                replace(each, file=_in_archive(each.file, path), message=_in_archive(each.message, path))
                for each in error.faults
            ) from None
        except InputError as error:
            raise type(error)(_in_archive(str(error), path)) from None
