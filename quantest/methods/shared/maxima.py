"""Between an answer about block extremes and the user's own level and counts."""

import math
from dataclasses import replace

from quantest.core.interval import Interval
from quantest.core.levels import label
from quantest.core.wording import counted, restated
from quantest.errors import UsageError
from quantest.result import Notice
from quantest.stats.blocks import Transform, median_block
from quantest.warning_codes import WarningCode

# With less, the maxima have a more extreme level than most users start from.
_RAREST_CLEAR_BLOCK = 1e-4


def check_block(transform: Transform, flag: str, samples: int | None) -> None:
    """Refuse a block, given by ``flag``, that leaves the level out of reach."""
    if transform.clear < _RAREST_CLEAR_BLOCK:
        raise UsageError(
            f"{flag} is too large for {label(transform.level)}: fewer than 1 block in "
            f"{1 / _RAREST_CLEAR_BLOCK:,.0f} would stay on the near side of that quantile. "
            f"A block of {median_block(transform.level):,} suits it; or choose levels with --p."
        )
    if samples is not None and samples < transform.size:
        raise UsageError(f"-n {samples} does not fill one block of {flag}. Raise -n.")


def unfilled(transform: Transform, method: str, n: int, estimate: float = math.nan) -> Interval:
    """Return the answer before the first block is complete."""
    notice = Notice(
        WarningCode.TOO_FEW_SAMPLES,
        f"{label(transform.level)} has no bounds with {counted(n, 'value')}, as one block "
        f"takes {transform.size:,}. Use more values, or a smaller block.",
    )
    details = {"block": transform.size}
    return Interval(
        estimate, -math.inf, math.inf, n, 0, method, False, details=details, notices=(notice,)
    )


def restate(interval: Interval, transform: Transform) -> Interval:
    """Turn an interval of block extremes into one of the user's own level and counts."""
    size = transform.size
    details = {**interval.details, "block": size, "block_level": float(transform.block_level)}
    details.update({key: size * details[key] for key in ("warmup", "tuned_for") if key in details})
    return replace(
        interval,
        n=interval.n * size,
        effective_n=interval.effective_n * size / transform.variance_factor,
        exact=interval.exact and size == 1,
        rank_error=transform.rank_error(interval.rank_error),
        needed=interval.needed and interval.needed * size,
        details=details,
        notices=tuple(
            restated(notice, label(transform.level), size) for notice in interval.notices
        ),
    )
