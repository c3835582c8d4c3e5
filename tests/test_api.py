import json
import math
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy import stats

import quantest


def exponential(n, rng):
    return rng.exponential(size=n)


def test_the_public_names():
    assert all(hasattr(quantest, name) for name in quantest.__all__)
    assert issubclass(quantest.UsageError, quantest.QuantestError)
    assert issubclass(quantest.SourceError, quantest.QuantestError)


def test_json_has_the_documented_fields_and_the_library_is_silent(capfd):
    document = quantest.estimate([4, math.nan, 5, math.inf], p=0.5, seed=1).to_dict()
    assert capfd.readouterr() == ("", "")
    assert json.loads(json.dumps(document, allow_nan=False)) == document
    assert document["quantiles"] == [
        {"column": "value", "p": 0.5, "estimate": 5, "lower": None, "upper": None, "n": 3}
        | {"effective_n": 3, "method": "binomial", "precision_met": None, "exact": True}
        | {"details": {}}
    ]
    assert document["columns"] == [{"name": "value", "n": 3, "missing": 1, "min": 4, "max": "inf"}]
    expected = {"schema": 1, "method": "auto", "confidence": 0.95, "seed": 1, "n": 4}
    assert document.items() >= (expected | {"stop": "end-of-input", "assertions": []}).items()
    assert {w["code"] for w in document["warnings"]} == {"too-few-samples", "missing-values"}


def test_a_reported_seed_repeats_the_run():
    first = quantest.estimate(exponential)
    assert quantest.estimate(exponential, seed=first.seed).quantiles == first.quantiles


@pytest.mark.parametrize(
    ("target", "allowed"),
    [
        ({"width": 0.1}, lambda row, column: 0.1),
        ({"rel_width": "2%"}, lambda row, column: 0.02 * row.estimate),
        ({"range_width": 0.005}, lambda row, column: 0.005 * (column.max - column.min)),
        ({"width": 5, "rel_width": 0.02}, lambda row, column: 0.02 * row.estimate),
    ],
)
def test_width_targets_hold_for_every_row_without_much_to_spare(target, allowed):
    result = quantest.estimate(exponential, p=[0.5, 0.99], seed=1, **target)
    used = [(row.upper - row.lower) / allowed(row, result.columns[0]) for row in result.quantiles]
    assert result.stop == "precision"
    assert 0.7 < max(used) <= 1


@pytest.mark.parametrize("options", [{"p": 0.999}, {"p": 0.3, "rank_error": 0.02}])
def test_a_run_to_a_rank_error_takes_what_plan_says(options):
    (plan,) = quantest.plan(**options).plans
    p = plan.p
    assert plan.samples == pytest.approx(1.96**2 * p * (1 - p) / plan.rank_error**2, rel=0.01)
    assert plan.samples <= quantest.estimate(exponential, seed=1, **options).n < 1.13 * plan.samples


def test_a_one_sided_width_runs_from_the_estimate_to_the_bound():
    (row,) = quantest.estimate(exponential, p=0.95, side="upper", width=0.1, seed=1).quantiles
    assert row.lower == -math.inf
    assert 0 < row.upper - row.estimate <= 0.1


def test_joint_confidence_is_shared_among_rows():
    table = np.random.default_rng(1).normal(size=(5000, 2))
    joint = quantest.estimate(table, p=[0.5, 0.9], joint=True).quantiles
    assert joint == quantest.estimate(table, p=[0.5, 0.9], confidence=0.9875).quantiles


def test_budgets():
    assert quantest.estimate(exponential, n="1e3").stop == "sample-count"
    capped = quantest.estimate(exponential, width=1e-9, max_samples=1001)
    assert (capped.stop, capped.n, capped.quantiles[0].precision_met) == (
        "max-samples",
        1001,
        False,
    )


def test_max_time_breaks_into_a_call_that_hangs():
    def hangs():
        yield from (1.0, 2.0, 3.0)
        time.sleep(600)

    result = quantest.estimate(hangs, max_time="200ms")
    assert (result.stop, result.n) == ("max-time", 3)


def test_ctrl_c_carries_the_result_so_far():
    def interrupted():
        yield from (1.0, 2.0, 3.0)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(600)

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt) as caught:
        quantest.estimate(interrupted, p=0.5)
    assert caught.value.result.quantiles[0].estimate == 2
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.slow
def test_a_pipe_closed_by_the_same_ctrl_c_is_not_an_end_of_input():
    command = [sys.executable, "-m", "quantest", "--format", "json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"1\n" * 2_000_000)  # This exceeds the pipe, so the run has begun.
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate()
    assert (process.returncode, json.loads(output)["stop"]) == (130, "interrupted")


def test_groups_get_rows_of_their_own():
    table = {"wait": [1, 10, 2, 30, 3, 20], "desk": ["b", "a"] * 3}
    rows = quantest.estimate(table, by="desk", p=0.5).quantiles
    assert [(row.group, row.estimate) for row in rows] == [("b", 2), ("a", 20)]


def test_a_target_does_not_hide_a_later_group():
    rng = np.random.default_rng(1)
    table = {"ms": rng.random(4000) + np.repeat([1, 50], 2000), "op": np.repeat(["a", "b"], 2000)}
    options = {"by": "op", "p": 0.5, "rel_width": 0.2, "assertions": "p50 < 5"}
    assert quantest.estimate(table, **options).assertions[0].verdict == "fail"
    streamed = quantest.estimate(iter([table]), **options)
    assert "unseen-groups" in {warning.code for warning in streamed.warnings}


def test_moments():
    values = np.random.default_rng(1).exponential(size=1000)
    (column,) = quantest.estimate(values, moments=True).columns
    assert (column.mean, column.skewness) == pytest.approx((values.mean(), stats.skew(values)))


def test_large_batches_from_a_reused_array_give_the_exact_answer():
    values = np.random.default_rng(1).normal(size=(12, 1 << 18))

    def refills():
        block = np.empty(1 << 18)
        for row in values:
            block[:] = row
            yield block

    threads = threading.active_count()
    (row,) = quantest.estimate(refills, p=0.5, n=values.size).quantiles
    assert row.estimate == np.partition(values.ravel(), values.size // 2 - 1)[values.size // 2 - 1]
    assert threading.active_count() <= threads


@pytest.mark.slow
class TestPastTheWindow:
    """Several million values do not fit in the window."""

    @pytest.fixture
    def shifting(self):
        values = np.random.default_rng(1).normal(size=6_000_000)
        values[2_500_000:] += 100
        return values

    @pytest.mark.parametrize("method", ["auto", "binomial"])
    def test_fixed_data_is_read_again_for_an_exact_answer(self, shifting, method):
        (row,) = quantest.estimate(shifting, p=0.5, method=method).quantiles
        assert (row.estimate, row.exact) == (np.sort(shifting)[2_999_999], True)

    @pytest.mark.parametrize("levels", ["0.5", "0.1:0.9:0.1"])
    def test_late_missing_values_are_still_left_out(self, levels):
        values = np.random.default_rng(2).normal(size=3_000_000)
        values[2_000_000::997] = np.nan
        result = quantest.estimate(iter(values.reshape(-1, 1000)), p=levels, n=values.size)
        assert result.columns[0].missing == np.isnan(values).sum()
        assert result.quantiles == quantest.estimate(values[~np.isnan(values)], p=levels).quantiles

    def test_a_sampler_that_shifts_is_enclosed_and_says_so(self, shifting):
        result = quantest.estimate(iter([shifting]), p=0.5, n=shifting.size, method="binomial")
        (row,) = result.quantiles
        assert not row.exact
        assert row.lower <= np.sort(shifting)[2_999_999] <= row.upper
        assert row.estimate in shifting
        assert "inexact" in {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"confidence": 95}, "95%"),
        ({"width": -1}, "above zero"),
        ({"n": 1.5}, "whole number"),
        ({"n": 10, "width": 1}, "--max-samples"),
        ({"n": 10, "warmup": 10}, "Raise -n"),
        ({"max_time": "soon"}, "30s"),
        ({"rel_widht": 0.1}, "rel_width"),
        ({"method": "magic"}, "binomial"),
        ({"method": "weighted"}, "--weights"),
        ({"method": "zoom", "weights": "w"}, "Drop --method"),
        ({"settings": ["patience"]}, "KEY=VALUE"),
        ({"plot_kind": "cdf"}, "--plot FILE"),
    ],
)
def test_usage_errors_come_before_any_draw(options, hint):
    with pytest.raises(quantest.UsageError, match=hint):
        quantest.estimate(lambda: pytest.fail("drawn"), **options)


def test_a_warnings_code_is_plain_text():
    assert {type(each.code) for each in quantest.estimate([1, 2, 3]).warnings} == {str}


def test_a_verdict_names_the_columns_that_it_rests_on():
    table = {"quick": np.ones(50), "slow": np.full(50, 9)}
    result = quantest.estimate(table, p=0.5, assertions=["p50 < 5", "p50 < 10"])
    assert str(result).splitlines()[:2] == [
        "FAIL: p50 < 5 for 1 of 2 columns (slow); 1 passes.",
        "PASS: p50 < 10 for both columns.",
    ]
