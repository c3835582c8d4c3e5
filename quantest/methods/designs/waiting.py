"""How long a run waits for dependence to show, for enough replications, and for drift to end."""

from dataclasses import replace

from quantest.core import stopping
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.option_values import whole_number
from quantest.methods.base import Setting
from quantest.methods.designs.kinds import FEW_REPLICATIONS, Inflation
from quantest.methods.rows.tally import Rows
from quantest.result import Notice
from quantest.stats.drift import FEWEST_TO_SEE_DRIFT
from quantest.warning_codes import WarningCode

_FEWEST_FREEDOM = 20  # Behind the variance, before a run may stop on it
# A tail of m effective values gives at most m/2 degrees of freedom, so a lower min_tail waives it.
_TAIL_FOR_FREEDOM = 2 * _FEWEST_FREEDOM
# The default min_tail rises to this at the median, where the same count means a far shorter run.
_TAIL_AT_MEDIAN = 100
# A model may yet settle. A machine will not, and each timing is slow.
_USUAL_PATIENCE, _PATIENCE_WHEN_TIMED = 1 << 22, 1 << 12

PATIENCE = Setting(
    "patience",
    None,
    whole_number,
    "values after which a drifting run is given up; else 4,194,304, or 4,096 with --measure",
)
SETTINGS = (
    Setting(
        "min_tail",
        None,
        whole_number,
        "effective values the tail must hold before stopping; else 40, and up to 100 at the median",
    ),
    PATIENCE,
)


def steady_trust(n: int, share: float, inflation: Inflation, min_tail: int | None) -> float:
    """Return how many times n it takes to be sure of τ, for a tail that holds ``share``."""
    wanted = min_tail or _TAIL_FOR_FREEDOM + 2 * share * (_TAIL_AT_MEDIAN - _TAIL_FOR_FREEDOM)
    for_freedom = _FEWEST_FREEDOM / inflation.freedom if wanted >= _TAIL_FOR_FREEDOM else 0.0
    return float(max(wanted * inflation.factor / (n * share), for_freedom))


def is_out_of_patience(rows: Rows) -> bool:
    """Say whether values that have not settled by now are given up. A file is read to its end."""
    config = rows.config
    usual = _PATIENCE_WHEN_TIMED if config.timed else _USUAL_PATIENCE
    return rows.n >= (config.settings.get("patience") or usual) and not config.storage.rereadable


def fewest_to_show_dependence(rows: Rows, *, symmetric: bool) -> int:
    """Return the number of values before which dependence may not have had the chance to show.

    A ``symmetric`` mean of separate calls may stop sooner, unless many of their values repeat.
    """
    config = rows.config
    if config.drop_warm_up:
        return FEWEST_TO_SEE_DRIFT
    is_lively = 2 * rows.order.opening_changes > rows.n
    if symmetric and is_lively and config.separate_calls and not config.timed:
        return stopping.FEWEST_IF_SYMMETRIC
    fewest, fewest_if_tied = (
        stopping.FEWEST_CALLED if config.separate_calls else stopping.FEWEST_IN_A_RUN
    )
    until_changed = rows.n * stopping.FEWEST_CHANGES // max(1, rows.order.opening_changes)
    return max(fewest, min(fewest_if_tied, until_changed))


def with_replications(interval: Interval, rows: Rows, request: IntervalRequest) -> Interval:
    """Add the number of replications, and keep a run from stopping on too few."""
    count, config = rows.replications, rows.config
    waits = request.can_wait and request.waits_for_replications and not config.chains
    wanted = stopping.FEWEST_REPLICATIONS if waits else min(FEW_REPLICATIONS, interval.n)
    interval = replace(interval, details={**interval.details, "replications": count})
    if waits:
        interval = interval.trusted_from(wanted / count)
    if count == 1 and config.replication_names is None:
        return interval.warned(_FIRST_ALONE)
    return (
        interval.warned(_too_few(count, max(wanted, FEW_REPLICATIONS)))
        if count < wanted
        else interval
    )


def _too_few(count: int, wanted: int) -> Notice:
    return Notice(
        WarningCode.FEW_REPLICATIONS,
        f"{count} replication{' is' if count == 1 else 's are'} too few to tell how much they "
        f"differ. Take {wanted} or more.",
    )


_FIRST_ALONE = Notice(
    WarningCode.FEW_REPLICATIONS,
    "All values came from one call or start, so the interval speaks of that start alone. If starts "
    "may differ, take several with --replications, or with --chains if they never end.",
)
