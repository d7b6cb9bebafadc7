"""A DataFrame as JSON. CSV would lose its types, and with them what its cells mean; a pickle is code."""

from __future__ import annotations

import datetime
import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# datetime stands before date, of which it is a kind.
_MOMENTS: dict[str, Any] = {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}


def frame_to_json(frame: pd.DataFrame) -> str:
    record = {
        "index": _axis(frame.index),
        "headings": _axis(frame.columns),
        "columns": [_column(frame.iloc[:, k]) for k in range(frame.shape[1])],
    }
    return json.dumps(record, allow_nan=False) + "\n"


def frame_from_json(text: str | bytes) -> pd.DataFrame:
    import pandas as pd

    record = json.loads(text)
    frame = pd.DataFrame(dict(enumerate(map(_series, record["columns"]))))
    frame.index, frame.columns = _index(record["index"]), _index(record["headings"])
    return frame


def _axis(index: pd.Index[Any]) -> list[dict[str, Any]]:
    return [{"name": _cell(name), **_column(index.get_level_values(k))} for k, name in enumerate(index.names)]


def _index(levels: list[dict[str, Any]]) -> pd.Index[Any]:
    import pandas as pd

    indexes = [pd.Index(_series(level), name=_value(level["name"]), tupleize_cols=False) for level in levels]
    return indexes[0] if len(indexes) == 1 else pd.MultiIndex.from_arrays(indexes)


def _column(cells: pd.Series[Any] | pd.Index[Any]) -> dict[str, Any]:
    return {"dtype": str(cells.dtype), "cells": list(map(_cell, cells.tolist()))}


def _series(column: dict[str, Any]) -> pd.Series[Any]:
    import pandas as pd

    cells = list(map(_value, column["cells"]))
    try:
        return pd.Series(cells, dtype=column["dtype"])
    except (TypeError, ValueError, ImportError):
        return pd.Series(cells, dtype=object)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else {"float": str(value)}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple):
        return list(map(_cell, value))
    import pandas as pd

    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.timedelta):
        return {"duration": pd.Timedelta(value).value, "is_pandas": isinstance(value, pd.Timedelta)}
    for name, kind in _MOMENTS.items():
        if isinstance(value, kind):
            return {name: value.isoformat()}
    return value.item() if isinstance(value, np.integer | np.bool_) else str(value)


def _value(cell: Any) -> Any:
    if isinstance(cell, list):
        return tuple(map(_value, cell))
    if not isinstance(cell, dict):
        return cell
    import pandas as pd

    if "duration" in cell:
        duration: Any = pd.Timedelta(cell["duration"])
        return duration if cell["is_pandas"] else duration.to_pytimedelta()
    ((name, text),) = cell.items()
    if name == "datetime":
        return pd.Timestamp(text)
    return float(text) if name == "float" else _MOMENTS[name].fromisoformat(text)
