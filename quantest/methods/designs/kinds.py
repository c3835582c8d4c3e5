"""The four designs. Each measures τ, the variance of a sum over that of independent values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from scipy.special import chdtrc

from quantest.core.arrays import Floats
from quantest.methods.rows.errors import Errors
from quantest.methods.rows.replications import CLUSTERS
from quantest.result import Notice
from quantest.stats.drift import neighbours_are_alike
from quantest.stats.long_memory import long_memory_variance, whittle_exponent
from quantest.stats.longrun import pooled, variance_of_sum
from quantest.warning_codes import WarningCode

FEW_REPLICATIONS = 4  # So few leave too few degrees of freedom, and the variance within counts too.
# Few replications can hide enough variance to matter, so the test for it is at the level 2/R.
_BETWEEN_EVIDENCE, _LEAST_BETWEEN, _MOST_BETWEEN = 2.0, 0.05, 0.5
_SERIAL_EVIDENCE = 1e-5  # The tests on ranks have passed already, and this one runs at each check.
_FEWEST_POOLS = 24  # They give a rough interval, but too few degrees of freedom to stop.
_FEWEST_PARTS = 16  # For a skewness
# A ramp that moves the body of a load test leaves its tail alone. A statistic's own exponent is
# noisy, and without this allowance fractional noise is covered less.
_EXPONENT_ALLOWANCE = 0.05


@dataclass(frozen=True)
class Inflation:
    """τ, and the degrees of freedom behind it."""

    factor: float = 1.0
    freedom: float = math.inf

    @property
    def pvalue(self) -> float:
        """The chance of so much variance, if the values were independent."""
        return float(chdtrc(self.freedom, self.factor * self.freedom))


@dataclass(frozen=True)
class Spread:
    """A design's answer. An interval must allow for each of the ``inflations``."""

    inflations: Sequence[Inflation]
    within: Inflation | None = None  # Along the stream, where that was measured
    parts: Floats | None = (
        None  # The errors of parts that are nearly independent, unless values are
    )
    least: float = 1.0  # Only Sobol points are believed to do better than independent ones.
    run_length: float = 1.0  # So many values count as one, towards the fewest that a bound needs.
    notices: tuple[Notice, ...] = ()

    @property
    def factor(self) -> float:
        return max(self.least, *(each.factor for each in self.inflations))

    @property
    def freedom(self) -> float:
        return min(each.freedom for each in self.inflations)


@dataclass(frozen=True)
class Independent:
    """Independent values. ``sequence`` says when counts get a confidence sequence."""

    sequence: Literal["never", "when peeking", "always"] = "never"
    name: ClassVar[str] = "independent"

    def spread(self, errors: Errors) -> Spread:
        return Spread([Inflation(1.0, max(1, errors.n - 1))])

    def uses_sequence(self, *, peeking: bool) -> bool:
        return self.sequence == "always" or (peeking and self.sequence == "when peeking")


@dataclass(frozen=True)
class Serial:
    """One long run of a stationary process, whose variance is measured along it."""

    period: int = 1  # How long an echo lasts, as interleaved chains give one
    memory: float = 0.0  # The exponent d of the run's long memory, if it has any
    name: ClassVar[str] = "steady"

    def spread(self, errors: Errors) -> Spread:
        """Measure τ along the run, and under long memory too if that gives more."""
        short = along(errors, self.period)
        parts = _long_parts(errors, short)
        spread = Spread([short], short, parts, run_length=short.factor)
        longer, exponent = self._long_memory(errors)
        if longer.factor <= short.factor:
            return spread
        notices = (_long_memory_notice(exponent),)
        return replace(
            spread, inflations=[short, longer], run_length=longer.factor, notices=notices
        )

    def is_needed(self, errors: Errors) -> bool:
        """Say whether these errors vary too much along the run for independent values."""
        return bool(errors.segments) and along(errors, self.period).pvalue < _SERIAL_EVIDENCE

    def _long_memory(self, errors: Errors) -> tuple[Inflation, float]:
        """Return τ under long memory, and the exponent that gives it."""
        found = [(Inflation(), 0.0)]
        for series in errors.segments if self.memory else ():
            exponent = min(self.memory, whittle_exponent(series) + _EXPONENT_ALLOWANCE)
            if exponent > 0:
                variance = long_memory_variance(series, exponent)
                found.append((Inflation(variance.total / errors.n, variance.freedom), exponent))
        return max(found, key=lambda each: each[0].factor)


@dataclass(frozen=True)
class Replicated:
    """Independent replications, whose own values may be alike."""

    count: int
    chains: bool = False  # They are long runs of one process.
    side_by_side: bool = False  # They grow longer as the run goes on, and not more numerous.
    between_only: bool = False  # They disagree, or show nothing of the noise within them.
    period: int = 1  # As for ``Serial``
    name: ClassVar[str] = "replicated"

    def spread(self, errors: Errors) -> Spread:
        """Measure τ between the replications, and within them too if they are few or chains."""
        across, parts = between(errors), next(iter(errors.clusters), None)
        if self.count > FEW_REPLICATIONS and not (self.side_by_side or self.chains):
            return Spread([across, *self._linked(errors)], parts=parts)
        if self.between_only:
            return Spread([across], parts=parts)
        within = along(errors, self.count * self.period if self.side_by_side else 1)
        if errors.cluster_count < _FEWEST_PARTS:
            parts = _long_parts(errors, within)
        if self.chains or self.count == 2:
            return Spread([_combined(across, within)], within, parts)
        return Spread(
            [across, within] if self.count <= FEW_REPLICATIONS else [across], within, parts
        )

    def is_needed(self, errors: Errors) -> bool:
        """Say whether these errors vary too much between replications for independent values."""
        level = _LEAST_BETWEEN if self.chains else _BETWEEN_EVIDENCE / max(1, errors.cluster_count)
        return between(errors).pvalue < min(max(level, _LEAST_BETWEEN), _MOST_BETWEEN)

    def _linked(self, errors: Errors) -> list[Inflation]:
        """Return τ along the replications if neighbours are alike, as in a machine's slow spell."""
        in_order = errors.clusters if self.count <= CLUSTERS else errors.segments
        if not any(map(neighbours_are_alike, in_order)):
            return []
        return [along(replace(errors, segments=in_order), 1)]


@dataclass(frozen=True)
class Scrambled:
    """Independent scrambles of one Sobol sequence (Owen), for which τ is below 1."""

    name: ClassVar[str] = "sobol"

    def spread(self, errors: Errors) -> Spread:
        if not errors.clusters or errors.cluster_count < 2:
            return Independent().spread(errors)
        return Spread([between(errors)], parts=errors.clusters[0], least=1e-9)


Design = Independent | Serial | Replicated | Scrambled


def along(errors: Errors, period: int) -> Inflation:
    """Return τ from consecutive segments, pooled to span ``period`` values. It is at least 1."""
    size = max(1, -(-min(period, errors.n // _FEWEST_POOLS) // max(1, errors.length)))
    series = [pooled(each, size) for each in errors.segments]
    found = _worst(series, errors, in_order=True) or Inflation()
    return replace(found, factor=max(1.0, found.factor))


def between(errors: Errors) -> Inflation:
    """Return τ from the scatter of R replications, on R − 1 degrees of freedom."""
    nothing = Inflation(0.0, max(1, errors.cluster_count - 1))
    if errors.cluster_count < 2:
        return nothing
    return _worst(errors.clusters, errors, in_order=False) or nothing


def _worst(series: Sequence[Floats], errors: Errors, *, in_order: bool) -> Inflation | None:
    variances = (variance_of_sum(s, in_order=in_order, of_counts=errors.of_counts) for s in series)
    found = (Inflation(each.total / errors.n, each.freedom) for each in variances)
    return max(found, key=lambda each: each.factor, default=None)


def _combined(across: Inflation, within: Inflation) -> Inflation:
    """Join two measures of τ by Satterthwaite's rule.

    Only what chains show beyond their own noise rests on their number (Satterthwaite).
    """
    excess = max(0.0, across.factor - within.factor)
    noise = excess**2 / across.freedom + within.factor**2 / within.freedom
    total = within.factor + excess
    return Inflation(total, total**2 / noise if noise else math.inf)


def _long_parts(errors: Errors, inflation: Inflation) -> Floats | None:
    """Pool the segments into parts that are long enough to be nearly independent."""
    if not errors.segments:
        return None
    series = errors.segments[0]
    size = min(math.ceil(4 * inflation.factor / errors.length), series.size // _FEWEST_PARTS)
    return pooled(series, max(1, size))


def _long_memory_notice(exponent: float) -> Notice:
    return Notice(
        WarningCode.LONG_MEMORY,
        f"The values stay alike over all of the run (Hurst exponent about {0.5 + exponent:.2f}), "
        "so the interval is widened, is less sure, and narrows slowly. Several independent runs "
        "tell more than a longer one: see --chains, or give several files.",
    )
