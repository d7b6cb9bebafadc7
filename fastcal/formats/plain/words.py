"""The words in headings that give a column its role."""

from __future__ import annotations

import re

from fastcal.formats.table.layout import heading_key, split_unit
from fastcal.formats.table.units import seconds_in


def _by_word(words: dict[str, str]) -> dict[str, str]:
    return {word.lower(): kind for kind, spellings in words.items() for word in spellings.split()}


_SD = "sd std stdev stddev"
_SEM = "sem se stderr err error sigma"  # these are the noise of the value as it stands, whatever `n` says
_COMMON = {
    "time": "time times timepoint",
    "observable": "observable observableId variable species name readout",
    "value": "value measurement concentration mean",
    "sd": f"{_SD} standardDeviation",
    "sem": f"{_SEM} noiseParameters",
    "condition": "condition conditionId experiment experimentId simulationConditionId",
    "remark": "replicate replicateId rep note notes comment comments remark remarks",
}
# These mark the header among a file's first rows. Only an exact id of the model comes before them.
HEADER_WORDS = [word for words in _COMMON.values() for word in words.split()]
COMMON_KINDS = _by_word(_COMMON)
# Any spelling of a name in the model comes before these.
OTHER_KINDS = _by_word(
    {
        "observable": "analyte dvid ytype",
        "value": "dv average avg",
        "sem": "standardError",
        "count": "n",
        "weight": "weight weights",
        "lower limit": "loq lloq lod",
        "upper limit": "uloq",
        "flag": "blq bql bloq",
        "cens": "cens",
        "subject": "id subject subjectId subj usubjid patient patientId individual animal",
        "unit": "unit units",
        "preequilibration": "preequilibration preequilibrate",
        "amt": "amt",
        "evid": "evid",
        "mdv": "mdv",
        "addl": "addl",
        "duration": "duration dur tinf",
    }
)
NONMEM_MARKS = ("dv", "amt", "evid", "mdv", "addl")
# These count only in a table with one of the marks, or as a meaning that the user gives.
NONMEM_KINDS = _by_word(
    {"rate": "rate", "commented": "c", "amt": "amount", "cmt": "cmt adm", "ii": "ii", "ss": "ss"}
)

_STATISTICS = {
    "sd": _SD,
    "sem": _SEM,
    "count": "n",
    "weight": "weight weights",
    "lower limit": "loq lloq lod",
    "upper limit": "uloq",
    "flag": "blq bql bloq",
    "mean": "mean avg average",
    "measured": "obs observed",
}


def _forms(words: str) -> list[re.Pattern[str]]:
    word = f"(?:{words.replace(' ', '|')})"
    forms = (rf"(.+)[ _.]{word}", rf"(.+)[(\[]{word}[)\]]", rf"{word}[ _.](.+)", rf"{word} ?\((.+)\)")
    return [re.compile(form, re.IGNORECASE) for form in forms]


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE) for pattern in patterns]


# In each of these, the first group is a quantity.
STATISTIC_OF = {kind: _forms(words) for kind, words in _STATISTICS.items()}
STATISTIC_OF["count"] = STATISTIC_OF["count"][:1]  # in `A (N)` and `A (weight)`, the brackets hold a unit
del STATISTIC_OF["weight"][1]
ANY_STATISTIC = re.compile(
    rf"(?<![a-z])(?:{'|'.join(' '.join(_STATISTICS.values()).split())})(?![a-z])", re.I
)
INITIAL_OF = _patterns(
    r"(.+)\((?:t ?= ?)?0\)",
    r"init(?:ial)?[ _](.+)",
    r"(\[.+\])(?:_?0|\u2080)",  # this and the next as COPASI writes them
    r"(?:Values|Compartments)\[(.+)\]\.Initial(?:Value|Volume)",
)
_REPLICATE = r"(?:rep|replicate)[ _]?\d+"
REPLICATE_OF = _patterns(rf"(.+)[ _.]{_REPLICATE}", rf"(.+)\({_REPLICATE}\)", r"(.*[\w)\]])\.\d+")
COPASI_VALUE = re.compile(r"Values\[(.+)\]|Compartments\[(.+)\]\.Volume|\((.+)\)(\.\w+)")

_TIME_THEN_UNIT = re.compile(r"(time|t)(?:[ _/.]+|, *| in )([^\W\d]+)\.?", re.IGNORECASE)
_OTHER_TIME_WORDS = "t zeit tiempo temps tempo elapsed elapsedtime timeelapsed date datetime timestamp clock"
_LONG_TIME_UNIT = 3  # letters; `h`, `d` and `s` alone are likelier the names of quantities


def time_heading(heading: str) -> tuple[int, str, str] | None:
    """How surely a heading names the time (2 or 1), its own word for that, and its unit; else None."""
    bare, unit = split_unit(heading[:200])
    key = heading_key(heading)
    if COMMON_KINDS.get(key) == "time":
        return 2, bare, unit
    if (match := _TIME_THEN_UNIT.fullmatch(bare)) and seconds_in(match[2]):
        return 1 + (len(match[1]) > 1), match[1], match[2]
    if key in _OTHER_TIME_WORDS.split():
        return 1, bare, unit
    if seconds_in(bare) and (len(bare) >= _LONG_TIME_UNIT or key == "hr"):
        return 1, bare, unit if seconds_in(unit) else ", ".join(filter(None, [bare, unit]))
    return None
