import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantest
from calibration.harness import repeat, tolerance
from calibration.processes import EXPONENTIAL, POISSON, ar1, mm1
from calibration.suites.decisions import at_truth, verdicts


def judged(source, *assertions, **options):
    result = quantest.estimate(source, assertions=assertions, seed=1, **options)
    return [each.verdict for each in result.assertions]


@pytest.mark.parametrize(
    ("text", "column", "passing_value", "failing_value"),
    [
        ("p99 < 250", "value", 249, 250),
        (" P99.9>=-1e-3 ", "value", -0.001, -0.002),
        ("median ≤ −2", "value", -2, -1.9),
        ("0.95(wait) > 3", "wait", 3.1, 3),
        ("95% ( 'time (ms)' ) <= 3", "time (ms)", 3, 3.1),
        ("p50(a<b) < 1", "a<b", 0.9, 1),
        ("p50(x') < 1", "x'", 0.9, 1),
    ],
)
def test_each_spelling_judges_its_column_against_its_limit(
    text, column, passing_value, failing_value
):
    for value, expected in ((passing_value, "pass"), (failing_value, "fail")):
        assert judged({column: np.full(5000, value)}, text) == [expected]


@pytest.mark.parametrize(
    ("spelling", "level"),
    [("p99", 0.99), (" P99.9", 0.999), ("median", 0.5), ("0.95", 0.95), ("95%", 0.95)],
)
def test_each_spelling_of_a_level(spelling, level):
    result = quantest.estimate([1, 2, 3], p=0.1, assertions=f"{spelling} < 9")
    assert [row.p for row in result.quantiles] == [0.1, level]


@pytest.mark.parametrize(
    ("text", "expected"), [("ratio(p99) < 1.05", "fail"), ("Diff( p50(wait) )<2", "pass")]
)
def test_each_spelling_of_a_contrast(text, expected):
    sides = ({"wait": np.full(5000, value)} for value in (0.5, 2))
    assert quantest.compare(*sides, assertions=text).assertions[0].verdict == expected


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "Write it like"),
        ("p99", "Write it like"),
        ("p99 == 3", "Write it like"),
        ("p99 => 3", "Write it like"),
        ("1 < p99 < 3", "Write it like"),
        ("mode < 3", "Write it like"),
        ("len('x') < 3", "Write it like"),
        ("p99 < 250kg", "plain number"),
        ("p99 < nan", "plain number"),
        ("p99 < 2 + 2", "plain number"),
        ("99 < 3", "write p99"),
        ("p100 < 3", "strictly between"),
    ],
)
def test_what_cannot_be_read_is_refused_with_a_hint(text, hint):
    with pytest.raises(quantest.UsageError, match=hint):
        judged([1, 2, 3], text)


@given(st.text("p9.5%()<>= '\"xe-/ratio"))
def test_any_text_is_understood_or_refused(text):
    with suppress(quantest.UsageError):
        assert judged([1], f"p{text}")[0] in ("pass", "fail", "undecided")


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        (1, 4, "pass pass fail fail"),
        (6, math.inf, "fail fail pass pass"),
        (4, 6, "undecided undecided undecided undecided"),
        (5, 5, "fail pass fail pass"),
        (4, 5, "undecided pass fail undecided"),
        (5, 6, "fail undecided undecided pass"),
    ],
)
def test_a_verdict_needs_the_whole_interval_on_one_side(lower, upper, expected):
    """Half of the values equal each bound, so the median's interval is [lower, upper]."""
    values = np.random.default_rng(1).permutation([lower, upper] * 200)
    assertions = [f"p50 {relation} 5" for relation in ("<", "<=", ">", ">=")]
    assert judged(values, *assertions, method="binomial") == expected.split()


def test_nothing_to_judge_is_no_pass():
    with pytest.raises(quantest.SourceError) as raised:
        judged([], "p50 < 5")
    assert [each.verdict for each in raised.value.result.assertions] == ["undecided"]


def test_the_level_joins_the_report_and_the_run_stops_on_the_verdict():
    result = quantest.estimate(EXPONENTIAL.sampler, p=0.5, assertions=["p95 < 6"], seed=1)
    assert [row.p for row in result.quantiles] == [0.5, 0.95]
    assert (result.stop, result.assertions[0].verdict) == ("decided", "pass")
    assert result.n < 1000


@pytest.mark.parametrize(
    ("relation", "verdict"), [("<", "fail"), ("<=", "pass"), (">", "fail"), (">=", "pass")]
)
def test_a_limit_equal_to_a_tied_quantile_is_decided(relation, verdict):
    assert judged(POISSON.sampler, f"p50 {relation} 2", p=0.5) == [verdict]


def test_an_assertion_speaks_of_every_column_unless_it_names_one():
    values = np.random.default_rng(1).exponential(size=2000)
    table = {"Fast": values, "slow": 100 * values}
    assert judged(table, "p90(fast) < 10", "p90(slow) > 10", "p90 < 10") == ["pass", "pass", "fail"]
    with pytest.raises(quantest.UsageError, match="'Fast', 'slow'"):
        judged(table, "p90(medium) < 10")


def test_a_column_with_no_values_has_not_passed():
    assert judged({"a": np.ones(50), "b": np.full(50, np.nan)}, "p50 < 2") == ["undecided"]


def test_too_few_values_for_a_bound_leave_it_undecided():
    assert judged(np.ones(100), "p99 < 2") == ["undecided"]


def test_a_drifting_process_never_passes():
    walk = np.random.default_rng(1).normal(size=50_000).cumsum()
    assert judged(walk, "p50 < 1e9") == ["undecided"]


def test_a_side_that_cannot_pass_is_refused():
    with pytest.raises(quantest.UsageError, match="never pass"):
        judged([1, 2, 3], "p50 < 2", side="lower")


@pytest.mark.slow
def test_no_values_is_an_error_and_no_pass(cli):
    done = cli("run", "--assert", "p99 < 250")
    assert done.code == 4
    assert "PASS" not in done.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "runs"),
    [
        (at_truth(EXPONENTIAL, 0.5, max_samples=1000), 40),
        (at_truth(EXPONENTIAL, 0.1, 0.3, 0.5, 0.7, 0.9, n=500), 300),
        (at_truth(ar1(0.9), 0.5, max_samples=8000), 20),
        (at_truth(mm1(0.75), 0.5, max_samples=10_000), 20),
        (at_truth(mm1(0.9), 0.5, n=300), 300),
    ],
    ids=["repeated looks", "several assertions", "AR(1)", "M/M/1", "too short a run"],
)
def test_a_limit_at_the_truth_is_seldom_decided(gate, runs):
    shares, _ = verdicts(gate, runs, parallel=False)
    assert shares["pass"] + shares["fail"] <= 0.05 + tolerance(0.05, runs)


def test_that_check_fails_a_method_that_ignores_dependence():
    gate = at_truth(mm1(0.75), 0.5, max_samples=30_000, method="binomial")
    shares, _ = verdicts(gate, 30, parallel=False)
    assert shares["pass"] + shares["fail"] > 0.05 + tolerance(0.05, 30)


@pytest.mark.slow
def test_a_limit_a_fifth_above_the_truth_passes_soon():
    limit = 1.2 * math.log(100)

    def run(seed):
        return quantest.estimate(EXPONENTIAL.sampler, p=0.99, assertions=f"p99<{limit}", seed=seed)

    results = repeat(run, 25, "a fifth above", parallel=False)
    assert {result.assertions[0].verdict for result in results} == {"pass"}
    assert np.mean([result.n for result in results]) <= 5000
