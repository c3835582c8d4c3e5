import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quantest.stats.selection import Selector
from quantest.window import spool
from quantest.window.sieve import Sieve
from quantest.window.window import Storage, Window, piece_starts, segment_length

SHAPES = {
    "continuous": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "few ties": lambda rng, n: rng.poisson(2, n).astype(float),
    "many ties": lambda rng, n: rng.integers(0, 300, n).astype(float),
    "atom": lambda rng, n: np.maximum(0, rng.normal(size=n)),
    "constant": lambda rng, n: np.full(n, 7.0),
    "neighbours": lambda rng, n: 1 + rng.integers(0, 50, n) * 2.0**-52,
    "extreme": lambda rng, n: rng.choice([-np.inf, -1.7e308, -0.0, 0, 5e-324, 1.7e308, np.inf], n),
    "some infinite": lambda rng, n: np.where(rng.random(n) < 0.2, np.inf, rng.normal(size=n)),
}
ORDERS = {
    "random": lambda values: values,
    "rising": np.sort,
    "falling": lambda values: np.sort(values)[::-1],
    "step": lambda values: np.concatenate(
        [half[::-1] for half in np.array_split(np.partition(values, values.size // 2), 2)]
    ),
}


@st.composite
def streams(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.sampled_from([1, 5, 300, 3000, 20_000]))
    values = ORDERS[draw(st.sampled_from(list(ORDERS)))](
        SHAPES[draw(st.sampled_from(list(SHAPES)))](rng, n)
    )
    return values, np.sort(rng.integers(0, n + 1, draw(st.integers(0, 40))))


levels = st.lists(st.sampled_from([0.001, 0.05, 0.3, 0.5, 0.51, 0.7, 0.9, 0.999]), min_size=1)
rooms = st.sampled_from([64, 512, 4096])


def filled(values, cuts, levels, storage):
    window = Window(levels, storage)
    for batch in np.split(values, cuts):
        window.add(batch)
    return window


def some_ranks(n):
    return np.unique(np.linspace(1, n, 400).astype(np.int64))


@given(streams(), levels, rooms, st.integers(0, 100))
def test_equals_a_full_sort_for_any_order_batching_and_ties(stream, levels, room, dropped):
    values, cuts = stream
    window = filled(values, cuts, levels, Storage(room, spool=math.inf))
    snapshot = window.snapshot(dropped if values.size > 200 else 0)
    truth = np.sort(values[snapshot.skipped :])
    ranks = some_ranks(truth.size)
    low, high = snapshot.bracket(ranks)
    np.testing.assert_array_equal(low, truth[ranks - 1])
    np.testing.assert_array_equal(high, truth[ranks - 1])


@given(streams(), levels, rooms)
def test_without_a_spool_every_rank_is_still_enclosed(stream, levels, room):
    values, cuts = stream
    ranks = some_ranks(values.size)
    snapshot = filled(values, cuts, levels, Storage(room)).snapshot()
    low, high = snapshot.bracket(ranks)
    truth = np.sort(values)[ranks - 1]
    assert (low <= truth).all() and (truth <= high).all()
    assert np.isin(snapshot.guess(ranks, low, high), values).all()
    unbatched = filled(values, [], levels, Storage(room)).snapshot().bracket(ranks)
    np.testing.assert_array_equal((low, high), unbatched)


@pytest.mark.slow
@given(streams(), levels, rooms)
def test_segment_counts_match_direct_counting(stream, levels, room):
    values, cuts = stream
    snapshot = filled(values, cuts, levels, Storage(room)).snapshot()
    thresholds = values[snapshot.holds(values)][:20]
    below, through = snapshot.segment_counts(thresholds)
    starts = piece_starts(0, values.size, segment_length(values.size))
    for i, threshold in enumerate(thresholds):
        assert below[i].tolist() == np.add.reduceat(1 * (values < threshold), starts).tolist()
        assert through[i].tolist() == np.add.reduceat(1 * (values <= threshold), starts).tolist()


@pytest.mark.parametrize("shape", ["continuous", "few ties", "many ties", "atom"])
def test_shuffled_values_stay_exact_in_a_small_window(shape):
    values = SHAPES[shape](np.random.default_rng(1), 2_000_000)
    window = filled(values, [], [0.5, 0.999], Storage(room=4096))
    ranks = np.array([998_600, 1_000_000, 1_001_400, 1_997_910, 1_998_000, 1_998_090])
    low, high = window.snapshot().bracket(ranks)
    np.testing.assert_array_equal((low, high), [np.sort(values)[ranks - 1]] * 2)
    assert window.held < 20_000


def test_a_spool_too_full_to_collect_at_once_takes_more_passes(monkeypatch):
    monkeypatch.setattr(spool, "_COLLECT_AT_MOST", 50)
    values = np.random.default_rng(2).normal(size=100_000)
    file = spool.Spool(math.inf)
    file.write(values)
    ranks = np.array([1, 777, 50_000, 100_000])
    assert file.select(ranks, 0, np.zeros(1)).tolist() == np.sort(values)[ranks - 1].tolist()


def test_a_spool_past_its_cap_gives_up():
    window = filled(np.arange(50_000.0), [], [0.5], Storage(room=64, spool=10_000))
    low, high = window.snapshot().bracket(np.array([25_000]))
    assert not window.spooling
    assert low[0] < 24_999 < high[0]


@given(streams(), st.integers(0, 10) | st.integers(0, 200))
def test_table_and_comparison_sieves_agree_with_binary_search(stream, edge_count):
    values, _ = stream
    edges = np.unique(values[:edge_count])
    sieve = Sieve(edges, np.arange(edges.size + 1) % 2 == 0)
    counts, kept = sieve.sift(values, np.zeros(1, np.int64))
    cells = sieve.cell_of(values)
    assert counts[0].tolist() == np.bincount(cells, minlength=sieve.cells).tolist()
    assert kept.tolist() == values[cells % 4 == 0].tolist()


@pytest.mark.parametrize("edges", [[-0.01, 0.01], [3, 3.1], [-3.1, -3], [0, 0.01, 2.9, 3]])
def test_a_sieve_that_has_learnt_a_shortlist_counts_the_same(edges):
    values = np.random.default_rng(3).normal(size=100_000).round(3)
    sieve = Sieve(np.array(edges, float), np.arange(len(edges) + 1) % 2 == 1)
    starts = np.array([0, 30_000, 30_000, 70_000])
    first, again = sieve.sift(values, starts), sieve.sift(values, starts)
    cells = np.split(sieve.cell_of(values), starts[1:])
    assert again[0].tolist() == [np.bincount(c, minlength=sieve.cells).tolist() for c in cells]
    assert again[1].tolist() == first[1].tolist()


@given(streams())
def test_selection_leaves_the_array_alone(stream):
    values = stream[0].copy()
    positions = some_ranks(values.size) - 1
    assert Selector(values).at(positions).tolist() == np.sort(values)[positions].tolist()
    assert values.tolist() == stream[0].tolist()


@pytest.mark.parametrize("spread", [1e-4, 1e-15])
def test_selection_among_values_that_crowd_into_a_few_buckets(spread):
    rng = np.random.default_rng(4)
    values = rng.integers(1, 20, 200_000) + spread * rng.normal(size=200_000)
    positions = some_ranks(values.size) - 1
    assert Selector(values).at(positions).tolist() == np.sort(values)[positions].tolist()
