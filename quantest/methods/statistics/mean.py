"""The mean, and what every statistic shares that is the mean of one term for each value."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.statistic import Statistic
from quantest.methods.bounds.proportion import as_proportion, proportion_interval
from quantest.methods.bounds.student import student_interval
from quantest.methods.designs.kinds import Design
from quantest.methods.rows.sums import RowTerms, StoredRows, Sums
from quantest.methods.rows.weighted import cover_everything, refused
from quantest.methods.statistics.registry import STATISTICS
from quantest.methods.statistics.totals import Accumulator, Block, Terms, Totals
from quantest.result import Notice
from quantest.warning_codes import WarningCode

_CENTRE_FROM = 1001  # The first values, whose median is typical enough


class Mean:
    """The statistic is ``value`` of the mean of ``term``. A new one need override only those."""

    needs_quantile = False  # Its terms depend on the estimate of its level's quantile.

    def __init__(self, statistic: Statistic) -> None:
        self.statistic = statistic
        self.tails: tuple[int, ...] = (-1, 1)  # Those of the terms that could be too heavy

    @staticmethod
    def term(values: Floats) -> Floats:
        """Return each value's term."""
        return values

    @staticmethod
    def value(mean: float) -> float:
        """Return the statistic for a mean of terms. It must rise with that mean."""
        return mean

    def accumulator(self, room: int) -> Accumulator:
        """Make what sums a stream's terms, keeping about ``room`` values at most."""
        return Deviations(self.term)

    def row_terms(self, rows: StoredRows, quantile: float) -> RowTerms:
        """Return the terms of rows that are all in memory."""
        terms = self.term(rows.values)
        if rows.weights is None:
            centre = _centre(terms)
            return RowTerms(terms - centre, centre, tailed=terms, of_events=_are_events(terms))
        # Dividing by the weights' own mean keeps a shift of the values from adding any variance.
        mean_weight = float(rows.weights.mean()) or 1.0
        centre = float((terms * rows.weights).mean()) / mean_weight
        return RowTerms(terms - centre, centre, 1 / mean_weight)

    def bound(
        self, sums: Sums, design: Design, guide: Interval | None, request: IntervalRequest
    ) -> Interval:
        """Bound the terms' mean. ``guide`` is the interval of the quantile at its level."""
        found = student_interval(self.statistic, sums, design, request)
        if sums.weights is not None and not cover_everything(
            sums.weights, found.n / found.effective_n
        ):
            return refused(found, self._only_a_part())
        if sums.of_events and guide is not None:
            return as_proportion(found, proportion_interval(sums, design, guide, request), request)
        return found

    def within_range(self, spanning: Interval, guide: Interval | None) -> Interval:
        """Correct bounds that span the stretches of a run for what this statistic can be."""
        return spanning

    def restated(self, found: Interval, deviation: float) -> Interval:
        """Turn the interval of the terms' mean into that of the statistic."""
        means = (found.estimate, found.lower, found.upper)
        estimate, lower, upper = values = tuple(float(self.value(each)) for each in means)
        if values == means:
            return found
        step = deviation / math.sqrt(found.n)
        rise = float(self.value(found.estimate + step) - self.value(found.estimate - step))
        slope = rise / (2 * step) if step else 0.0
        details, influence = dict(found.details), found.influence
        if "standard_error" in details:
            details["standard_error"] *= slope
        if influence is not None:
            errors, spacing = slope * influence.errors, slope * influence.spacing
            influence = replace(influence, errors=errors, spacing=spacing)
        return replace(
            found, estimate=estimate, lower=lower, upper=upper, details=details, influence=influence
        )

    def _only_a_part(self) -> Notice:
        return Notice(
            WarningCode.BAD_WEIGHTS,
            f"The weights average plainly under 1, so the draws miss a part of the distribution, "
            f"and {self.statistic.name} needs all of it. Mix in some plain draws, or tilt less.",
        )


def load(statistic: Statistic) -> Mean:
    """Return the definition of a statistic that is no quantile."""
    module, name = STATISTICS[statistic.kind].split(":")
    definition: type[Mean] = getattr(import_module(f"{__package__}.{module}"), name)
    return definition(statistic)


class Deviations:
    """Sums the terms' distances from a typical one, so that a large mean costs no digits."""

    def __init__(self, term: Callable[[Floats], Floats]) -> None:
        self._term = term
        self._centre: float | None = None
        self._sums, self._squares, self._cubes = Totals(), Totals(), 0.0
        self._of_events = True

    def add(self, block: Block) -> None:
        """Add a block's terms, and their squares and cubes, as deviations from a fixed centre."""
        terms = self._term(block.values)
        if self._centre is None:
            self._centre = _centre(terms[:_CENTRE_FROM])
        self._of_events = self._of_events and _are_events(terms)
        terms = terms - self._centre
        self._sums.add_block(block, terms)
        squares = np.square(terms)
        self._squares.add_block(replace(block, clusters=None), squares)
        self._cubes += float(np.einsum("i,i", terms, squares))

    def terms(self, n: int, quantile: float) -> Terms:
        sums, squares, centre = self._sums.both(n), self._squares.both(n)[0], self._centre or 0.0
        return Terms(sums, squares, self._cubes, centre, of_events=self._of_events)


def _are_events(terms: Floats) -> bool:
    return bool(((terms == 0) | (terms == 1)).all())


def _centre(terms: Floats) -> float:
    middle = float(np.partition(terms, terms.size // 2)[terms.size // 2])
    return middle if math.isfinite(middle) else 0.0
