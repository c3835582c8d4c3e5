import math

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration.harness import Cell, measure, tolerance
from calibration.suites.variance_reduction import (
    DIFFERENCE,
    ESTIMATORS,
    SQUARE,
    controlled,
    errors,
    powered,
)
from quantest import UsageError
from tests.helpers import codes

KNOWN = math.log(20)
TRUTH = 9.01926


def draws(n=20_000, process=SQUARE):
    return process.sampler(n, np.random.default_rng(0))


def control(table, spec=KNOWN, p=0.95, **options):
    return quantest.estimate(table, p=p, controls={"c": spec}, **options)


def triple(result):
    return [(row.lower, row.estimate, row.upper) for row in result.quantiles]


def test_the_indicator_form_reweights_each_side_of_the_known_quantile():
    table = draws()
    low = table["c"] <= KNOWN
    weights = np.where(low, 0.95 / low.sum(), 0.05 / (~low).sum())
    order = table["y"].argsort()
    expected = table["y"][order][weights[order].cumsum().searchsorted(0.95)]
    result = control(table)
    row = result.quantiles[0]
    assert (row.estimate, row.method, row.details["controls"]) == (expected, "control", ["c"])
    assert row.effective_n == pytest.approx(20_000 * row.details["variance_reduction"], abs=1)
    assert [row.column for row in result.quantiles] == ["y"]
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("form", ["indicator", "linear", "power"])
def test_each_form_reduces_variance_and_covers(form):
    runs = 60
    cell = controlled(SQUARE, 0.95, {"form": form}, n=20_000)
    own, plain, lower, upper = errors(cell, runs, parallel=False)
    # The logarithm of a ratio of two variances has a standard error under 2/√runs.
    assert math.log(plain.var() / own.var()) > math.log(8.5) - 3 * 2 / math.sqrt(runs)
    assert np.mean((lower <= TRUTH) & (upper >= TRUTH)) > 0.95 - tolerance(0.95, runs)


@pytest.mark.slow
def test_a_width_takes_a_fraction_of_the_values():
    plain = Cell(SQUARE, 0.95, {"method": "binomial", "column": "y", "width": 0.5})
    a, b = (measure(c, 8, parallel=False) for c in (plain, controlled(SQUARE, 0.95, width=0.5)))
    assert b.mean_n < a.mean_n / 5


@pytest.mark.slow
def test_the_default_rank_error_is_met_with_fewer_values():
    results = [control(SQUARE.sampler, p=0.95, seed=seed) for seed in range(60)]
    low, high = SQUARE.quantile(0.945), SQUARE.quantile(0.955)
    within = np.mean([low <= result.quantiles[0].estimate <= high for result in results])
    assert within > 0.95 - tolerance(0.95, 60)
    assert np.mean([result.n for result in results]) < 1.96**2 * 0.95 * 0.05 / 0.005**2 / 3


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_without_noise_power_is_exact_and_linear_says_that_it_is_not(estimator):
    table = draws(process=powered(2, 0))
    power, linear = (
        control(table, settings={"form": form, "estimator": estimator})
        for form in ("power", "linear")
    )
    lower, estimate, upper = triple(power)[0]
    assert lower <= KNOWN**2 <= upper
    assert estimate == pytest.approx(KNOWN**2, abs=1e-6)
    lower, estimate, upper = triple(linear)[0]
    assert lower <= KNOWN**2 <= upper
    assert upper - lower > 1e-3
    assert set(codes(linear)) == {"curved-control"}


@pytest.mark.parametrize("form", ["indicator", "linear"])
def test_a_second_control_helps_even_if_it_falls_as_the_output_rises(form):
    table = draws(50_000, DIFFERENCE)
    options = {"p": 0.7, "column": "y", "settings": {"form": form, "sections": 200}}
    one, two = (
        quantest.estimate(table, controls=controls, **options).quantiles[0]
        for controls in ({"a": "norm"}, {"a": "norm", "b": stats.norm()})
    )
    assert two.details["controls"] == ["a", "b"]
    assert two.effective_n > one.effective_n > 50_000
    assert two.lower < DIFFERENCE.quantile(0.7) < two.upper


def test_the_same_control_twice_changes_nothing():
    table = draws()
    twice = quantest.estimate({**table, "d": table["c"]}, p=0.95, controls={"c": KNOWN, "d": KNOWN})
    assert triple(twice)[0] == pytest.approx(triple(control(table))[0], abs=0.005)


@pytest.mark.parametrize("form", ["indicator", "power"])
@pytest.mark.parametrize(
    ("change", "spec", "code", "words"),
    [
        (lambda c: c[::-1], KNOWN, "unused-control", "no link"),
        (np.ones_like, KNOWN, "unused-control", "constant"),
        (lambda c: c, 3.3, "wrong-control", "not the 95% stated"),
        (lambda c: c, "expon(scale=1.04)", "wrong-control", "bias"),
        (lambda c: np.where(c > 4, np.nan, c), KNOWN, "unused-control", "missing"),
        (lambda c: c * np.nan, KNOWN, "unused-control", "missing"),
        (np.round, 3, "unused-control", "tied"),
    ],
)
def test_a_bad_control_leaves_the_plain_answer(form, change, spec, code, words):
    table = draws()
    result = control({**table, "c": change(table["c"])}, spec, settings={"form": form})
    assert triple(result) == triple(quantest.estimate(table["y"], p=0.95, method="binomial"))
    assert [(w.code, words in w.message) for w in result.warnings] == [(code, True)]
    assert result.quantiles[0].exact


def test_a_few_missing_controls_lose_no_output():
    table = draws()
    table["c"][:2] = np.nan
    result = control(table)
    assert (result.quantiles[0].n, set(codes(result))) == (20_000, {"missing-values"})
    assert result.quantiles[0].details["variance_reduction"] > 5


def test_a_discrete_control_and_tied_outputs():
    rng = np.random.default_rng(1)
    counts = rng.poisson(20, 20_000)
    result = control({"y": counts + rng.poisson(1, 20_000), "c": counts}, "poisson(20)", [0.5, 0.9])
    assert triple(result) == [(q, q, q) for q in stats.poisson(21).ppf([0.5, 0.9])]
    assert not result.warnings
    tied = control({"y": counts, "c": counts}, "poisson(20)", 0.5, settings={"form": "linear"})
    assert (triple(tied), set(codes(tied))) == ([(20, 20, 20)], {"not-normal"})


@pytest.mark.parametrize("form", ["indicator", "linear", "power"])
def test_small_and_odd_inputs(form):
    options = {"settings": {"form": form}}
    sevens = control({"y": np.full(35, 7.0), "c": np.full(35, 7.0)}, 7, 0.5, **options)
    assert triple(sevens) == [(7, 7, 7)]
    short = control(draws(30), **options)
    assert short.quantiles[0].upper == math.inf
    assert "too-few-samples" in codes(short)
    table = draws()
    table["y"][table["y"] > 10] = math.inf
    lower, _, upper = triple(control(table, **options))[0]
    assert lower < TRUTH < upper < math.inf


def test_short_sections_are_reported():
    assert "low-effective-sample" in codes(control(draws(4000), settings={"form": "linear"}))


@pytest.mark.parametrize("form", ["indicator", "linear"])
def test_one_side_is_left_open(form):
    both, low = (control(draws(), side=s, settings={"form": form}) for s in ("both", "lower"))
    assert triple(low)[0][2] == math.inf
    assert triple(both)[0][0] < triple(low)[0][0] < triple(low)[0][1]


def test_the_memory_limit_keeps_the_result_so_far():
    result = control(SQUARE.sampler, width=1e-6, seed=1, settings={"max_values": 5000})
    assert (result.stop, result.quantiles[0].n) == ("unstable", 5000)
    assert set(codes(result)) == {"memory-limit"}


@pytest.mark.parametrize(
    "options",
    [
        {"settings": {"estimator": "split"}},
        {"settings": {"form": "power", "sections": 5}},
        {"p": [0.5, 0.9]},
        {"n": 10**9},
    ],
)
def test_senseless_requests_are_refused(options):
    with pytest.raises(UsageError):
        control(SQUARE.sampler, **options)
