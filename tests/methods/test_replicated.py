import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import quantest
from calibration.harness import tolerance
from calibration.processes import ar1
from calibration.replications import INDEPENDENT, day, labelled, shared
from quantest.methods.designs import kinds
from quantest.methods.designs.kinds import Inflation
from quantest.methods.rows.replications import CLUSTERS, ReplicationCounts
from quantest.window.window import Storage, Window


def table_of(process, count, seed=1):
    rng = np.random.default_rng(seed)
    return labelled(lambda: process.sampler(rng), count)


def slow_inflation(table, estimate):
    runs = np.unique(table["run"])
    below = [np.sum(table["value"][table["run"] == run] <= estimate) for run in runs]
    sizes = [np.sum(table["run"] == run) for run in runs]
    share = sum(below) / sum(sizes)
    scatter = sum((c - share * n) ** 2 for c, n in zip(below, sizes, strict=True))
    return scatter * len(runs) / (len(runs) - 1) / (sum(sizes) * share * (1 - share))


@pytest.mark.parametrize(("p", "count"), [(0.5, 6), (0.9, 40), (0.1, 40)])
def test_the_interval_is_binomial_for_the_variance_between_replications(p, count, slow_bounds):
    table = table_of(day(200) if p > 0.2 else shared(200), count)
    [row] = quantest.estimate(table, p=p, replicate_by="run", method="replicated").quantiles
    tau, share = slow_inflation(table, row.estimate), min(p, 1 - p)
    assert row.details["variance_inflation"] == pytest.approx(tau)
    outward = 1 + 2 * (1 - 2 * share) / math.sqrt(row.n * share / tau)
    wider = (outward, 1) if p < 0.5 else (1, outward)
    assert (row.lower, row.upper) == slow_bounds(table["value"], p, tau, count - 1, wider)


def test_a_tail_needs_twenty_effective_values():
    [row] = quantest.estimate(shared(2000).sampler, p=0.99, rel_width=9, seed=1).quantiles
    assert 19.6 <= row.effective_n * 0.01 < 40


def test_a_rank_error_takes_half_alpha():
    table = table_of(shared(200), 30)
    tau = slow_inflation(table, np.sort(table["value"])[2999])
    error = stats.t.isf(0.0125, 29) * math.sqrt(tau * 0.25 / 6000)
    for factor, met in ((1.01, True), (0.99, False)):
        result = quantest.estimate(table, p=0.5, replicate_by="run", rank_error=factor * error)
        assert result.quantiles[0].precision_met is met


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    count=st.sampled_from([2, 40, 3000]),
    piece=st.sampled_from([300, 5000]),
    interleaved=st.booleans(),
    tied=st.booleans(),
)
def test_counts_stay_exact_as_the_window_narrows(seed, count, piece, interleaved, tied):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=30_000).round(1 if tied else 15)
    numbers = rng.integers(count, size=values.size)
    numbers = numbers if interleaved else np.sort(numbers)
    window, counts = Window([0.8], Storage(room=4096)), ReplicationCounts(4096)
    for start in range(0, values.size, piece):
        window.add(values[start : start + piece])
        counts.add(
            values[start : start + piece], numbers[start : start + piece] * 1.0, window.sieve
        )
    estimate = np.sort(values)[[23_999]]
    assert window.sieve is not None
    for found, marked in zip(
        counts.snapshot().segment_counts(estimate),
        (values < estimate, values <= estimate),
        strict=True,
    ):
        used = np.bincount(numbers % CLUSTERS) > 0
        assert found[0].tolist() == np.bincount(numbers % CLUSTERS, marked)[used].tolist()


@pytest.mark.slow
def test_calls_longer_than_the_window_still_give_the_exact_quantile():
    made = []

    def sampler(rng):
        made.append(rng.normal(size=1_600_000) + 0.5 * rng.normal())
        return made[-1]

    [row] = quantest.estimate(sampler, p=0.5, replications=5, seed=1).quantiles
    table = {"value": np.concatenate(made), "run": np.arange(5).repeat(1_600_000)}
    assert row.estimate == np.partition(table["value"], 3_999_999)[3_999_999]
    tau = slow_inflation(table, row.estimate)
    assert row.details["variance_inflation"] == pytest.approx(tau, rel=0.1)


@pytest.mark.slow
def test_independent_values_in_calls_mostly_stay_binomial():
    options = {"p": 0.5, "replications": 40}
    rows = [
        quantest.estimate(INDEPENDENT.sampler, seed=s, **options).quantiles[0] for s in range(60)
    ]
    assert np.mean([row.method == "binomial" for row in rows]) >= 0.95 - tolerance(0.95, 60)


def test_calls_that_continue_one_process_are_not_taken_for_independent():
    blocks = (
        part
        for block in ar1(0.99).sampler(np.random.default_rng(1))
        for part in block.reshape(-1, 32)
    )
    [row] = quantest.estimate(lambda: next(blocks), p=0.5, replications=2000).quantiles
    theory = ar1(0.99).variance(0.5) / (math.pi / 2)
    assert row.details["variance_inflation"] > theory / 2 > 2 * 32


def test_replications_that_climb_are_drift():
    table = table_of(shared(100), 40)
    table["value"] = table["value"] + table["run"] / 10
    result = quantest.estimate(table, p=0.5, replicate_by="run")
    assert (result.warnings[0].code, result.quantiles[0].upper) == ("not-stationary", math.inf)


def test_a_chain_that_differs_in_spread_alone_is_named():
    values = np.random.default_rng(1).normal(size=(500, 4)) * [1, 0.2, 1, 1]
    table = {"mu": values.ravel(), "chain": np.tile(list("abcd"), 500)}
    [warning] = quantest.estimate(table, p=0.5, replicate_by="chain").warnings
    assert "in spread" in warning.message
    assert "most of all chain b" in warning.message


def test_a_stuck_chain_among_unlabelled_ones_is_noticed():
    values = np.random.default_rng(1).normal(size=(250, 4)) + np.array([0, 0, 0, 3])
    assert "--replicate-by" in quantest.estimate(values.ravel(), p=0.5).warnings[0].message


def test_the_warm_up_of_each_is_found_from_them_all():
    def cold(rng):
        return rng.normal(size=400) + 2 * (np.arange(400) < 30)

    [row] = quantest.estimate(cold, p=0.9, replications=100, warmup_each="auto", seed=1).quantiles
    assert 30 <= row.details["warmup_each"] <= 80
    assert row.n == 100 * (400 - row.details["warmup_each"])
    assert row.estimate == pytest.approx(stats.norm.ppf(0.9), abs=0.04)


def test_by_name_one_replication_is_one_long_run():
    result = quantest.estimate(np.arange(99.0) % 7, p=0.5, method="replicated")
    assert (result.warnings[0].code, result.quantiles[0].method) == ("few-replications", "steady")


class TestFewReplications:
    """With known variances in place of the measured ones."""

    values = np.random.default_rng(1).normal(size=(4, 2000))

    @pytest.fixture
    def bounds(self, monkeypatch):
        def run(between, within, **options):
            monkeypatch.setattr(kinds, "between", lambda *_: Inflation(between, 3))
            monkeypatch.setattr(kinds, "along", lambda *_: Inflation(within, 90))
            source = {"x": self.values.ravel(), "run": np.arange(4).repeat(2000)}
            if "chains" in options:
                chains = iter(self.values)
                source = lambda: iter([next(chains)])  # noqa: E731
            [row] = quantest.estimate(source, p=0.5, method="replicated", **options).quantiles
            return row.lower, row.upper

        return run

    @pytest.mark.parametrize(("between", "tau", "freedom"), [(1, 9, 90), (8, 8, 3)])
    def test_the_wider_of_between_and_within(self, bounds, slow_bounds, between, tau, freedom):
        expected = slow_bounds(self.values.ravel(), 0.5, tau, freedom, (1, 1))
        assert bounds(between, 9, replicate_by="run") == expected

    def test_chains_take_satterthwaites_freedom(self, bounds, slow_bounds):
        freedom = 20**2 / (11**2 / 3 + 9**2 / 90)
        expected = slow_bounds(self.values.ravel(), 0.5, 20, freedom, (1, 1))
        assert bounds(20, 9, chains=4, n=8000) == expected


def test_chains_that_only_creep_are_named_and_not_called_drift():
    for seed in range(8):
        walks = np.random.default_rng(seed).normal(size=(2000, 4)).cumsum(axis=0) + 1e3 * np.arange(
            4
        )
        table = {"x": walks.ravel(), "chain": np.tile(range(4), 2000)}
        codes = {
            notice.code for notice in quantest.estimate(table, replicate_by="chain", p=0.5).warnings
        }
        assert codes & {"replications-disagree", "not-stationary"} == {"replications-disagree"}


def test_replications_that_hold_the_same_values_do_not_drift():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.permutation(5) for _ in range(10)])
    table = {"y": values, "run": np.arange(10).repeat(5)}
    assert not quantest.estimate(table, replicate_by="run", p=0.5).warnings
