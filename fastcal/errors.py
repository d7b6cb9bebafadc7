"""The errors that fastcal raises on purpose."""

from __future__ import annotations


class FastcalError(Exception):
    """The base of every fastcal error. Its message is written for the user."""


class InputError(FastcalError, ValueError):
    """A file, table or argument is wrong. The message gives the place and the remedy."""


class UnsupportedError(InputError):
    """The input is valid, but uses a feature that fastcal refuses rather than approximates."""


class BuildError(FastcalError):
    """The model could not be compiled on this machine."""


class SolveError(FastcalError):
    """A simulation or a search failed."""


class FastcalWarning(UserWarning):
    """Something that the user should hear before relying on a result. Its message is written for the user."""


class FastcalRuntimeWarning(FastcalWarning, RuntimeWarning):
    """Of what befell a run, not of its inputs."""


class UnsavedWarning(FastcalRuntimeWarning):
    """A run has ended, but its folder does not hold that end. The command then exits with status 1."""
