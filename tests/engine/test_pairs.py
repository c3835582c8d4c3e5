import itertools
import math
import random
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import quantest
from calibration.harness import tolerance
from calibration.suites import comparisons
from quantest.core.interval import Influence, Interval
from quantest.stats.paired import paired_contrast


def messages(result, code):
    return [notice.message for notice in result.warnings if notice.code == code]


def lognormal(size, seed=1):
    return np.random.default_rng(seed).lognormal(size=size)


def ends(found):
    return found.estimate, found.lower, found.upper


def test_pair_contrasts_are_the_quantiles_of_each_pairs_own():
    a, noise = lognormal((2, 500))
    b = a * noise**0.1
    row = quantest.compare(a, b, p=0.9, paired=True).differences[0]
    for found, values in ((row.pair_ratio, b / a), (row.pair_diff, b - a)):
        assert ends(found) == pytest.approx(ends(quantest.estimate(values, p=0.9).quantiles[0]))
    apart = quantest.compare(a, b, p=0.9)
    assert row.ratio.estimate == apart.differences[0].ratio.estimate
    assert "pair_ratio" not in apart.to_dict()["differences"][0]


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5)), min_size=2, max_size=8))
def test_rows_are_joined_by_their_place_in_their_replication(lengths):
    def table(side, scale):
        runs = np.repeat(range(len(lengths)), [each[side] for each in lengths])
        places = np.concatenate([np.arange(each[side]) for each in lengths])
        order = np.lexsort((runs, places)) if side else slice(None)  # B's are interleaved.
        return {"x": scale * (1.0 + 10 * runs + places)[order], "run": runs[order]}

    result = quantest.compare(table(0, 1), table(1, 2), p=0.5, paired=True, replicate_by="run")
    joined = [1 + 10 * run + i for run, each in enumerate(lengths) for i in range(min(each))]
    assert result.differences[0].pair_diff.estimate == np.quantile(
        joined, 0.5, method="inverted_cdf"
    )
    assert result.differences[0].pair_ratio.estimate == 2
    assert bool(messages(result, "unpaired")) == any(a != b for a, b in lengths)


def test_unequal_lengths_are_an_error_that_keeps_the_result():
    with pytest.raises(quantest.SourceError, match="A has 100 and B has 99") as caught:
        quantest.compare(lognormal(100), lognormal(99), paired=True)
    assert len(caught.value.result.quantiles) == 6


def test_a_missing_half_is_counted_and_shifts_nothing():
    a = lognormal(300)
    b = 2 * a
    a[5] = b[[7, 8]] = math.nan
    result = quantest.compare(a, b, p=0.5, paired=True)
    assert ends(result.differences[0].pair_ratio) == (2, 2, 2)
    assert "3 pairs lack a half" in messages(result, "unpaired")[0]
    assert [row.n for row in result.quantiles] == [299, 298]


def test_a_run_ends_with_its_shorter_side():
    result = quantest.compare(lognormal(100), lambda rng: rng.lognormal(), paired=True, p=0.5)
    assert result.stop == "end-of-input"
    assert "have no partner" in messages(result, "unpaired")[0]


def test_zeros_and_ties_meet_a_limit_exactly():
    claims = ["pair_ratio(p10) >= 1", "pair_diff(p90) <= 0.1"]
    a = np.random.default_rng(1).permutation(np.repeat([0.0, 1.0], 200))
    result = quantest.compare(a, 1.1 * a, paired=True, assertions=claims)
    assert [each.verdict for each in result.assertions] == ["pass", "pass"]


def wasteful(extra, rng):
    value = rng.random()
    rng.random(extra)
    return value


def wasteful_with_global_state(extra):
    first, *_ = (random.random() + np.random.random() for _ in range(1 + extra))
    return first


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "b", "options"),
    [
        (lambda rng: wasteful(0, rng), lambda rng: wasteful(3, rng), {"n": 600}),
        (lambda: wasteful_with_global_state(0), lambda: wasteful_with_global_state(2), {"n": 600}),
        (lambda rng: rng.random(2), lambda rng: rng.random(3), {"replications": 300}),
        (lambda n, rng: rng.random(n), lambda n, rng: rng.random(n), {"n": 600}),
        (None, None, {"cmd": ["echo {seed}", "echo {seed} "], "n": 10}),
    ],
    ids=["rng", "global states", "sequences", "vectorised", "commands"],
)
def test_each_call_shares_its_random_numbers_however_many_the_last_one_drew(a, b, options):
    result = quantest.compare(a, b, p=[1e-6, 1 - 1e-6], paired=True, seed=1, **options)
    assert [row.pair_diff.estimate for row in result.differences] == [0, 0]
    assert result.columns[0].min < result.columns[0].max


@pytest.mark.slow
def test_workers_change_no_paired_result():
    run = [lambda rng: wasteful(0, rng), lambda rng: wasteful(3, rng) + rng.random()]
    alone, shared = (quantest.compare(*run, paired=True, n=600, seed=1, jobs=j) for j in (1, 2))
    assert alone.differences == shared.differences


@pytest.mark.slow
def test_timed_pairs_run_in_a_random_order_that_the_seed_repeats():
    def order(seed):
        calls = []
        sides = [lambda name=name: (calls.append(name), time.sleep(0.0012)) for name in "AB"]
        quantest.compare(*sides, measure="time", n=160, seed=seed)
        return ["".join(calls[i : i + 2]) for i in range(0, len(calls), 2)]

    pairs = order(1)
    assert set(pairs) == {"AB", "BA"}
    assert abs(pairs.count("AB") / 160 - 0.5) < tolerance(0.5, 160)
    assert pairs == order(1) != order(2)


@pytest.mark.slow
def test_prepare_comes_before_each_run_and_is_not_timed(tmp_path):
    log = tmp_path / "log"
    commands = [f"sh -c 'echo {name} >> {log}'" for name in "ab"]
    prepare = [f"sh -c 'echo {name} >> {log}; sleep 0.2'" for name in "AB"]
    result = quantest.compare(cmd=commands, prepare=prepare, measure="time", n=2)
    steps = log.read_text().split()
    assert (
        sorted(map("".join, zip(steps[::2], steps[1::2], strict=True))) == ["Aa"] * 2 + ["Bb"] * 2
    )
    assert min(column.min for column in result.columns) < 0.2
    with pytest.raises(quantest.SourceError, match="--prepare failed: false"):
        quantest.estimate(cmd="echo 1", prepare="false", n=2)


def spin():
    end = time.process_time() + 0.03
    while time.process_time() < end:
        pass


@pytest.mark.slow
@pytest.mark.parametrize(
    "sources",
    [
        {"a": lambda: time.sleep(0.1), "b": spin},
        {"cmd": ["sleep 0.1", "sh -c 'awk \"BEGIN { while (i++ < 3e6); }\"; true'"]},
    ],
    ids=["functions", "commands and their children"],
)
def test_cpu_time_leaves_out_waiting(sources):
    asleep, busy = quantest.compare(**sources, measure="cpu", n=3, p=0.5).quantiles
    assert asleep.estimate < 0.02 < busy.estimate


@pytest.mark.slow
def test_a_drifting_machine_spoils_neither_the_verdict_nor_the_exit_code(cli, tmp_path):
    pace = np.linspace(1, 2, 2000)
    for name, noise in zip("ab", lognormal((2, 2000)), strict=True):
        np.savetxt(tmp_path / name, pace * noise**0.02)
    done = cli("compare", "a", "b", "--paired", "--assert", "pair_ratio(p50) < 1.02", "--full")
    assert done.code == 0 and "Warning (not-stationary)" in done.out
    assert cli("compare", "a", "b", "--paired", "--assert", "ratio(p50) < 1.02").code == 3


def test_timed_sides_that_wander_still_give_a_ratio(monkeypatch):
    rng, now, calls = np.random.default_rng(1), [0.0], itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def work(cost):
        now[0] += cost * (1 + next(calls) / 100) * rng.lognormal(0, 0.02)
        time.sleep(0.0011)

    sides = (lambda: work(1), lambda: work(1.2))
    result = quantest.compare(*sides, measure="time", n=150, p=0.5, seed=1)
    assert [row.upper for row in result.quantiles] == [math.inf] * 2
    assert 1.1 < result.differences[0].ratio.lower < 1.2 < result.differences[0].ratio.upper < 1.3


def test_each_source_is_compared_with_the_first_and_the_risk_is_shared():
    a, b, c = lognormal((3, 2000))
    result = quantest.compare(a, b, 2 * c, p=0.5, assertions="ratio(p50) < 1.5")
    two = quantest.compare(a, 2 * c, p=0.5, confidence=0.975)
    assert [row.source for row in result.differences] == ["B", "C"]
    assert result.differences[1].ratio == two.differences[0].ratio
    assert result.assertions[0].verdict == "fail"


def test_unpaired_live_sources_all_have_seeds_of_their_own():
    result = quantest.compare(*[lambda rng: rng.random()] * 5, n=1, p=0.5, seed=1)
    assert len({row.estimate for row in result.quantiles}) == 5


@pytest.mark.parametrize("rows", [10, 140_000], ids=["one batch", "a group that comes late"])
def test_the_groups_or_columns_of_one_table_are_its_sides(rows):
    old = lognormal(rows)
    wide = {"old": old, "new": 2 * old, "next": 4 * old}
    long = {"build": np.repeat(list(wide), rows), "t": np.concatenate(list(wide.values()))}
    for result in (
        quantest.compare(long, by="build", paired=True, p=0.5),
        quantest.compare(wide, column=list(wide), p=0.5),
    ):
        assert result.sources == ("old", "new", "next")
        found = [
            (row.source, row.ratio.estimate, row.pair_ratio.upper) for row in result.differences
        ]
        assert found == [("B", 2, 2), ("C", 4, 4)]


def test_a_group_that_one_source_lacks_cannot_pass():
    both = {"g": np.tile(["x", "y"], 500), "t": lognormal(1000)}
    one = {"g": np.repeat("x", 500), "t": lognormal(500)}
    result = quantest.compare(both, both, one, by="g", assertions="ratio(p50) < 9")
    assert result.assertions[0].verdict == "undecided"


@pytest.mark.parametrize(
    ("sources", "options", "words"),
    [
        (2, {"assertions": "pair_ratio(p50) < 2"}, "Add --paired"),
        (1, {}, "name their column with --by"),
        (1, {"by": "g"}, "nothing to compare"),
        (2, {"prepare": "true"}, "before each run of a --cmd"),
        (0, {"cmd": ["true"] * 3, "prepare": ["true"] * 2}, "once for each"),
        (0, {"cmd": ["true"] * 2, "prepare": "a && b"}, "--prepare runs without a shell"),
    ],
)
def test_what_cannot_be_compared_is_refused(sources, options, words):
    with pytest.raises(quantest.QuantestError, match=words):
        quantest.compare(*[{"g": ["x", "x"], "t": [1, 2]}] * sources, **options)


def exponential(scale):
    return lambda n, rng: scale * rng.standard_exponential(n)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "claim", "verdict"),
    [
        (1, "ratio(p50) < 1.03", "pass"),
        (1.03, "ratio(p50) < 1.05", "pass"),
        (1, "diff(p50) < 0.02", "pass"),
        (1.05, "ratio(p50) < 1.05", "undecided"),
        (1, "ratio(p50) < 1", "undecided"),
        (1, "diff(p50) > 0", "undecided"),
        (0, "ratio(p50) > 0.5", "fail"),
    ],
)
def test_with_no_target_a_contrast_runs_to_its_verdict_or_until_it_is_too_near(
    scale, claim, verdict
):
    result = quantest.compare(exponential(1), exponential(scale), p=0.5, assertions=claim, seed=1)
    assert result.assertions[0].verdict == verdict
    assert result.stop == ("precision" if verdict == "undecided" else "decided")


def test_a_ratio_that_can_never_be_bounded_ends_at_the_default_target():
    def normal(n, rng):
        return rng.normal(size=n)

    result = quantest.compare(normal, normal, p=0.5, assertions="ratio(p50) < 2", seed=1)
    assert (result.stop, result.assertions[0].verdict) == ("precision", "undecided")
    assert result.n < 30_000


def test_a_paired_interval_is_students_on_the_differences_of_replications():
    errors = np.array([[3.0, -3, 3, -3], [4, -4, 2, -2]])
    a, b = (
        Interval(
            x,
            x - 1,
            x + 1,
            10**6,
            10**6,
            "",
            True,
            influence=Influence(e, 0, 1e-9, 0.25, 0.0, (0.025, 0.025), 1.0),
        )
        for x, e in zip((50.0, 60.0), errors / 10, strict=True)
    )
    bar = stats.t.ppf(0.975, 3) * np.diff(errors / 10, axis=0).std(ddof=1) * math.sqrt(4)
    found = paired_contrast("diff", a, b, randomised=True)
    assert ends(found) == pytest.approx((10, 10 - bar, 10 + bar))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "savings"),
    [(1, (5, 100)), (-6, (1, 100)), (-5, (0.45, 0.7)), (-3, (0.5, 1.3))],
    ids=["common numbers", "tied", "antithetic", "nothing shared"],
)
def test_paired_contrasts_cover_and_are_as_narrow_as_the_sides_allow(place, savings):
    found = comparisons.contrasts(comparisons.PAIRED[place], 60, parallel=False)
    assert min(found.difference, found.ratio) >= 0.95 - tolerance(0.95, 60)
    assert savings[0] < found.saving < savings[1]


def test_paired_files_are_read_far_enough_to_show_a_lost_row(tmp_path):
    values = lognormal(5000)
    np.savetxt(tmp_path / "a", values)
    np.savetxt(tmp_path / "b", np.delete(values, 5))
    with pytest.raises(quantest.SourceError, match="5,000 and B has 4,999"):
        quantest.compare(tmp_path / "a", tmp_path / "b", paired=True, p=0.5, rel_width=0.5)


def test_labels_in_another_order_are_refused():
    a = {"value": lognormal(40), "run": np.repeat(range(4), 10)}
    b = a | {"run": np.repeat([0, 2, 1, 3], 10)}
    with pytest.raises(quantest.SourceError, match="A has run 1 where B has run 2"):
        quantest.compare(a, b, paired=True, replicate_by="run")


def test_an_assertion_may_name_the_column_that_is_compared():
    old = lognormal(500)
    table = {"old": old, "near": 1.1 * old, "far": 2 * old}
    texts = [f"pair_ratio(p50({name})) < 1.5" for name in ("near", "far")]
    result = quantest.compare(table, column=list(table), assertions=texts)
    assert [each.verdict for each in result.assertions] == ["pass", "fail"]


def test_a_sampler_that_drops_values_is_said_to_shift_the_pairs():
    def whole(n, rng):
        return rng.lognormal(size=n)

    def filtered(n, rng):
        return (values := whole(n, rng))[values < 8]

    result = quantest.compare(whole, filtered, paired=True, n=2000, seed=1)
    assert "fewer values than it is asked for" in messages(result, "unpaired")[0]


def test_a_call_too_quick_to_time_is_warned_of():
    assert messages(quantest.estimate(lambda: None, measure="time", n=500), "precision-loss")
    slow = quantest.estimate(lambda: time.sleep(0.001), measure="time", n=5)
    assert not messages(slow, "precision-loss")


def test_a_last_call_that_is_empty_shifts_no_pair():
    def days(empty):
        numbers = itertools.count(1)
        return lambda rng: rng.random(0 if next(numbers) == empty else 3)

    result = quantest.compare(days(30), days(10), paired=True, p=0.5, replications=30, seed=1)
    assert [row.n for row in result.quantiles] == [87, 87]
    assert result.differences[0].pair_diff.upper == 0
