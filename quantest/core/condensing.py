"""Condensing: a worker sends back only what the estimators need, in place of every value.

This is all that a source knows of it. ``engine.condensing`` does the work.
"""

from collections.abc import Iterable
from typing import Any, Protocol

from quantest.core.batch import Batch, Condensed


class Condenser(Protocol):
    """Goes to a worker with a task."""

    def condense(self, batches: Iterable[Batch]) -> Condensed | None:
        """Sum up the rows. Return None for other columns or counts than planned, or a NaN."""


class Condensing(Protocol):
    """The coordinator's side. ``start`` is the number of rows before those in question."""

    def room(self, start: int) -> int:
        """Return the most rows that cross neither a check nor the limit."""

    def offer(self, start: int, rows: int) -> Condenser | None:
        """Return how to condense these rows, if they may be."""

    def accepts(self, condensed: Any) -> bool:
        """Say whether all earlier rows were as planned. If not, these are drawn again, raw."""
