"""Loading a calibration problem."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

    from fastcal.problems.calibration import CalibrationProblem

Table: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


def load(
    source: str | os.PathLike[str],
    *,
    data: Table | Sequence[Table] | Mapping[str, Table] | None = None,
    estimate: Mapping[str, Sequence[float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    per_condition: Sequence[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    noise: str | Mapping[str, str] | None = None,
    priors: Mapping[str, Sequence[Any]] | None = None,
    start: float | str | None = None,
    preequilibrate: Mapping[str, float] | None = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    threads: int | None = None,
    integrator: str = "auto",
    max_steps: int | None = None,
) -> CalibrationProblem:
    """Reads and compiles a calibration problem.

    Parameters
    ----------
    source
        With `data` and `estimate`, a model: SBML or Antimony, as a file or as text, or a COMBINE archive.
        Without them, a PEtab YAML file or the name of a bundled example.
    data
        A table's path or a DataFrame; a list of them, which are fitted together; or a dict that gives
        each a label. Headings name what is measured, constants that a row's condition sets, initial
        values as in ``A(0)``, doses as in ``add(A)``, and measured inputs as in ``input(u)``.
    estimate
        The lower and upper bound of each quantity to fit, by name, on the linear scale.
    fixed
        Values in the place of the model's, by name.
    per_condition
        Estimated names that get a parameter for each condition, with ids such as ``ka[s1]``.
    columns
        How headings are to be read, as in ``{"Subject": "condition", "AMT": "add(Agut)"}``. None ignores
        a column.
    noise
        "normal" (the default), "log", "proportional", "combined", "laplace", "poisson",
        "negative_binomial", or a formula for the standard deviation; or a dict with one of these for
        each thing measured.
    priors
        A distribution of PEtab v2 and its numbers, by name, as in ``{"V": ("log-normal", -0.7, 0.5)}``.
    start
        The time at which simulations begin, written as in the table. The default is 0.
    preequilibrate
        The model first runs to its steady state with these values. At the start, each of them changes to
        the condition's value, or else to the model's.
    rtol, atol
        The solver's tolerances. By default each state gets an absolute one from its own scale.
    threads
        By default, one for every core that is allowed.
    integrator
        "auto", "lanes" or "cvodes".
    max_steps
        A solve that needs more steps fails.

    Returns
    -------
    CalibrationProblem
        For `fit` and `analyze`.

    Raises
    ------
    InputError
        With every fault that was found, its place and its remedy.
    BuildError
        If the model could not be compiled.

    Examples
    --------
    >>> problem = fastcal.load("A -> ; k * A; A = 10; k = 1", data="data.csv", estimate={"k": (0.01, 10)})
    >>> fastcal.fit(problem).parameters["k"]
    """
    from fastcal.formats.examples import resolve_source
    from fastcal.formats.plain import Options, read_plain
    from fastcal.formats.scenario import read_scenario
    from fastcal.formats.sources import read_problem
    from fastcal.problems.calibration import CalibrationProblem
    from fastcal.problems.origin import Origin, set_origin
    from fastcal.problems.settings import SolverSettings

    settings = SolverSettings(
        rtol=rtol, atol=atol, threads=threads, integrator=integrator, max_steps=max_steps
    )
    # An iterator, such as a folder's glob, can be read only once.
    data = list(data) if isinstance(data, Iterator) else data
    per_condition = list(per_condition) if isinstance(per_condition, Iterator) else per_condition
    options = Options(fixed, per_condition, columns, noise, priors, start, preequilibrate)
    given = {name: value for name, value in vars(options).items() if value is not None}
    if data is None and estimate is None and not given:
        study = read_problem(source)
        source = resolve_source(source)
    else:
        study = read_plain(source, data, estimate, options)
    problem = CalibrationProblem(study, settings, read_scenario)
    arguments = {"estimate": estimate, **given, **settings.keywords()}
    set_origin(problem, Origin.of("calibration", {"source": source, "data": data}, arguments, study.files))
    return problem
