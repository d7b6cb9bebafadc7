"""The compiled core."""

import importlib
import os

# A waiting thread spins this often before it sleeps. GNU OpenMP's 300,000 take milliseconds, which on a busy
# machine are taken from the very thread that is awaited.
_SPINS = "2000"

if not {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys():
    os.environ["GOMP_SPINCOUNT"] = _SPINS  # read once, as the library loads
    try:
        importlib.import_module("fastcal._ext.engine")
    finally:
        del os.environ["GOMP_SPINCOUNT"]
