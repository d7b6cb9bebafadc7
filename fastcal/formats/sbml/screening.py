"""A first pass over a file's XML, which keeps from libsbml whatever could crash, stall or mislead it."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from fastcal.errors import InputError, UnsupportedError
from fastcal.formats.sbml import limits
from fastcal.formats.sbml.grammar import SEPARATOR, MathElement, fault_in

_DECLARATION = re.compile(r"\A\ufeff?(\s*<\?xml\s[^>]*\?>)?")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(?!core)(\w+)/version\d+")
_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_PREFIX_DECLARATION = re.compile(r"""xmlns:([^\s=]+)\s*=\s*["']([^"']*)""")
_LEVEL_2_LAYOUT = "http://projects.eml.org/bcb/sbml/"
_END_TAG = re.compile(rb"</([^\s>]*:)?([^\s>:]+)\s*>")

_CORE_NAMESPACES = {
    **{("1", version): "http://www.sbml.org/sbml/level1" for version in "12"},
    ("2", "1"): "http://www.sbml.org/sbml/level2",
    **{("2", version): f"http://www.sbml.org/sbml/level2/version{version}" for version in "2345"},
    **{("3", version): f"http://www.sbml.org/sbml/level3/version{version}/core" for version in "12"},
}
_READ_PACKAGES = frozenset({"comp", "l3v2extendedmath"})
# These change what a model means, whatever the file says about their being required. To declare one is
# harmless, and some tools declare all that they know.
_REFUSED_PACKAGES = frozenset({"arrays", "distrib", "dyn", "fbc", "multi", "qual", "spatial"})
_PROSE = frozenset({"notes", "annotation", "annotation-xml", "message"})
_DESCRIPTIVE_ATTRIBUTES = frozenset({"required", "charge", "chemicalFormula", "strict"})
_PACKAGE_SYMBOL = re.compile(r"\s*http://www\.sbml\.org/sbml/symbols/(\w+)/")
# By these annotations, COPASI and libsbml say what a function definition stands in for.
_MEANINGS = frozenset({"http://sbml.org/annotations/symbols", "http://sbml.org/annotations/distribution"})
_PREFIX = re.compile(rb"<([^\s>:/]+:)?")


def screened_text(text: str, place: Callable[[int], str]) -> str:
    """The XML `text`, well-formed and within the limits, with its lines unmoved. `place` names a line.

    The declaration is gone, as is all that has no bearing on the equations: notes, annotations, layout.
    Of a function's annotation, the part that says what the function stands in for is kept.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    return _Screen(place, text.encode(errors="surrogatepass")).run().decode()


def read_xml(path: Path) -> str:
    return _decode(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the model's file itself.")
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Save the model as a file.")
        if size > limits.MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file has {size:,} bytes, and the limit is {limits.MAX_FILE_BYTES:,}. "
                "Remove its notes and annotations, or reduce the model."
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the model's file ({reason}). Check the path.") from None


def _decode(content: bytes, path: Path) -> str:
    if content.startswith((b"\x1f\x8b", b"PK\x03\x04", b"BZh")):
        raise InputError(f"{path}: the file is compressed. Unpack it, and give the SBML file inside.")
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "UTF-16"
    else:
        declared = _ENCODING.match(content)
        encoding = declared[1].decode() if declared else "UTF-8"
    try:
        return content.decode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"{path}: the file is not {encoding} text. Save it as UTF-8.") from None


class _Screen:
    def __init__(self, place: Callable[[int], str], xml: bytes) -> None:
        self._place = place
        self._xml = xml
        self._parser = expat.ParserCreate("UTF-8", namespace_separator=" ")
        self._depth = 0
        self._packages: set[str] = set()  # those that <sbml> declares
        self._refused = set(_REFUSED_PACKAGES)  # and any other that it requires
        self._function_depth = 0  # of the open function definition, if there is one
        self._meaning = b""  # what is to take the place of its annotation
        self._math: list[MathElement] = []  # the open elements of a formula
        self._dropped_depth = 0  # of the open element that is being dropped, if there is one
        self._kept: list[bytes] = []
        self._position = 0  # what comes before it has been kept or dropped

    def run(self) -> bytes:
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartNamespaceDeclHandler = self._declare
        self._parser.StartElementHandler = self._open_root
        self._parser.EndElementHandler = self._close
        self._parser.CharacterDataHandler = self._text
        try:
            self._parser.Parse(self._xml, True)
        except expat.ExpatError as error:
            raise InputError(
                f"{self._place(error.lineno)}: this is not well-formed XML "
                f"({expat.ErrorString(error.code)}). Mend the file there, or export it again."
            ) from None
        return b"".join([*self._kept, self._xml[self._position :]])

    def _fault(self, message: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self._place(self._parser.CurrentLineNumber)}: {message}")

    def _refuse_doctype(self, *_: object) -> None:
        raise self._fault(
            "a DOCTYPE can define XML entities, which are never expanded. "
            "Remove it, and write out any entity that it defines."
        )

    def _declare(self, _: str | None, namespace: str | None) -> None:
        package = _package_of(namespace or "")
        if package is None or self._dropped_depth:
            return
        if self._depth == 0:
            self._packages.add(package)
        elif package in _READ_PACKAGES - self._packages:
            raise self._fault(f"the package {package!r} is not declared by <sbml>. Declare it there.")

    def _unsupported(self, package: str) -> InputError:
        return self._fault(
            f"the SBML package {package!r} is not supported. Export the model without it.", UnsupportedError
        )

    def _open_root(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if name != "sbml":
            raise self._fault(f"the file begins with <{name}>, not <sbml>. Give an SBML file.")
        level, version = (attributes.get(key, "").strip() for key in ("level", "version"))
        if _CORE_NAMESPACES.get((level, version)) != namespace:
            raise self._fault(
                f"this is not valid SBML: level={level!r} and version={version!r} are unknown, or do not "
                f"go with xmlns={namespace!r}. Mend them, or export the model again."
            )
        for key, value in attributes.items():
            package = _package_of(key.removesuffix(" required"))
            if package and package not in _READ_PACKAGES and value.strip() not in ("false", "0"):
                self._refused.add(package)
        if level != "3":
            self._refused |= _READ_PACKAGES
            self._hide_packages()
        self._parser.StartElementHandler = self._open
        self._depth = 1

    def _hide_packages(self) -> None:
        """Before Level 3, libsbml minds even a package that is unused. So <sbml> gets other namespaces."""
        root = _START_TAG.match(self._xml, self._parser.CurrentByteIndex)
        assert root is not None  # the parser has just read it
        tag = root[0].decode()
        for prefix, namespace in _PREFIX_DECLARATION.findall(tag):
            if _package_of(namespace) or namespace.startswith(_LEVEL_2_LAYOUT):
                tag = tag.replace(namespace, f"urn:ignored:{namespace.removeprefix('http://')}")
                required = rf"""(?<=\s){re.escape(prefix)}:required\s*=\s*["'][^"']*["']"""
                tag = re.sub(required, lambda found: "\n" * found[0].count("\n"), tag)
        self._kept += [self._xml[: root.start()], tag.encode()]
        self._position = root.end()

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise self._too_deep()
        namespace, _, name = tag.rpartition(" ")
        if self._dropped_depth:
            if self._function_depth == self._dropped_depth - 1 and namespace in _MEANINGS:
                self._keep_meaning(namespace, name, attributes.get("definition", ""))
            return
        package = _package_of(namespace)
        if package or attributes:
            self._refuse_packages(package, attributes)
        if name == "functionDefinition":
            self._function_depth = self._depth
        if name in _PROSE or package not in (None, *_READ_PACKAGES):
            self._dropped_depth = self._depth
            self._kept.append(self._xml[self._position : self._parser.CurrentByteIndex])
            self._position = self._parser.CurrentByteIndex
        elif self._math or name == "math":
            self._math.append(MathElement(name, attributes))
        # In a Level 1 formula, every operator may add a level to the tree.
        elif sum(map(attributes.get("formula", "").count, "+-*/^(,")) > limits.MAX_NESTING:
            raise self._too_deep()

    def _refuse_packages(self, own: str | None, attributes: dict[str, str]) -> None:
        used = [own]
        for key, value in attributes.items():
            owner, _, name = key.rpartition(" ")
            if owner and name not in _DESCRIPTIVE_ATTRIBUTES:
                used.append(_package_of(owner))
            elif name == "definitionURL" and (symbol := _PACKAGE_SYMBOL.match(value)):
                used.append(symbol[1])
        for package in used:
            if package in self._refused:
                raise self._unsupported(package)

    def _keep_meaning(self, namespace: str, name: str, definition: str) -> None:
        opening = _PREFIX.match(self._xml, self._position)
        tag = ((opening and opening[1]) or b"").decode() + "annotation"
        definition = re.sub(r"[^\w:/.()-]", "", definition)
        self._meaning = f'<{tag}><{name} xmlns="{namespace}" definition="{definition}"/></{tag}>'.encode()

    def _text(self, text: str) -> None:
        if self._math and not self._dropped_depth:
            self._math[-1].text.append(text)

    def _close(self, tag: str) -> None:
        if self._dropped_depth == self._depth:
            self._drop(tag.rpartition(" ")[2])
        elif self._math and not self._dropped_depth:
            self._close_math(self._math.pop())
        elif self._function_depth == self._depth:
            self._function_depth = 0
        self._depth -= 1

    def _drop(self, name: str) -> None:
        # The parser stands before the end tag, or after the element if that has none.
        end = self._parser.CurrentByteIndex
        end_tag = _END_TAG.match(self._xml, end)
        if end_tag and end_tag[2] == name.encode():
            end = end_tag.end()
        self._kept.append(self._meaning + b"\n" * self._xml.count(b"\n", self._position, end))
        self._position, self._dropped_depth, self._meaning = end, 0, b""

    def _close_math(self, element: MathElement) -> None:
        if message := fault_in(element):
            raise self._fault(message)
        if not self._math:
            return
        parent = self._math[-1]
        parent.children.append(element.name)
        if element.name == "sep":
            parent.text.append(SEPARATOR)
        parent.chain = max(parent.chain, element.chain) + 1
        if parent.chain > limits.MAX_OPERANDS:
            raise self._fault(
                f"this formula passes the limit of {limits.MAX_OPERANDS:,} operands in a row. "
                "Split it with assignment rules."
            )

    def _too_deep(self) -> InputError:
        return self._fault(
            f"the nesting here passes the limit of {limits.MAX_NESTING:,} levels. "
            "Split the formula with assignment rules."
        )


@functools.lru_cache(maxsize=256)
def _package_of(namespace: str) -> str | None:
    found = _PACKAGE.fullmatch(namespace)
    return found[1] if found else None
