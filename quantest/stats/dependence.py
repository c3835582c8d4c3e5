"""Tests for the kinds of dependence that make a binomial interval too narrow.

Each gives a p-value: the chance that independent values would look at least so clustered. Negative
correlation only makes that interval safer, so it does not count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import betainc, chdtrc, ndtr

from quantest.core.arrays import Floats, Ints
from quantest.stats.buffers import Buffer

STRETCH = 4096  # Values tested at once, which show a correlation of 0.05
HEAD = 1 << 17  # Values kept for the tests of a tail, which hold a hundred beyond p99.9
_FEWEST = 12  # Values. With fewer, a correlation is far from normal.
_LAG_SPANS = (4, 16)  # Sums over so many lags show a correlation that is faint at each.
# Untied ranks have 1.8. With many ties, the largest of many lags is not normal.
_KURTOSIS_FOR_LONG_LAGS = 4
_PERIOD_EVIDENCE = 0.01  # A p-value. A false alarm only pools some segments.
_LOUDEST_ECHO = 0.98  # So an echo is taken to last for at most 50 turns.
_ECHOES = 8  # Enough to tell whether it fades
# The volatility of daily returns stays alike for some tens of days.
_SPELL, _SHORTEST_SPELL, _FEWEST_SPELLS = 32, 4, 16
_RISK_OF_VOLATILITY = 0.5  # Its share of a test's risk, on top of the others'
_PLAIN_VOLATILITY = 0.001  # A p-value. Weaker signs would only hold up short independent runs.
_TAIL_HITS = 2048  # Values beyond a quantile. More would take longer, and show little more.
_HITS_A_SEGMENT = 5  # The usual least count for a chi-squared test
_COARSER, _FEWEST_PARTS = 16, 4  # A slow wander shows only in parts that are so much longer.


def midranks(values: Floats) -> Floats:
    """Return each value's rank less a half. Tied values share their mean rank."""
    order = values.argsort()
    ordered = values[order]
    ranks, rises = np.empty(values.size), ordered[1:] != ordered[:-1]
    if rises.all():
        ranks[order] = np.arange(0.5, values.size)
        return ranks
    ends = np.append(rises.nonzero()[0] + 1, values.size)
    ties = ends.copy()
    ties[1:] -= ends[:-1]
    ranks[order] = (ends - ties / 2).repeat(ties)
    return ranks


@dataclass(frozen=True)
class SerialTest:
    """If values echo at a lag, as interleaved chains do, ``period`` is how long that lasts."""

    pvalue: float = 1.0
    period: int = 1
    alternation_pvalue: float = 1.0  # Of so negative a correlation at lag 1
    lasting_lag: int = 0  # A lag whose echo never fades


def serial_test(values: Floats) -> SerialTest:
    """Test rank autocorrelation, at lag 1, over 4 and 16 lags and at any one, and volatility."""
    n = values.size
    if n < _FEWEST:
        return SerialTest()
    scores = midranks(values) - n / 2
    scatter = float(scores @ scores)
    kurtosis = n * float(np.square(scores * scores).sum()) / scatter**2 if scatter else math.inf
    # When nearly all values are tied, two odd ones side by side would pass for correlation.
    if kurtosis > max(3, 0.3 * math.sqrt(n)):
        return SerialTest()
    # The least quick length at which no lag up to n/2 wraps round
    padded = min(1 << (n + n // 2).bit_length(), 3 << ((n - 1).bit_length() - 1))
    spectrum = np.fft.rfft(scores, padded)
    correlations = np.fft.irfft(spectrum * spectrum.conj(), padded)[1 : n // 2] / scatter + 1 / n
    first = float(correlations[0]) * math.sqrt(n)
    # Lag 1 is by far the commonest sign, so it gets most of the risk.
    pvalues = [1.0, float(ndtr(-first)) / 0.7]
    for span in (span for span in _LAG_SPANS if 4 * span <= n):
        # A sum over many lags is skewed like a variance, which the cube root undoes.
        spread = 4 * span / (9 * n)
        ratio = max(0.0, 1 + 2 * float(correlations[:span].sum()))
        pvalues.append(float(ndtr((1 - spread - ratio ** (1 / 3)) / math.sqrt(spread))) / 0.1)
    if (volatility := _volatility_pvalue(scores)) < _PLAIN_VOLATILITY:
        pvalues.append(volatility / _RISK_OF_VOLATILITY)
    period, lasting_lag = 1, 0
    if kurtosis < _KURTOSIS_FOR_LONG_LAGS:
        lag = int(correlations.argmax()) + 1
        z = correlations[lag - 1] * n / math.sqrt(n - lag)
        pvalues.append(float(ndtr(-z)) * correlations.size / 0.1)
        if lag > 1 and pvalues[-1] < _PERIOD_EVIDENCE:
            echo = min(_LOUDEST_ECHO, correlations[lag - 1] * n / (n - lag))
            period = lag * math.ceil(1 / (1 - echo))
            multiples = np.arange(lag, correlations.size, lag)
            echoes = correlations[multiples - 1] * n / (n - multiples)
            if echoes.size >= _ECHOES and echoes[echoes.size // 2 :].mean() > echo / 2:
                lasting_lag = lag
    return SerialTest(min(pvalues), period, float(ndtr(first)), lasting_lag)


def _volatility_pvalue(scores: Floats) -> float:
    """Test whether calm and wild spells take turns, as in returns, by the centred ranks' sizes."""
    length = min(_SPELL, scores.size // _FEWEST_SPELLS)
    if length < _SHORTEST_SPELL:
        return 1.0
    sizes = np.abs(scores[: scores.size // length * length])
    sizes -= sizes.mean()
    scatter = float(sizes @ sizes)
    # With few distinct sizes, as of tied values, a spell's sum is too far from normal.
    if sizes.size * float(np.square(sizes * sizes).sum()) >= _KURTOSIS_FOR_LONG_LAGS * scatter**2:
        return 1.0
    spells = sizes.reshape(-1, length).sum(axis=1)
    return float(chdtrc(spells.size - 1, float(spells @ spells) * spells.size / scatter))


def clustering_pvalue(values: Floats, threshold: float, level: float) -> float:
    """Test whether values beyond the threshold follow each other too soon."""
    values = values[: math.ceil(_TAIL_HITS / min(level, 1 - level))]
    places = (values > threshold if level >= 0.5 else values < threshold).nonzero()[0]
    if places.size < 2:  # The tail is tied at the threshold.
        places = (values >= threshold if level >= 0.5 else values <= threshold).nonzero()[0]
    if 2 * places.size > values.size:  # The other values are the rare ones.
        places = np.delete(np.arange(values.size), places)
    gaps = places[1:] - places[:-1]
    if not gaps.size:
        return 1.0
    share = (gaps.size + 1) / values.size
    reaches = {1, max(1, round(0.02 / share)), max(1, round(0.3 / share))}
    pvalue = 1.0
    for reach in reaches:
        soon = int(np.count_nonzero(gaps <= reach))
        expected = -math.expm1(reach * math.log1p(-share))
        if soon:
            pvalue = min(pvalue, float(betainc(soon, gaps.size - soon + 1, expected)))
    return min(1.0, pvalue * len(reaches))


def dispersion_pvalue(counts: Ints, lengths: Ints) -> float:
    """Test whether counts vary more from segment to segment than binomial counts do."""
    n, hits = int(lengths.sum()), int(counts.sum())
    share, pvalue = hits / n, 1.0
    finest = max(1, math.ceil(_HITS_A_SEGMENT * counts.size / max(1, min(hits, n - hits))))
    for size in (finest, _COARSER * finest):
        if (parts := counts.size // size) >= _FEWEST_PARTS:
            starts = np.arange(0, parts * size, size)  # The remainder joins the last part.
            sizes = np.add.reduceat(lengths, starts)
            errors = np.add.reduceat(counts, starts) - share * sizes
            statistic = float(errors @ (errors / sizes)) / (share * (1 - share))
            pvalue = min(pvalue, 2 * float(chdtrc(parts - 1, statistic)))
    return pvalue


class DependenceMonitor:
    """The start of a stream, and a short stretch at each doubling of its length after that."""

    def __init__(self, room: int = 4 * HEAD) -> None:
        self.n = 0
        self._head_length = min(HEAD, max(STRETCH, room // 4))
        self._head, self._stretch = Buffer(self._head_length), Buffer(STRETCH)
        self._stretch_start = STRETCH
        self._opening = (0, SerialTest())
        self._later_pvalue = 1.0
        self._rises = self._falls = False
        self._last: float | None = None

    @property
    def in_order(self) -> bool:
        """Whether the values never fall or never rise."""
        return self._rises != self._falls

    def wanted(self, start: int, count: int) -> int:
        """Return how many of ``count`` values from ``start`` on may not be skipped."""
        if not (self._rises and self._falls):
            return count
        last_stretch = 1 << ((start + count - 1).bit_length() - 1)
        return min(count, max(0, max(self._head_length, last_stretch + STRETCH) - start))

    def skip(self, count: int) -> None:
        self.n += count

    def add(self, values: Floats) -> None:
        """Keep the stream's head, and test each later stretch as it fills."""
        if values.size and not (self._rises and self._falls):
            self._follow_order(values)
        if self.n < self._head_length:
            self._head.extend(values[: self._head_length - self.n])
        while self.n + values.size > self._stretch_start + self._stretch.size:
            begin = self._stretch_start + self._stretch.size - self.n
            self._stretch.extend(values[begin : begin + STRETCH - self._stretch.size])
            if self._stretch.size == STRETCH:
                self._later_pvalue = min(
                    self._later_pvalue, serial_test(self._stretch.values).pvalue
                )
                self._stretch.size = 0
                self._stretch_start *= 2
        self.n += values.size

    def _follow_order(self, values: Floats) -> None:
        joined = values if self._last is None else np.append(self._last, values)
        self._rises |= bool((joined[1:] > joined[:-1]).any())
        self._falls |= bool((joined[1:] < joined[:-1]).any())
        self._last = float(values[-1])

    @property
    def opening(self) -> SerialTest:
        """The test of the first stretch."""
        values = self._head.values[:STRETCH]
        if self._opening[0] != values.size:
            self._opening = values.size, serial_test(values)
        return self._opening[1]

    @property
    def opening_changes(self) -> int:
        """How many of the first stretch's values differ from the one before."""
        values = self._head.values[:STRETCH]
        return int(np.count_nonzero(values[1:] != values[:-1]))

    def serial_pvalue(self) -> float:
        # The many later stretches share the risk of one test.
        return min(self.opening.pvalue, 20 * self._later_pvalue)

    def overall_pvalue(self, estimates: Sequence[float], levels: Sequence[Fraction]) -> float:
        """Return the strongest sign of dependence, in the whole stream or in any level's tail."""
        tails = (
            len(levels) * self.clustering_pvalue(estimate, float(level))
            for estimate, level in zip(estimates, levels, strict=True)
        )
        return min([self.serial_pvalue(), *tails])

    def clustering_pvalue(self, threshold: float, level: float) -> float:
        return clustering_pvalue(self._head.values, threshold, level)
