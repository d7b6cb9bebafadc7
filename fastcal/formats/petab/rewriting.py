"""A PEtab problem written again, strictly by the format, with the estimates as its nominal values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

from fastcal.formats.faults import Faults
from fastcal.formats.formula import NAME
from fastcal.formats.petab.columns import read_petab_table
from fastcal.formats.petab.conditions import respell_targets
from fastcal.formats.petab.manifest import read_manifest
from fastcal.formats.petab.priors import KINDS
from fastcal.formats.petab.scope import Scope
from fastcal.formats.petab.writer import Identifiers, Rows, petab_files
from fastcal.formats.sources.archive import petab_file
from fastcal.formats.spreadsheet import is_formula
from fastcal.formats.table import Column, Table, is_blank, is_number
from fastcal.model.study import Study

_LABELS = ("conditionId", "simulationConditionId", "preequilibrationConditionId", "experimentId")
_LOWER_CASE = ("parameterScale", "observableTransformation", "noiseDistribution")
_PRIORS = ("objectivePriorType", "priorDistribution")
_FORMULAS = ("observableFormula", "noiseFormula", "targetValue")
_NUMBERS = ("time", "measurement", "lowerBound", "upperBound", "nominalValue")
_LISTS = ("observableParameters", "noiseParameters", "objectivePriorParameters", "priorParameters")


def rewritten_petab(study: Study, estimates: Mapping[str, float]) -> dict[str, str]:
    """The text of each file but the model's."""
    with petab_file(Path(study.source)) as yaml:
        manifest, faults = read_manifest(yaml), Faults()
        tables = {
            kind: [
                table for path in paths if (table := read_petab_table(path, manifest.version, kind, faults))
            ]
            for kind, paths in manifest.tables.items()
        }
    faults.raise_if_any()
    if manifest.version == 1:
        respell_targets(
            tables["condition"], tables["observable"] + tables["measurement"], Scope(1, study.model)
        )
    cells = _Cells(study, manifest.version, tables)
    rows = {
        kind: [cells.rows(kind, table, estimates) for table in several] for kind, several in tables.items()
    }
    return petab_files(rows, manifest.version, manifest.model_id)


class _Cells:
    """Undoes what the reader tolerates."""

    def __init__(self, study: Study, version: int, tables: Mapping[str, list[Table]]) -> None:
        self.model, self.version = study.model, version
        self.priors = {name.lower(): name for name in KINDS[version]}
        defining = [*tables.get("condition", ()), *tables.get("experiment", ())]
        labels = dict.fromkeys(text for table in defining for name in _LABELS for text in table[name].texts)
        valid = {text for text in labels if NAME.fullmatch(text) and not is_blank(text)}
        identifiers = Identifiers([*valid, *study.model.initial, *study.model.rules])
        own = {text for table in tables.get("condition", ()) for text in table["conditionId"].texts}
        own.update(text for table in tables.get("experiment", ()) for text in table["experimentId"].texts)
        self.labels = {
            text: text if text in valid else identifiers.new(text, "c") for text in labels if text in own
        }

    def rows(self, kind: str, table: Table, estimates: Mapping[str, float]) -> Rows:
        columns = {}
        for name, column in table.columns.items():
            is_target = kind == "condition" and self.version == 1 and name in self.model
            texts = [self.cell("targetValue" if is_target else name, column, text) for text in column.texts]
            columns[name] = [texts[code] for code in column.codes.tolist()]
        if kind == "parameter":
            before = columns.get("nominalValue", [""] * len(table))
            pairs = zip(columns["parameterId"], before, strict=True)
            columns["nominalValue"] = [
                repr(estimates[name]) if name in estimates else old for name, old in pairs
            ]
            for bound in ("lowerBound", "upperBound"):
                columns.setdefault(bound, [""] * len(table))
        return [list(columns), *zip(*columns.values(), strict=True)]

    def cell(self, heading: str, column: Column, text: str) -> str:
        if heading in _LABELS:
            return self.labels.get(text, "")
        if is_blank(text) and text not in self.model and not heading.endswith("Id"):
            return ""
        if heading == "estimate":
            is_estimated = column.number(text) == 1 if is_number(text) else text.lower() == "true"
            return str(int(is_estimated)) if self.version == 1 else str(is_estimated).lower()
        if heading in _LOWER_CASE:
            return text.lower()
        if heading in _PRIORS:
            return self.priors.get(text.lower(), text)
        if heading in (*_NUMBERS, *_LISTS, *_FORMULAS):
            text = ";".join(self.number(column, item.strip()) for item in text.split(";"))
        if heading in _FORMULAS:
            text = " ".join(text.split())
            return f"({text})" if is_formula(text) else text
        return text

    def number(self, column: Column, text: str) -> str:
        if text in self.model or not is_number(text):
            return text
        value = column.number(text)
        return text if text.isascii() and "," not in text and math.isfinite(value) else repr(value)
