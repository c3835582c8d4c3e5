"""Knuth's runs-up test, and the run length that Chen and Kelton (1999) read from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from quantest.core.arrays import Floats, Ints

_LONGEST = 6  # Knuth's classes are runs of 1 to 5, and of 6 or more.
_AT_LEAST = np.array([1 / math.factorial(length) for length in range(1, _LONGEST + 1)])
_CHANCES = -np.diff(_AT_LEAST, append=0.0)
_FEWEST_EXPECTED = 5  # The usual least count for a chi-squared test

# The paper's Table 1: AR(1) statistics for about 100,000 values, and run lengths for ε′ = 0.005.
_TABLE_VALUES, _TABLE_ERROR = 100_000, 0.005
_TABLE_STATISTICS = (0, 2659, 8782, 10954, 14009, 16877, 19804, 21052)
_TABLE_LENGTHS = (0, 4330, 17319, 27061, 48709, 108241, 216482, 432964)


@dataclass(frozen=True)
class RunsUp:
    """``pvalue`` is that of so large a chi-square ``statistic`` from ``n`` independent values."""

    n: int
    statistic: float
    pvalue: float

    def shortest_run(self, rank_error: float) -> int:
        """Return Table 1's least run length, scaled to this n and rank error."""
        scaled = self.statistic * _TABLE_VALUES / self.n
        length = float(np.interp(scaled, _TABLE_STATISTICS, _TABLE_LENGTHS))
        return math.ceil(length * (_TABLE_ERROR / max(rank_error, 1e-100)) ** 2)


def run_lengths(values: Floats, rng: np.random.Generator) -> Ints:
    """Return the lengths of the rising runs, less the value that ends each."""
    tie_breaks = rng.random(values.size)
    tied = values[1:] == values[:-1]
    falls = np.where(tied, tie_breaks[1:] < tie_breaks[:-1], values[1:] < values[:-1]).nonzero()[0]
    # Of several falls in a row, every second one starts from a skipped value.
    first_in_row = np.maximum.accumulate(np.where(np.diff(falls, prepend=-2) > 1, falls, 0))
    ends = falls[(falls - first_in_row) % 2 == 0]
    # The last run is kept only if its end cannot matter, as in values that never fall.
    lengths: Ints = np.diff(ends, prepend=-2, append=values.size - 1) - 1
    return lengths if lengths[-1] >= _LONGEST else lengths[:-1]


def runs_up(values: Floats, rng: np.random.Generator) -> RunsUp:
    """Test the lengths of the rising runs against those of independent values."""
    lengths = run_lengths(values, rng)
    # Independent values make a run for every e of them. Classes too rare for that are pooled.
    classes = int(np.count_nonzero(_AT_LEAST * values.size / math.e >= _FEWEST_EXPECTED))
    if classes < 2:
        return RunsUp(values.size, 0.0, 1.0)
    seen = np.bincount(lengths.clip(max=classes), minlength=classes + 1)[1:]
    expected = lengths.size * np.append(_CHANCES[: classes - 1], _AT_LEAST[classes - 1])
    statistic = float(((seen - expected) ** 2 / expected).sum())
    return RunsUp(values.size, statistic, float(chdtrc(classes - 1, statistic)))
