"""Which columns a run is about, and which only come along with them."""

import numpy as np

from quantest.core import roles
from quantest.core.arrays import Floats
from quantest.request.assertions import Assertion
from quantest.request.options import Request


class Standing:
    """What one series counts for: a measurement, a tool's lesser measure, or a mere clock."""

    def __init__(self, name: str, request: Request) -> None:
        self._name, self._request = name, request
        self.main: bool | None = None  # Whether it is a tool's main measure. None without a tool.
        self.role: str | None = None  # Such as "clock", if it is no measurement and not asked for
        self.beside_units = False  # It has no unit, or is not the main measure, where another is.
        self._head = np.empty(0)
        self._role_of_head: tuple[int, str | None] = 0, None  # With the length it was found from

    def add(self, values: Floats) -> None:
        """Keep the first values, from which a role is guessed."""
        if self._head.size < roles.HEAD:
            self._head = np.append(self._head, values[: roles.HEAD - self._head.size])

    @property
    def is_named(self) -> bool:
        """Whether an assertion or --stat names this column."""
        return any(each.column and each.covers(self._name) for each in self._request.named_rows)

    @property
    def secondary(self) -> bool:
        """Whether it is only reported: no target, verdict or exit code hangs on it."""
        return self.role is not None or (self.main is False and not self.is_named)

    def is_subject_of(self, assertion: Assertion) -> bool:
        """Say whether an assertion is about this series.

        With no column named, it is only about a tool's main measure, and if in ms not about bytes.
        """
        has_unit = bool(assertion.unit or assertion.statistic.unit)
        passed_over = self.main is False or (self.beside_units and has_unit)
        return assertion.covers(self._name) and not (passed_over and assertion.column is None)

    def may_drift(self, low: float, high: float, *, alone: bool) -> bool:
        """Say whether drift in values of this range is no fault, as in a clock beside the times."""
        if alone or self._request.selection.columns or self.is_named:
            return self.secondary
        is_clock = bool(roles.CLOCK_NAME.search(self._name)) or roles.is_epoch(low, high)
        return self.main is False or is_clock

    def seeming_role(self) -> str | None:
        """Guess the role. A measurement has none, and nor has a column that was asked about."""
        request = self._request
        judges_all = any(each.column is None and not each.unit for each in request.assertions)
        is_judged = judges_all and self.main is not False
        if self.main or is_judged or request.selection.columns or self.is_named:
            return None
        if self._role_of_head[0] != self._head.size:
            self._role_of_head = self._head.size, roles.role_of(self._name, self._head)
        return self._role_of_head[1]
