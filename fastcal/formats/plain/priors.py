"""The `priors` argument: what is known of the estimated parameters beside the data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fastcal.formats.faults import Complaint, Faults, refusal
from fastcal.formats.petab.priors import KINDS, with_prior
from fastcal.formats.scale import scale_for
from fastcal.model.study import Parameter

SOURCE = "priors"
_EXAMPLE = '("log-normal", -0.7, 0.5)'


def with_priors(parameters: Sequence[Parameter], priors: object, faults: Faults) -> list[Parameter]:
    """`parameters` with their priors. One for `ka` holds for each `ka[condition]` without its own."""
    if priors is not None and not isinstance(priors, Mapping):
        raise refusal(SOURCE, f'Give each by its parameter\'s name: priors={{"V": {_EXAMPLE}}}.')
    given = {str(name): prior for name, prior in (priors or {}).items()}
    names = {name: None for each in parameters for name in (each.name, _stem(each))}
    for name in given:
        if name not in names:
            template = "{} is not estimated, so it can have no prior. Add it to estimate, or remove this."
            faults.add(Complaint(template, name, known=names), SOURCE, None)

    found, refused = [], set()
    for parameter in parameters:
        key = parameter.name if parameter.name in given else _stem(parameter)
        try:
            found.append(_with_prior(parameter, given[key]) if key in given else _without_prior(parameter))
        except Complaint as complaint:
            found.append(parameter)
            if key not in refused:
                refused.add(key)
                named = Complaint("{}: " + complaint.template, key, *complaint.values)
                faults.add(named, SOURCE if key in given else "estimate", None)
    return found


def split_option(text: str) -> tuple[str, tuple[str, ...]]:
    """The name and the prior in the command's `V=log-normal:-0.7:0.5`."""
    name, _, prior = text.rpartition("=")
    if not name.strip():
        raise refusal(SOURCE, "Write each as NAME=DISTRIBUTION:NUMBERS, such as V=log-normal:-0.7:0.5.")
    parts = prior.translate(str.maketrans(",;()", "::::")).split(":")
    return name.strip(), tuple(part.strip() for part in parts if part.strip())


def _stem(parameter: Parameter) -> str:
    return parameter.name.partition("[")[0]


def _without_prior(parameter: Parameter) -> Parameter:
    if math.isinf(parameter.lower) or math.isinf(parameter.upper):
        raise Complaint("The bounds must be finite, unless it has a prior. Give one or the other.")
    return parameter


def _with_prior(parameter: Parameter, prior: Any) -> Parameter:
    kind, arguments = _kind_and_arguments(prior)
    if kind.endswith("uniform") and not arguments:
        _without_prior(parameter)
    changed = with_prior(parameter, kind, arguments, truncate=True)
    if (changed.lower, changed.upper) == (parameter.lower, parameter.upper):
        return changed
    scale = scale_for(changed.lower, changed.upper)
    nominal = math.nan if scale != "lin" and changed.nominal < 0 else changed.nominal
    return replace(changed, scale=scale, nominal=nominal)


def _kind_and_arguments(prior: Any) -> tuple[str, list[float]]:
    try:
        kind, *listed = (prior,) if isinstance(prior, str) else prior
        arguments = [float(each) for each in listed]
    except (TypeError, ValueError, OverflowError):
        raise Complaint(f"A prior is a distribution and its numbers, such as {_EXAMPLE}.") from None
    if not isinstance(kind, str) or kind not in KINDS[2]:
        raise Complaint(f"{{}} is no distribution of a prior. Use one of {', '.join(KINDS[2])}.", str(kind))
    if not all(map(math.isfinite, arguments)):
        raise Complaint("The prior's numbers must be finite.")
    return kind, arguments
