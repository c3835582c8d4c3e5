"""With --failed, a call that raises or an invocation that fails is a failed row."""

import itertools
import math

import numpy as np
import pytest

import quantest
from quantest import SourceError, UsageError
from quantest.sources.seeding import derive_command_seed
from tests.helpers import codes, verdict

SEEDS = [derive_command_seed(1, index) for index in range(60)]
FAILING_SEEDS = [seed for seed in SEEDS if seed % 5 == 0]


def draw_or_raise(rng):
    value = rng.random()
    if value < 0.1:
        raise ArithmeticError("the solver diverged")
    return value


def draw_or_return_inf(rng):
    value = rng.random()
    return math.inf if value < 0.1 else value


def draw_sequence_or_raise(rng):
    return draw_or_raise(rng) + rng.random(rng.integers(5, 10))


def draw_array_or_raise(n, rng):
    return draw_or_raise(rng) * 0 + rng.random(n)


def draw_group_or_raise(rng):
    return {"x": draw_or_raise(rng), "ward": "a" if rng.random() < 0.8 else "b"}


def create_flaky_script(failure, values="echo {seed}"):
    return f"{values}; [ $(( {{seed}} % 5 )) != 0 ] || {failure}"


def count_failed(result):
    return {column.group: column.failed for column in result.columns}


def test_a_call_that_raises_counts_as_the_worst_value():
    options = {"n": 500, "p": [0.5, 0.8, 0.95], "seed": 1, "method": "binomial"}
    result = quantest.estimate(draw_or_raise, failed="worst", **options)
    assert result.quantiles == quantest.estimate(draw_or_return_inf, **options).quantiles
    assert "First failure: ArithmeticError: the solver diverged." in result.notes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        (draw_or_raise, {}),
        (draw_sequence_or_raise, {}),
        (draw_array_or_raise, {"batch_size": 20}),
        (draw_group_or_raise, {"by": "ward"}),
    ],
    ids=["rows", "sequences", "arrays", "groups"],
)
def test_workers_and_records_give_the_same_failed_rows(
    sampler, options, get_seeded_fields, tmp_path
):
    def run(n=900, **more):
        return quantest.estimate(sampler, failed="worst", n=n, p=0.5, seed=1, **options, **more)

    expected = run()
    assert sum(count_failed(expected).values()) > 30
    run(n=301, record=tmp_path / "record.csv")
    for more in ({"jobs": 2}, {"record": tmp_path / "record.csv"}):
        assert get_seeded_fields(run(**more)) == get_seeded_fields(expected)


def test_a_failure_counts_as_the_mean_number_of_rows_even_before_the_first_success():
    lengths = iter([None, None, 10, 20, None, 30])

    def sampler(rng):
        return rng.random(int(next(lengths)))

    result = quantest.estimate(sampler, failed="drop", replications=6)
    # The three failures stand for 15 rows each, the mean of the two calls before the last failure.
    assert (result.columns[0].n, result.columns[0].failed) == (60, 45)


def test_each_group_gets_its_share_of_the_failures_and_a_filter_drops_none():
    outputs = itertools.cycle([*({"x": 1.0, "ward": ward} for ward in "aaab"), None])
    options = {"failed": "drop", "column": "x"}
    result = quantest.estimate(lambda: dict(next(outputs)), by="ward", n=100, **options)
    assert count_failed(result) == {"a": 15, "b": 5}
    result = quantest.estimate(lambda: dict(next(outputs)), where="ward=b", n=40, **options)
    assert count_failed(result) == {None: 20}


def test_a_sampler_that_always_fails_is_an_error():
    with pytest.raises(SourceError, match=r"(?s)first 50 runs all failed.*ZeroDivisionError"):
        quantest.estimate(lambda: 1 / 0, failed="drop")


def test_steering_rejects_failed():
    with pytest.raises(UsageError, match="takes no --failed"):
        quantest.estimate(draw_or_raise, failed="worst", method="rare", p=0.999)


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("failure", ["exit 7", "kill -SEGV $$", "{ echo crashed; exit 1; }"])
def test_the_output_of_a_failed_invocation_is_not_used(failure, jobs, sh):
    command = sh(create_flaky_script(failure))
    result = quantest.estimate(cmd=command, failed="drop", n=60, p=0.5, seed=1, jobs=jobs)
    successes = sorted(set(SEEDS) - set(FAILING_SEEDS))
    assert (result.columns[0].n, result.columns[0].failed) == (len(successes), len(FAILING_SEEDS))
    assert result["p50"].estimate == successes[(len(successes) - 1) // 2]


def test_keep_uses_the_values_of_a_failed_invocation(sh):
    result = quantest.estimate(cmd=sh(create_flaky_script("exit 7")), failed="keep", n=60, seed=1)
    assert result.columns[0].failed == len(FAILING_SEEDS)
    assert result["p50"].estimate == np.sort(SEEDS)[29]


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["value", "time"])
def test_a_timeout_is_a_failed_row(measure, sh, descendants):
    count = SEEDS.index(FAILING_SEEDS[0]) + 2
    result = quantest.estimate(
        cmd=sh(create_flaky_script("sleep 600")),
        failed="worst",
        timeout=1,
        measure=measure,
        n=count,
        seed=1,
    )
    expected_count = len(set(SEEDS[:count]) & set(FAILING_SEEDS))
    assert (result.columns[0].failed, result.columns[0].max) == (expected_count, math.inf)
    assert descendants.list_alive() == []


def test_a_crashed_run_resumes_with_failed(sh, tmp_path, get_seeded_fields):
    command = sh(create_flaky_script("exit 7", "echo {seed}; echo 1{seed}"))
    options = {"cmd": command, "n": 100, "seed": 1, "p": 0.5}
    with pytest.raises(SourceError, match="give --failed"):
        quantest.estimate(record=tmp_path / "record.csv", **options)
    resumed = quantest.estimate(record=tmp_path / "record.csv", failed="worst", **options)
    assert get_seeded_fields(resumed) == get_seeded_fields(
        quantest.estimate(failed="worst", **options)
    )


def test_an_invocation_that_exits_0_without_a_value_blocks_a_pass(sh):
    options = {"cmd": sh("[ $(( {seed} % 5 )) = 0 ] || echo {seed}"), "replications": 60, "seed": 1}
    result = quantest.estimate(assertions="p50 < 1e10", **options)
    assert (verdict(result), "missing-values" in codes(result)) == ("undecided", True)
    result = quantest.estimate(assertions="p50 < 1e10", failed="worst", **options)
    assert (verdict(result), result.columns[0].failed) == ("pass", len(FAILING_SEEDS))


@pytest.mark.parametrize(
    ("script", "acceptance"),
    [
        ("[ $(($1 % 5)) = 0 ] || echo $(($1 % 80))", ["--failed", "drop"]),
        ("echo $(($1 % 80)); [ $(($1 % 5)) != 0 ] || echo ERROR: lost atoms", ["--skip-bad"]),
    ],
)
def test_a_record_that_is_read_as_a_file_still_blocks_a_pass(cli, tmp_path, script, acceptance):
    (tmp_path / "model.sh").write_text(script)
    gate = ["--assert", "p50 < 500", "--format", "json"]
    recording = ["--cmd", "sh model.sh {seed}", "-n", "40", "--seed", "1", "--record", "runs.csv"]
    runs = [recording, ["runs.csv"], ["runs.csv", *acceptance]]
    verdicts = [cli("run", *words, *gate).json["assertions"][0]["verdict"] for words in runs]
    assert verdicts == ["undecided", "undecided", "pass"]
