import math

import numpy as np
import pytest
from scipy import stats

import quantest
from quantest import UsageError

EXPONENTIAL = stats.expon(scale=2)


def estimate_with_control(spec, p=0.9, distribution=EXPONENTIAL, seed=1):
    """Estimate a quantile of a noisy copy of the control, whose quantile `spec` states."""
    rng = np.random.default_rng(seed)
    control = distribution.rvs(5000, random_state=rng)
    table = {"y": control + 0.1 * rng.normal(size=5000), "c": control}
    return quantest.estimate(table, p=p, controls={"c": spec}).quantiles[0]


@pytest.mark.parametrize(
    "given",
    [
        2 * math.log(10),
        " 4.605170185988092",
        "expon(scale=2)",
        "expon(-0, 1 / 0.5)",
        "scipy.stats.gamma(1, scale=2**1)",
        stats.expon(scale=2),
    ],
)
def test_ways_to_state_a_quantile(given):
    row = estimate_with_control(given)
    assert row == estimate_with_control(EXPONENTIAL.ppf(0.9))
    assert row.method == "control"


def test_a_discrete_distribution_gives_its_true_share():
    """The control's p90 is 1, but 15/16 of its values are at most 1."""
    estimates = [
        estimate_with_control("binom(2, 0.25)", 0.9, stats.binom(2, 0.25), seed).estimate
        for seed in range(30)
    ]
    expected = 1 + 0.1 * stats.norm.ppf((0.9 - 9 / 16) / (6 / 16))
    assert np.mean(estimates) == pytest.approx(expected, abs=3 * stats.sem(estimates))


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ("exponn", "Did you mean expon"),
        ("gamma", "missing 1 required"),
        ("expon(rate=2)", "rate"),
        ("expon(scale=-1)", "Check its parameters"),
        ("describe(1)", "SciPy has none"),
        *((bad, "takes its quantile") for bad in ("", "1e999", "1/0", "9**9**9", "expon(", None)),
        (math.nan, "takes its quantile"),
        (stats.gamma, "wrong parameters"),
    ],
)
def test_bad_specs_say_why(given, hint):
    with pytest.raises(UsageError, match=hint):
        estimate_with_control(given)


def test_text_is_never_run(tmp_path):
    target = tmp_path / "made"
    for text in (f"open({str(target)!r}, 'w')", f"expon(scale=open({str(target)!r}, 'w'))"):
        with pytest.raises(UsageError):
            estimate_with_control(text)
    assert not target.exists()


def test_a_number_serves_only_one_level():
    with pytest.raises(UsageError, match="one level"):
        estimate_with_control("2.3", p=[0.9, 0.5])
