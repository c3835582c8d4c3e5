"""What the methods that read their interval off order statistics share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from quantest.core.arrays import Bools, Floats, Ints
from quantest.core.interval import Influence, Interval, IntervalRequest
from quantest.core.levels import label, quantile_rank
from quantest.core.wording import row_notice
from quantest.methods.base import EstimatorConfig
from quantest.methods.shared.influence import influences
from quantest.result import Notice
from quantest.stats.dependence import DependenceMonitor
from quantest.stats.ranks import equal_tail_ranks, fewest_values, rank_error, shortest_ranks
from quantest.warning_codes import WarningCode
from quantest.window.snapshot import Snapshot
from quantest.window.window import Window


@dataclass(frozen=True)
class Ranks:
    """An interval still in ranks. ``needed`` is the n that would bound it, if that is known."""

    lower: int
    upper: int
    method: str
    effective_n: float
    rank_error: float
    needed: int | None = None
    trust_factor: float = 0.0
    details: Mapping[str, Any] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()


class WindowEstimator:
    """An estimator that keeps its values in a ``Window``."""

    needs_only_window = True  # False if ``feed`` keeps more: workers then send every value.
    dependence: DependenceMonitor | None = None

    def __init__(self, config: EstimatorConfig) -> None:
        self.config = config
        self.window = Window([float(level) for level in config.levels], config.storage)

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self.window.add(values)


def binomial_ranks(
    n: int, level: Fraction, request: IntervalRequest, *, shortest: bool = False
) -> Ranks:
    """Return the exact ranks for independent values, with equal tails or the ``shortest``."""
    p = float(level)
    if shortest and request.side == "both":
        lower, upper = shortest_ranks(n, p, request.alpha)
    else:
        lower, upper = equal_tail_ranks(n, p, *request.tails)
    needed = fewest_values(p, *request.tails) if lower < 1 or upper > n else None
    # A rank error depends on n alone, so repeated checks cost it nothing.
    error = rank_error(n, level, request.overall_alpha)
    return Ranks(lower, upper, "binomial", n, error, needed)


def centre_ranks(n: int, levels: Sequence[Fraction]) -> Ints:
    return np.array([quantile_rank(n, level) for level in levels], np.int64)


def read_intervals(
    snapshot: Snapshot,
    levels: Sequence[Fraction],
    ranks: Sequence[Ranks],
    request: IntervalRequest,
    clusters: tuple[Snapshot, Bools] | None = None,
) -> list[Interval]:
    """Turn ranks into values. A rank that the window lost gives the nearest value outside it."""
    n = snapshot.n
    centres = centre_ranks(n, levels)
    # A one-sided bound at low confidence may lie past the estimate, and rightly so.
    wanted = np.array([*centres, *(r.lower for r in ranks), *(r.upper for r in ranks)], np.int64)
    low, high = (side.reshape(3, -1) for side in snapshot.bracket(wanted))
    known = (low == high).T.tolist()
    estimates = snapshot.guess(centres, low[0], high[0])
    wants_influence = request.paired and not request.display_only and centres.size
    found: Iterator[Influence | None] = iter(())
    if wants_influence:
        taus = [n / each.effective_n for each in ranks]
        found = influences(snapshot, centres, taus, request.tails, clusters)
    intervals = []
    for i, (level, rank) in enumerate(zip(levels, ranks, strict=True)):
        notices, exact = list(rank.notices), known[i][0]
        if rank.needed is not None and (missing := _open_sides(rank, n, request)):
            notices.append(_too_few_values(level, n, rank.needed, missing))
        if not all(known[i]):
            notices.append(_inexact(level, estimate_lost=not exact))
        intervals.append(
            Interval(
                estimate=float(estimates[i]),
                lower=float(low[1, i]),
                upper=float(high[2, i]),
                n=n,
                effective_n=rank.effective_n,
                method=rank.method,
                exact=exact,
                rank_error=rank.rank_error if exact else math.inf,
                trust_factor=rank.trust_factor,
                needed=rank.needed,
                cannot_converge=not (exact or snapshot.may_recover),
                details=rank.details,
                notices=tuple(notices),
                influence=next(found, None),
            )
        )
    return intervals


def _open_sides(rank: Ranks, n: int, request: IntervalRequest) -> list[str]:
    unbounded = {"lower": rank.lower < 1, "upper": rank.upper > n}
    return [
        side for side, is_open in unbounded.items() if is_open and request.side in (side, "both")
    ]


def _too_few_values(level: Fraction, n: int, needed: int, missing: Sequence[str]) -> Notice:
    sides = " or ".join(missing)
    template = "{row} has no " + sides + " bound with {n:value}; at least {needed} are needed."
    return row_notice(WarningCode.TOO_FEW_SAMPLES, template, label(level), n=n, needed=needed)


def _inexact(level: Fraction, *, estimate_lost: bool) -> Notice:
    """Word the warning that a quantile has left the values that were kept in memory."""
    what = "estimate is approximate" if estimate_lost else "interval is wider than it need be"
    return row_notice(
        WarningCode.INEXACT,
        "{row} moved out of the values kept in memory, so its " + what + "; the interval still "
        "encloses the exact one. Save the values and run on the file, or drop an unusual start "
        "with --warmup.",
        label(level),
    )
