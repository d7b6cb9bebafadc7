"""Why a solve failed, in words."""

from __future__ import annotations

import math
from dataclasses import dataclass

from fastcal.codegen.plan import Plan

# For each cause in _ext/solver/outcome.h: the kind of its subject, and its message.
_CAUSES = {
    "state_not_finite": ("state", "{subject} is {value:g}"),
    "rates_not_finite": ("state", "the rate of change of {subject} is {value:g}"),
    "step_limit": ("state", "the step limit was reached; raise max_steps if the model needs more"),
    "stalled": ("state", "no step met the tolerances; the largest state is {subject} = {value:g}"),
    "blows_up": ("state", "{subject} grows without bound, and has reached {value:g}"),
    "chatters": ("", "events or conditions keep switching; raise max_steps if that is intended"),
    "bad_delay": ("event", "the delay of the event {subject} is {value:g}"),
    "constraints": ("", "the algebraic rules have no unique solution here"),
    "grows": ("state", "there is no steady state: {subject} grows without bound"),
    "oscillates": ("state", "there is no steady state: the model oscillates or keeps drifting"),
    "bad_simulation": (
        "measurement",
        "the observable {subject} is {value:g}, which has no finite likelihood",
    ),
    "not_positive": (
        "measurement",
        "the observable {subject} is {value:g}, so that under its noise model the measured value is "
        "impossible; if that is so for any parameters, as before a first dose, leave that value out, "
        "add a background to the observable, or use combined noise",
    ),
    "bad_noise": ("measurement", "the noise of the observable {subject} is {value:g}, and must be positive"),
    "bad_prior": ("estimate", "the prior of {subject} has no finite logarithm at {value:g}"),
    "bad_point": ("estimate", "the parameter {subject} is {value:g}"),
    "derivative_not_finite": ("", "the derivatives could not be computed, or are not finite"),
}


@dataclass(frozen=True)
class Failure:
    """A failed evaluation. `point` is its row in the batch; `condition` and `time` may be None."""

    point: int
    condition: str | None
    time: float | None
    cause: str

    def __str__(self) -> str:
        place = [self.condition] if self.condition else []
        place += [] if self.time is None else [f"t = {self.time:g}"]
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


def describe_failure(
    plan: Plan, point: int, cause: str, experiment: int, subject: int, time: float, value: float
) -> Failure:
    kind, message = _CAUSES[cause]
    if kind == "measurement":
        subject = int(plan.tables["observed"][subject])
    names = {
        "state": plan.state_names,
        "event": plan.event_names,
        "measurement": plan.observable_names,
        "estimate": plan.estimate_names,
    }
    name = names[kind][subject] if kind and subject >= 0 else "a state"
    condition = plan.experiment_names[experiment] if experiment >= 0 else None
    if 0 <= experiment < plan.layout["parents"]:
        condition = f"the pre-equilibration of {condition}"
    return Failure(
        point, condition, None if math.isnan(time) else time, message.format(subject=name, value=value)
    )
