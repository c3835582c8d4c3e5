"""What the methods that cut a run into sections share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from quantest.core.arrays import Floats
from quantest.core.interval import Interval, IntervalRequest
from quantest.core.option_values import whole_number
from quantest.errors import UsageError
from quantest.methods.base import EstimatorConfig, Setting
from quantest.methods.shared.fallback import (
    NOT_NORMAL,
    BinomialFallback,
    Fit,
    snapshot_of,
    values_to_trust,
)
from quantest.result import Notice
from quantest.stats.buffers import Buffer
from quantest.stats.sections import Scatter, t_bounds
from quantest.warning_codes import WarningCode

_MOST_SECTIONS = 1000  # Student's t is as good as normal long before.

MAX_VALUES = Setting(
    "max_values", 50_000_000, whole_number, "the most values kept of a column, at 8 bytes each"
)


class KeptValues:
    """Every value of a column, up to the ``max_values`` setting. Later ones are only counted."""

    def __init__(self, config: EstimatorConfig, method: str) -> None:
        self._limit: int = config.settings[MAX_VALUES.name]
        self._buffer = Buffer()
        self._seen = 0
        self._rule = f"The {method} method keeps every value, up to {self._limit:,} a column"
        # With further columns, --method auto would select the same method.
        instead = "" if config.extras else ", or use --method auto, which has no limit"
        self._cure = f"Allow more with --set max_values=N{instead}."
        if (config.samples or 0) > self._limit:
            raise UsageError(f"{self._rule}, and -n asks for more. {self._cure}")

    @property
    def values(self) -> Floats:
        return self._buffer.values

    def extend(self, values: Floats) -> None:
        self._seen += values.size
        self._buffer.extend(values[: self._limit - self._buffer.size])

    def limited(self, interval: Interval) -> Interval:
        """Return the interval, and past the limit add a warning and tell the run to stop."""
        if self._seen <= self._limit:
            return interval
        notice = Notice(
            WarningCode.MEMORY_LIMIT, f"{self._rule}, so later ones were not used. {self._cure}"
        )
        return replace(interval, cannot_converge=True, notices=(*interval.notices, notice))


def sections_setting(default: int, least: int = 2) -> Setting:
    parse = partial(whole_number, least=least, most=_MOST_SECTIONS)
    return Setting("sections", default, parse, "independent estimates behind the t interval")


def t_fit(centre: float, spread: Scatter, request: IntervalRequest) -> Fit:
    """Return Student's interval around ``centre``, from the scatter of the sections."""
    bounds = t_bounds(centre, spread.error, spread.count - 1, request.tails)
    details = {
        "sections": spread.count,
        "standard_error": spread.error,
        "skewness": spread.skewness,
        "kurtosis": spread.kurtosis,
    }
    return Fit(centre, *bounds, details, None if spread.looks_normal else NOT_NORMAL)


@dataclass
class SectionEstimator:
    """A t interval from one replicate a section."""

    config: EstimatorConfig
    method: str
    replicates: Callable[[Floats, Sequence[Fraction], int], Floats]  # By [section, level]
    rank_variance: float  # The n·p·(1 − p) from which the t interval may stand alone.
    centred_on_mean: bool  # Otherwise on the sample quantile.

    def __post_init__(self) -> None:
        self._kept = KeptValues(self.config, self.method)

    def feed(self, values: Floats, extras: Mapping[str, Floats]) -> None:
        self._kept.extend(values)

    def intervals(self, request: IntervalRequest) -> list[Interval]:
        """Bound each quantile by Student's t, from its estimates in sections of the run."""
        values, levels = self._kept.values, self.config.levels
        fallback = BinomialFallback(self.method, snapshot_of(values), levels, request)
        fits = [Fit(estimate) for estimate in fallback.estimates]
        if values.size >= (sections := self.config.settings["sections"]):
            spreads = map(Scatter.of, self.replicates(values, levels, sections).T)
            fits = [
                t_fit(spread.mean if self.centred_on_mean else estimate, spread, request)
                for estimate, spread in zip(fallback.estimates, spreads, strict=True)
            ]
        needed = values_to_trust(levels, self.rank_variance, request)
        return [self._kept.limited(interval) for interval in fallback.check(fits, needed)]
