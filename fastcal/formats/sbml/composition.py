"""Models of the `comp` package, flattened into one.

libsbml does the flattening. Before it starts, every external model is read here and copied into the main
document, so that libsbml opens no file, and the size of the result is known.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import libsbml

from fastcal.errors import InputError, UnsupportedError
from fastcal.formats.sbml import limits, safeguards
from fastcal.formats.sbml.document import Document, Element, describe, members, read_document
from fastcal.formats.sbml.references import Scope


class _Definition(NamedTuple):
    """A model that submodels can refer to, with its measures once its own submodels are written out."""

    name: str  # in the main document
    scope: Scope
    depth: int
    components: int
    characters: int
    timed_function: Element | None  # one that uses the time or rateOf


def flatten(document: Document) -> None:
    """Writes out the submodels. What is `x` in the submodel `cell` becomes `cell__x`."""
    model = document.sbml.getModel()
    if model is None or not _submodels(model):
        return
    _Library(document).gather()
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # it is slow, and refuses harmless faults such as units
    options.addOption("abortIfUnflattenable", "none")  # screening has judged the other packages
    document.sbml.getErrorLog().clearLog()
    status = document.sbml.convert(options)
    for complaint in document.complaints():
        if complaint.getPackage() == "comp" and complaint.getErrorId() != libsbml.CompModelFlatteningFailed:
            raise document.fault(complaint, f"the submodels do not fit together. {describe(complaint)}")
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError(
            f"{document.path}: the submodels do not fit together. Check their ports and replacements."
        )


def _submodels(model: Element) -> list[Element]:
    plugin = model.getPlugin("comp")
    return [] if plugin is None else members(plugin.getListOfSubmodels())


class _Library:
    def __init__(self, main: Document) -> None:
        self._main = main
        self._documents = {main.path.resolve(): main}
        self._models: dict[Path, dict[str, Element]] = {}
        self._definitions: dict[tuple[Path, str], _Definition] = {}
        self._open: list[tuple[Path, str]] = []  # the chain of references that is being followed
        self._referenced: set[str] = set()  # the metaids that ports, deletions and replacements use

    def gather(self) -> None:
        """Makes the main document self-contained, and refuses it if it would expand past the limits."""
        model = self._main.sbml.getModel()
        self._open.append((self._main.path, model.getId()))
        self._measure(self._main, model)
        plugin = self._main.sbml.getPlugin("comp")
        plugin.getListOfExternalModelDefinitions().clear()
        self._referenced.discard("")
        for each in (model, *members(plugin.getListOfModelDefinitions())):
            safeguards.mark_local_parameters(each, self._referenced)

    def _models_in(self, document: Document) -> dict[str, Element]:
        if document.path not in self._models:
            found = [document.sbml.getModel()]
            if (plugin := document.sbml.getPlugin("comp")) is not None:
                found += members(plugin.getListOfModelDefinitions())
                found += members(plugin.getListOfExternalModelDefinitions())
            models = self._models[document.path] = {}
            for model in found:
                if model is not None and models.setdefault(model.getId(), model) is not model:
                    raise document.fault(model, f"two models have the id {model.getId()!r}. Rename one.")
        return self._models[document.path]

    def _definition(self, document: Document, name: str, user: Element) -> _Definition:
        """The model `name` of `document`, which the element `user` refers to."""
        key = (document.path, name)
        if key in self._definitions:
            return self._definitions[key]
        if key in self._open:
            cycle = [model for _, model in self._open[self._open.index(key) :]]
            raise document.fault(
                user,
                f"the model {name!r} contains itself ({' -> '.join([*cycle, name])}). Remove a submodel.",
            )
        if len(self._open) > limits.MAX_SUBMODEL_DEPTH:
            raise self._too_large(user, f"{limits.MAX_SUBMODEL_DEPTH} levels")
        model = self._models_in(document).get(name)
        if model is None:
            raise document.fault(
                user, f"there is no model {name!r} in {document.path}. Define it, or mend the spelling."
            )
        self._open.append(key)
        if isinstance(model, libsbml.ExternalModelDefinition):
            definition = self._external(document, model)
        else:
            definition = self._measure(document, model)
            if document is not self._main:
                definition = definition._replace(name=self._copy_in(model))
        self._open.pop()
        self._definitions[key] = definition
        return definition

    def _measure(self, document: Document, model: Element) -> _Definition:
        elements = safeguards.all_elements(model)
        self._referenced.update(
            each.getMetaIdRef() for each in elements if isinstance(each, libsbml.SBaseRef)
        )
        safeguards.hand_down_conversion_factor(model)
        depth, components, characters = 0, len(elements), len(model.toSBML())
        scope = Scope(elements)
        timed_function = safeguards.protect_math(document, elements)
        for submodel in _submodels(model):
            part = self._definition(document, submodel.getModelRef(), submodel)
            submodel.setModelRef(part.name)
            scope.parts[submodel.getId()] = part.scope
            if part.timed_function is not None:
                timed_function = part.timed_function
                if submodel.isSetTimeConversionFactor():
                    raise document.fault(
                        timed_function,
                        "a function that uses the time or rateOf is not supported in a submodel with a "
                        "timeConversionFactor. Pass the value as an argument.",
                        UnsupportedError,
                    )
            depth = max(depth, part.depth + 1)
            components += part.components
            characters += part.characters
            if depth > limits.MAX_SUBMODEL_DEPTH:
                raise self._too_large(submodel, f"{limits.MAX_SUBMODEL_DEPTH} levels")
            if components > limits.MAX_FLAT_COMPONENTS:
                raise self._too_large(submodel, f"{limits.MAX_FLAT_COMPONENTS:,} components")
            if characters > limits.MAX_FLAT_BYTES:
                raise self._too_large(submodel, f"{limits.MAX_FLAT_BYTES:,} bytes")
        scope.check_replacements(document)
        return _Definition(model.getId(), scope, depth, components, characters, timed_function)

    def _external(self, document: Document, reference: Element) -> _Definition:
        path = _source_path(document, reference)
        if path.resolve() not in self._documents:
            if len(self._documents) >= limits.MAX_FILES:
                raise self._too_large(reference, f"{limits.MAX_FILES:,} files")
            self._documents[path.resolve()] = read_document(path, document.files)
        source = self._documents[path.resolve()]
        if source.sbml.getLevel() < 3 or source.sbml.getModel() is None:
            raise document.fault(reference, f"{path} holds no Level 3 model. Export it as Level 3.")
        # Before 5.22, libsbml crashes in flattening a model that came from a document without the package.
        if not source.sbml.isPackageEnabled("comp"):
            source.sbml.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
        return self._definition(source, reference.getModelRef() or source.sbml.getModel().getId(), reference)

    def _copy_in(self, model: Element) -> str:
        name = f"external_{len(self._definitions)}"
        while name in self._models_in(self._main):
            name += "_"
        copy = libsbml.ModelDefinition(model)
        copy.setId(name)
        self._main.sbml.getPlugin("comp").getListOfModelDefinitions().append(copy)
        return name

    def _too_large(self, element: Element, limit: str) -> InputError:
        return self._main.fault(
            element, f"written out, the submodels pass the limit of {limit}. Use fewer submodels."
        )


def _source_path(document: Document, reference: Element) -> Path:
    source = reference.getSource()
    name = source.removeprefix("file://localhost").removeprefix("file://").removeprefix("file:")
    if ":" in name.partition("/")[0]:
        raise document.fault(
            reference,
            f"the external model {source!r} is not a local file, and nothing is downloaded. "
            "Save it beside this file, and give its name as the source.",
            UnsupportedError,
        )
    for spelling in (name, unquote(name)):
        if document.files.has(path := document.path.parent / spelling):
            return path
    raise document.fault(
        reference, f"the external model {source!r} is not there. Give its path from this file's folder."
    )
