from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from quantest.stats import ranks


@pytest.mark.parametrize(
    ("n", "p", "expected"),
    [(101, 0.3, (21, 40)), (1000, 0.05, (37, 65)), (10**9, 0.999, (998998041, 999001960))],
)
def test_published_ranks(n, p, expected):
    assert ranks.equal_tail_ranks(n, p, 0.025, 0.025) == expected


def test_fewest_values():
    levels = (0.5, 0.95, 0.99, 0.999)
    assert [ranks.fewest_values(p, 0.025, 0.025) for p in levels] == [6, 72, 368, 3688]
    assert [ranks.fewest_values(p, 0.0, 0.05) for p in levels] == [5, 59, 299, 2995]


@pytest.mark.parametrize("n", [1, 3, 20, 50, 101, 700])
@pytest.mark.parametrize("alpha", [0.31, 0.05, 0.0013])  # Each differs from every mass.
def test_no_fewer_ranks_than_the_shortest_will_do(n, alpha):
    for p in np.arange(0.02, 1, 0.04):
        mass = np.append(0, stats.binom.cdf(np.arange(n + 1), n, p))
        best = [(mass[width:] - mass[:-width]).max() for width in range(1, n + 2)]
        width = 1 + next(i for i, held in enumerate(best) if held > 1 - alpha)
        lower, upper = ranks.shortest_ranks(n, p, alpha)
        assert upper - lower == width
        assert mass[upper] - mass[lower] == pytest.approx(best[width - 1], abs=1e-12)


@pytest.mark.parametrize(
    ("n", "level"), [(500, "0.5"), (4000, "0.99"), (3000, "0.003"), (10093, "0.099")]
)
def test_rank_error_holds_at_its_confidence(n, level):
    level = Fraction(level)
    error = ranks.rank_error(n, level, 0.05)
    k = int(np.ceil(n * level))
    law = stats.beta(k, n + 1 - k)
    held = law.cdf(float(level) + error) - law.cdf(float(level) - error)
    assert held == pytest.approx(0.95, abs=2e-4)
