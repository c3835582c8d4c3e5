import itertools
import random

import numpy as np
import pytest

import quantest
from quantest import SourceError
from tests.helpers import codes, verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "rows"),
    [
        (lambda n: np.random.default_rng(42).random(n), 16),
        (lambda n: np.random.default_rng(42).poisson(2, n), 16),
        (lambda n: {"run": np.arange(n), "x": np.random.default_rng(42).random(n)}, 16),
        (lambda: np.random.default_rng(42).random(100), 100),
        (lambda n: (np.random.seed(42), np.random.random(n))[1], 16),
        (lambda n: (random.seed(42), [random.random() for _ in range(n)])[1], 16),
        (lambda: np.random.default_rng(42).random(100_000), 100_000),
    ],
)
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_fixed_seed_is_stopped_before_a_copy_is_used(sampler, rows, jobs):
    with pytest.raises(SourceError, match=r"repeats the same values.*seed") as caught:
        quantest.estimate(sampler, n=150_000, jobs=jobs)
    assert caught.value.result.n == rows


@pytest.mark.parametrize(
    "sampler",
    [
        lambda n: np.random.default_rng(42).random(n) < 0.01,
        lambda: [3, 1, 2],
    ],
)
def test_weak_evidence_adds_up(sampler):
    with pytest.raises(SourceError, match="repeats the same values"):
        quantest.estimate(sampler, n=1e6)


def test_a_command_with_a_fixed_seed(uniform_command):
    with pytest.raises(SourceError, match=r"\{seed\}") as caught:
        quantest.estimate(cmd=uniform_command.replace("{seed}", "7").replace("{n}", "500"), n=700)
    assert caught.value.result.n == 500


@pytest.mark.parametrize("vectorised", [False, True])
def test_workers_with_copies_of_one_generator(vectorised):
    own = np.random.default_rng()
    sampler = (lambda n: own.random(n)) if vectorised else (lambda: own.random())
    assert quantest.estimate(sampler, n=1000).n == 1000
    with pytest.raises(SourceError, match="rng or seed"):
        quantest.estimate(sampler, n=1e7, jobs=2)


INDEPENDENT_SAMPLERS = {
    "coin": lambda rng: rng.integers(2),
    "coins": lambda n, rng: rng.integers(2, size=n),
    "sparse": lambda n, rng: rng.random(n) < 0.02,
    "sorted": lambda n, rng: np.sort(rng.poisson(0.5, n)),
    "pairs": lambda rng: rng.integers(2, size=2),
    "counter beside a rare event": lambda n, rng: {"i": np.arange(n), "x": rng.random(n) < 1e-3},
    "fixed start": lambda rng: np.append([5, 3, 8, 1, 9, 2, 7] * 9, rng.random()),
}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", INDEPENDENT_SAMPLERS.values(), ids=INDEPENDENT_SAMPLERS)
def test_independent_samplers_are_never_stopped(sampler, draw_columns):
    for seed in range(40):
        assert all(values.size == 96 for values in draw_columns(sampler, 96, seed=seed).values())


def test_held_batches_are_given_back_in_order(draw_columns):
    first, second = np.random.default_rng(1).random((2, 50))
    outputs = iter([first, first, first, second])
    values = draw_columns(lambda: next(outputs), 200)["value"]
    assert values.tolist() == [*first, *first, *first, *second]


def test_a_constant_gets_only_a_warning():
    result = quantest.estimate(lambda: 3.0, n=500)
    assert (result.stop, "repeated-values" in codes(result)) == ("sample-count", True)
    assert "repeated-values" not in codes(quantest.estimate(lambda rng: rng.integers(2), n=500))


def test_a_generator_may_repeat_itself():
    assert quantest.estimate(itertools.repeat([3, 1, 4, 1, 5, 9, 2, 6] * 9), n=7200).n == 7200


@pytest.mark.slow
@pytest.mark.parametrize("size", [50, 5000])
@pytest.mark.parametrize(
    "pick",
    [lambda rng: rng.integers(2), lambda _: random.randrange(2), lambda _: np.random.randint(2)],
)
def test_a_random_choice_between_two_arrays(pick, size, draw_columns):
    arrays, repeat_count = np.random.default_rng(1).random((2, size)), 0
    for seed in range(60):
        values = draw_columns(lambda rng: arrays[pick(rng)], 5 * size, seed=seed)["value"]
        repeat_count += np.unique(values).size == size
    assert repeat_count


def test_a_sampler_that_discards_its_draws_from_rng_is_still_stopped():
    with pytest.raises(SourceError, match="repeats the same values") as caught:
        quantest.estimate(lambda rng: np.random.default_rng(int(rng.random())).random(50), n=1e4)
    assert caught.value.result.n == 50


def test_histograms_with_fixed_buckets_do_not_repeat():
    def histogram(rng):
        counts, edges = np.histogram(rng.exponential(size=1000), np.arange(0, 20, 0.5))
        return {"edge": edges[1:], "count": counts}

    result = quantest.estimate(histogram, counts="count", p=0.9, replications=50, seed=1)
    assert (result.n, result["p90"].estimate, codes(result)) == (50_000, 2.5, [])


def draw_with_fixed_seed():
    random.seed(1)
    return random.expovariate(0.01)


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (draw_with_fixed_seed, {}, "undecided"),
        (lambda rng: np.random.default_rng(1).random(), {}, "undecided"),
        (lambda n: np.full(n, 3.0), {}, "undecided"),
        (None, {"cmd": "echo 3"}, "undecided"),
        (draw_with_fixed_seed, {"n": 100}, "pass"),
        (lambda rng: rng.random() * 0, {}, "pass"),
        (lambda: np.random.random(5000).max() * 0, {}, "pass"),
        (None, {"cmd": "sh -c 'echo 3' {seed}"}, "pass"),
    ],
)
def test_one_repeated_value_passes_only_with_a_seed_or_a_count(source, options, expected):
    assert verdict(quantest.estimate(source, assertions="p50 < 100", **options)) == expected


def create_replications(seeds, row_count):
    values = [np.random.default_rng(seed).random(row_count) for seed in seeds]
    return {"x": np.ravel(values, order="F"), "run": np.tile(range(len(seeds)), row_count)}


@pytest.mark.parametrize(
    ("seeds", "row_count"), [([1] * 25, 40), ([1] * 25, 5), ([*range(20), 3, 7], 40)]
)
def test_replications_that_share_a_seed_are_rejected(seeds, row_count):
    with pytest.raises(SourceError, match=r"replications of .* repeat another"):
        quantest.estimate(create_replications(seeds, row_count), replicate_by="run")


def test_copies_may_differ_in_a_clock():
    table = create_replications([1] * 25, 40) | {"time": np.arange(1000.0)}
    with pytest.raises(SourceError, match="repeat another"):
        quantest.estimate(table, replicate_by="run")


def test_one_copy_among_many_replications_is_only_a_warning():
    table = create_replications([*range(99), 3], 40)
    result = quantest.estimate(table, replicate_by="run", assertions="p50 < 0.9")
    assert (verdict(result), codes(result)) == ("pass", ["repeated-values"])


def test_discrete_replications_and_deterministic_groups_are_no_copies():
    rng, runs = np.random.default_rng(1), np.arange(200).repeat(6)
    coins = {"x": rng.integers(2, size=1200), "run": runs}
    sizes = {"x": np.tile(rng.random(6), 200), "name": np.tile(list("abcdef"), 200), "run": runs}
    assert "repeated-values" not in codes(quantest.estimate(coins, replicate_by="run"))
    assert "repeated-values" not in codes(quantest.estimate(sizes, replicate_by="run", by="name"))


@pytest.mark.slow
def test_parallel_invocations_that_share_a_file_are_rejected(sh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = sh("echo {seed} > {seed}; mv {seed} result; sleep 0.02; cat result")
    with pytest.raises(SourceError, match="--workdir"):
        quantest.estimate(cmd=command, n=1000, jobs=4)


@pytest.mark.slow
@pytest.mark.parametrize("modulus", [2, 30, 1000])
def test_parallel_invocations_with_discrete_values_are_accepted(modulus, sh):
    assert quantest.estimate(cmd=sh(f"echo $(( {{seed}} % {modulus} ))"), n=400, jobs=4).n == 400
