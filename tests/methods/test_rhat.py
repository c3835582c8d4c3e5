"""details.rhat against a slow statement of Vehtari and others' (2021) formula."""

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration.shapes import wander


def split_rhat(chains):
    half = chains.shape[1] // 2
    halves = np.vstack([chains[:, :half], chains[:, -half:]])

    def of_scores(values):
        ranks = stats.rankdata(values).reshape(values.shape)
        scores = stats.norm.ppf((ranks - 0.375) / (values.size + 0.25))
        within = np.mean([np.var(each, ddof=1) for each in scores])
        between = half * np.var([np.mean(each) for each in scores], ddof=1)
        return np.sqrt(((half - 1) * within + between) / half / within)

    return max(of_scores(halves), of_scores(np.abs(halves - np.median(halves))))


def details(chains, label="chain"):
    labels = np.arange(len(chains)).repeat([len(each) for each in chains])
    table = {"y": np.concatenate(chains), label: labels}
    result = quantest.estimate(table, replicate_by=label, p=0.5, mean=True)
    return [row.details for row in (*result.quantiles, *result.statistics)]


@pytest.mark.parametrize(
    ("memory", "shift", "scale"),
    [(0.01, 0, 1), (20, 0, 1), (1, 2, 1), (1, 0, 4)],
    ids=["independent", "slow", "one is shifted", "one is wider"],
)
def test_every_row_of_chains_has_it(memory, shift, scale):
    rng = np.random.default_rng(0)
    chains = np.array([wander(501, memory, rng) for _ in range(6)])
    chains[0] = scale * chains[0] + shift
    assert [each["rhat"] for each in details(chains)] == pytest.approx([split_rhat(chains)] * 2)


def test_days_and_constant_chains_have_none():
    days = np.random.default_rng(0).normal(size=(30, 50))
    assert not any("rhat" in each for each in (*details(days, "day"), *details(np.ones((4, 50)))))
