"""The sentences of `Result.warnings`, but for those that need the model."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fastcal.problems.base import Traits
from fastcal.run.optima import ALTERNATIVE_WITHIN
from fastcal.run.result import Result

_MOST_FAILURES = 0.5

# What a review of the best point can find. The braces stand for parameters.
UNCHECKED = "The time limit left too little time to check the best point."
NO_BETTER_THAN_RANDOM = (
    "The best value is no lower than that of most random points. That is a plateau and no optimum: narrow "
    "the bounds, or give a guess."
)
SEARCHED_LOOSELY = (
    "The solver's tolerances proved too loose at the best point, and were tightened. The value is right, but "
    "most of the search ran with the loose ones. Fit without a limit, which searches again."
)
WITHOUT_EFFECT = (
    "No effect on the simulated measurements: {}. The data say nothing of such a parameter. Fix it, or "
    "measure something that depends on it."
)
ON_PLATEAU = (
    "No effect on the simulated measurements near the estimate: {}. Such an estimate is an arbitrary point "
    "of a plateau, and the data give at most a limit."
)
ON_RIDGE = (
    "The data determine only combinations of {}: a change in one is undone by the others, so their estimates "
    "are arbitrary. Fix some, or measure more."
)
IN_TAIL = "Far out in the prior's tail: {}. The data and the prior disagree. Check the prior and its units."


def about(result: Result, traits: Traits) -> Iterator[str]:
    reason = result.stop_reason
    if reason == "running" or not math.isfinite(result.value):
        return
    if reason in ("interrupted", "error"):
        cause = "A signal, such as Ctrl-C or SIGTERM," if reason == "interrupted" else "An error"
        yield f"{cause} interrupted the search. The result is only the best point so far."
        return
    if result.violation:
        yield f"No point met the constraints. The best one breaks them by {result.violation:.3g}."
    # Of a function that was given a budget, the user asked for no more than the best that it buys.
    is_claim = reason == "stagnation" or (traits.likelihood and reason in ("max_time", "max_evals"))
    is_unconfirmed = is_claim and result.times_found < 2
    if is_unconfirmed and not (traits.noisy or result.violation):
        yield (
            "The optimum is unconfirmed: the best value was found only once, so a better one may exist. "
            "Search for longer, or again with another seed."
        )
    # Where most points fail and searches still agree, the failures only mark values that are impossible.
    if result.failed_evaluations > _MOST_FAILURES * result.evaluations and is_unconfirmed:
        share = result.failed_evaluations / result.evaluations
        first = "".join(f" The first: {text}." for text in result.failures[:1])
        yield f"{share:.0%} of the evaluations failed, which may hide a better fit.{first}"
    if count := len(result.alternatives):
        others = "Another optimum fits" if count == 1 else f"{count} other optima fit"
        yield (
            f"{others} about as well (within {ALTERNATIVE_WITHIN} of the best value), with other estimates. "
            "The data do not choose between them: see the result's alternatives."
        )
