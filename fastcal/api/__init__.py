"""The public functions. Each imports what it needs when it is called, so that `import fastcal` is instant."""

from fastcal.api.analysis import analyze
from fastcal.api.calibration import load
from fastcal.api.comparison import compare
from fastcal.api.control import load_control
from fastcal.api.fitting import fit, resume
from fastcal.api.functions import minimize
from fastcal.api.models import load_model
from fastcal.api.networks import export_network, load_network

__all__ = [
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
