"""Catches an assertion that takes a rate, where more is better, for a time."""

from collections.abc import Iterable, Sequence

from quantest.engine.series import Series
from quantest.errors import UsageError
from quantest.request.assertions import Assertion
from quantest.result import Notice
from quantest.warning_codes import WarningCode


def points_the_wrong_way(assertion: Assertion, series: Series, every: Sequence[Assertion]) -> bool:
    """Say whether this is an upper limit on a rate's change, which any slowdown would meet.

    With a lower limit on the same change among ``every`` assertion, it is one end of a range.
    """
    if not (series.is_rate and assertion.contrast and assertion.is_upper_limit):
        return False
    if assertion.is_slowdown or assertion.statistic.is_probability:
        return False
    return not any(
        other.contrast and other.covers(series.name) and other.is_upper_limit == other.is_slowdown
        for other in every
    )


def direction_notice(assertion: Assertion) -> Notice:
    """Word the warning for an assertion that ``points_the_wrong_way``."""
    outcome = "so it cannot pass" if assertion.is_ratio else "so its pass shows little"
    return Notice(
        WarningCode.DIRECTION,
        f"This is a rate, where more is better. Any slowdown would meet {assertion.text!r}, "
        f"{outcome}. Write the limit like 'slowdown < 5%', which suits times and rates alike.",
    )


def best_runs_notice(assertion: Assertion, series: Series) -> Notice | None:
    """Warn of a slowdown in a rate's upper tail, which holds its quickest runs."""
    statistic = assertion.statistic
    if not (series.is_rate and assertion.is_slowdown and 2 * statistic.level > 1):
        return None
    return Notice(
        WarningCode.DIRECTION,
        f"This is a rate, so its {statistic.name} speaks of the quickest runs. For the slowest, "
        "name a low level, as in 'slowdown(p1) < 10%'.",
    )


def sign_problem(assertion: Assertion, estimates: Iterable[float]) -> UsageError | None:
    """Refuse the slowdown of negative values, whose ratio falls as they rise."""
    if not (assertion.is_slowdown and any(estimate < 0 for estimate in estimates)):
        return None
    return UsageError(
        f"{assertion.text!r} is for times, sizes and rates, but these values are negative. "
        "Limit their difference instead, as in 'diff(p50) < 10'."
    )
