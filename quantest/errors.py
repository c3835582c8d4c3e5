"""What the library raises."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quantest.result import Result


class QuantestError(Exception):
    """Base of every error. ``result`` holds what was gathered before it, if anything was."""

    result: Result | None = None


class UsageError(QuantestError, ValueError):
    """The request makes no sense, or names something that is not there."""


class SourceError(QuantestError):
    """The source failed, was empty, or could not be read."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run, with the ``result`` so far.

    It is no ``QuantestError``: ``except Exception`` must not swallow Ctrl-C.
    """

    result: Result | None = None
