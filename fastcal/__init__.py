"""Fast calibration of dynamic models in systems biology."""

from importlib import import_module
from typing import TYPE_CHECKING

from fastcal._version import VERSION as __version__
from fastcal.api import (
    analyze,
    compare,
    export_network,
    fit,
    load,
    load_control,
    load_model,
    load_network,
    minimize,
    resume,
)
from fastcal.errors import BuildError, FastcalError, FastcalWarning, InputError, SolveError, UnsupportedError
from fastcal.run.transport.ending import guard_script as _guard_script

__all__ = [
    "Analysis",
    "BuildError",
    "CalibrationAnalysis",
    "CalibrationProblem",
    "CmaEs",
    "Deep",
    "DifferentialEvolution",
    "EvolutionStrategy",
    "FastcalError",
    "FastcalWarning",
    "GaussNewton",
    "HillClimbing",
    "InputError",
    "Islands",
    "MixedIntegerTrustRegion",
    "Multistart",
    "NeighbourFlipping",
    "NelderMead",
    "NetworkAnalysis",
    "NetworkProblem",
    "Problem",
    "QuasiNewton",
    "Result",
    "ScatterSearch",
    "SolveError",
    "UnsupportedError",
    "__version__",
    "analyze",
    "compare",
    "export_network",
    "fit",
    "load",
    "load_control",
    "load_model",
    "load_network",
    "minimize",
    "resume",
]

_guard_script()

# These need NumPy, so they are imported on first use.
_LAZY = {
    "Analysis": "fastcal.analysis.public",
    "CalibrationAnalysis": "fastcal.analysis.public",
    "NetworkAnalysis": "fastcal.analysis.public",
    "Problem": "fastcal.problems.base",
    "CalibrationProblem": "fastcal.problems.calibration",
    "NetworkProblem": "fastcal.problems.network",
    "CmaEs": "fastcal.search.cmaes",
    "Deep": "fastcal.search.deep",
    "DifferentialEvolution": "fastcal.search.de",
    "EvolutionStrategy": "fastcal.search.sres",
    "HillClimbing": "fastcal.search.local.hill_climbing",
    "Islands": "fastcal.search.islands",
    "MixedIntegerTrustRegion": "fastcal.search.local.trust_region",
    "Multistart": "fastcal.search.multistart",
    "NeighbourFlipping": "fastcal.search.local.flipping",
    "NelderMead": "fastcal.search.local.nelder_mead",
    "QuasiNewton": "fastcal.search.local.quasi_newton",
    "GaussNewton": "fastcal.search.local.gauss_newton",
    "Result": "fastcal.run.result",
    "ScatterSearch": "fastcal.search.ess",
}

if TYPE_CHECKING:
    from fastcal.analysis.public import Analysis, CalibrationAnalysis, NetworkAnalysis
    from fastcal.problems.base import Problem
    from fastcal.problems.calibration import CalibrationProblem
    from fastcal.problems.network import NetworkProblem
    from fastcal.run.result import Result
    from fastcal.search.cmaes import CmaEs
    from fastcal.search.de import DifferentialEvolution
    from fastcal.search.deep import Deep
    from fastcal.search.ess import ScatterSearch
    from fastcal.search.islands import Islands
    from fastcal.search.local.flipping import NeighbourFlipping
    from fastcal.search.local.gauss_newton import GaussNewton
    from fastcal.search.local.hill_climbing import HillClimbing
    from fastcal.search.local.nelder_mead import NelderMead
    from fastcal.search.local.quasi_newton import QuasiNewton
    from fastcal.search.local.trust_region import MixedIntegerTrustRegion
    from fastcal.search.multistart import Multistart
    from fastcal.search.sres import EvolutionStrategy
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'fastcal' has no attribute {name!r}")
        return getattr(import_module(_LAZY[name]), name)

    def __dir__() -> list[str]:
        return __all__
