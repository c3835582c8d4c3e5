import itertools
import math
import re
from unittest import mock

import numpy as np
import pytest

import quantest
from calibration.processes import ar1, mm1
from calibration.suites.finished_data import fractional
from quantest.methods.designs import kinds
from quantest.methods.designs.kinds import Inflation
from quantest.stats.long_memory import long_memory_variance
from quantest.stats.longrun import long_run_variance
from tests.helpers import codes


def taken(process, n):
    blocks = process.sampler(np.random.default_rng(1))
    return np.concatenate([next(blocks) for _ in range(1 + n // 8192)])[:n]


def random_walk(rng):
    position = 0.0
    while True:
        block = position + rng.normal(size=8192).cumsum()
        position = block[-1]
        yield block


def test_effective_n_matches_theory():
    process = ar1(0.9)
    inflation = process.variance(0.5) / (math.pi / 2)
    options = {"p": 0.5, "n": 100_000, "method": "steady"}
    rows = [quantest.estimate(process.sampler, seed=s, **options).quantiles[0] for s in range(30)]
    ratios = [row.n / row.effective_n / inflation for row in rows]
    error = 3 * np.std(ratios) / math.sqrt(len(ratios))
    assert 1 - error < np.mean(ratios) < 1.15 + error


@pytest.mark.parametrize("method", ["auto", "steady"])
@pytest.mark.parametrize("sampler", [random_walk, mm1(1.05).sampler])
def test_a_drifting_process_gets_no_bounds(method, sampler):
    options = {"method": method, "settings": {"patience": 200_000}, "rel_width": 0.5}
    result = quantest.estimate(sampler, seed=1, **options)
    assert result.stop == "unstable"
    assert "not-stationary" in codes(result)
    for row in result.quantiles:
        assert (row.lower, row.upper, row.precision_met) == (-math.inf, math.inf, False)


def test_too_little_effective_data_never_meets_a_target():
    result = quantest.estimate(taken(mm1(0.8), 20_000), p=0.9, width=1e6, method="steady")
    assert result.stop == "end-of-input"
    assert result.quantiles[0].precision_met is False
    assert "low-effective-sample" in codes(result)


def test_a_sequential_run_drops_its_warm_up_and_reports_it():
    # 3,000 waiting drain at a quarter of a customer a service, so over about 9,000 arrivals.
    result = quantest.estimate(mm1(0.75, 3000).sampler, p=0.9, rel_width=0.2, seed=1)
    (row,) = result.quantiles
    assert 7000 < row.details["warmup"] < 20_000
    assert row.n == result.n - row.details["warmup"]
    assert row.upper < 2 * mm1(0.75).quantile(0.9)


def test_data_read_to_its_end_loses_nothing_unless_asked():
    values = taken(mm1(0.75, 1000), 100_000)
    kept = quantest.estimate(values, p=0.99)
    assert kept.quantiles[0].estimate == np.sort(values)[98_999]
    assert "warm-up" in codes(kept)
    (row,) = quantest.estimate(values, p=0.99, warmup="auto").quantiles
    rest = np.sort(values[row.details["warmup"] :])
    assert row.details["warmup"] > 2000
    assert row.estimate == rest[math.ceil(0.99 * rest.size) - 1]


def test_atoms_and_integer_values():
    waits = taken(mm1(0.3), 200_000)
    (zero,) = quantest.estimate(waits, p=0.5, method="steady").quantiles
    assert (zero.estimate, zero.lower, zero.upper) == (0, 0, 0)
    (whole,) = quantest.estimate(np.ceil(waits), p=0.95, method="steady").quantiles
    assert whole.lower == whole.upper == math.ceil(mm1(0.3).quantile(0.95))
    assert whole.effective_n < whole.n


class TestFormula:
    """With a known τ and freedom in place of the measured ones."""

    values = np.random.default_rng(1).exponential(size=6000)

    @pytest.fixture
    def row(self, monkeypatch):
        def run(tau, freedom, n=6000, **options):
            monkeypatch.setattr(kinds, "along", lambda *_: Inflation(tau, freedom))
            return quantest.estimate(self.values[:n], method="steady", **options).quantiles[0]

        return run

    @pytest.mark.parametrize(("p", "tau", "freedom"), [(0.5, 9, 12), (0.95, 20, 99), (0.1, 3, 40)])
    def test_bounds_are_binomial_for_fewer_values(self, row, slow_bounds, p, tau, freedom):
        found = row(tau, freedom, p=p)
        assert (found.lower, found.upper) == slow_bounds(self.values, p, tau, freedom, (1.02, 1.02))

    def test_stopping_on_a_width_widens(self, row, slow_bounds):
        found = row(2, 50, p=0.5, width=99)
        wider = 1.02 + 1.5 / math.sqrt(found.n / 4)
        used = self.values[found.details["warmup"] :][: found.n]
        assert (found.lower, found.upper) == slow_bounds(used, 0.5, 2, 50, (wider, wider))

    @pytest.mark.parametrize(("n", "bounded"), [(735, True), (734, False)])
    def test_the_maximum_is_a_bound_once_a_cluster_is_likely_beyond(self, row, n, bounded):
        assert (0.99 ** (n / 2) <= 0.025) is bounded
        assert row(3, 50, n, p=0.99).upper == (self.values[:n].max() if bounded else math.inf)

    @pytest.mark.parametrize(("p", "tail"), [(0.5, 100), (0.99, 41.2)])
    def test_the_tail_needed(self, row, p, tail):
        tau = 6000 * min(p, 1 - p) / tail
        options = {"p": p, "width": 99, "batch_size": 10**6}
        assert row(0.98 * tau, 20, **options).precision_met
        assert not row(1.02 * tau, 20, **options).precision_met
        assert not row(0.98 * tau, 19, **options).precision_met


def test_the_variance_is_geyers_and_pays_for_the_mean():
    errors = taken(ar1(0.5), 60)
    errors -= errors.mean()
    covariances = [sum(errors[i] * errors[i + k] for i in range(60 - k)) for k in range(60)]
    total, least = -covariances[0], math.inf
    for k in range(0, 60, 2):
        if (least := min(least, covariances[k] + covariances[k + 1])) <= 0:
            break
        total += 2 * least
    rho = covariances[1] / covariances[0]
    total = max(total, covariances[0] * (1 + rho) / (1 - rho))
    span = total / covariances[0]
    found = long_run_variance(errors)
    assert found.total == pytest.approx(total / (1 - span / 60))
    assert found.freedom == pytest.approx(60 / (2 * span + 1))


@pytest.mark.parametrize("n", [100, 400, 3000])
def test_bounds_rise_with_the_level(n):
    rows = quantest.estimate(taken(mm1(0.6), n), p="0.01:0.99:0.01", method="steady").quantiles
    for side in ([row.lower for row in rows], [row.upper for row in rows]):
        assert side == sorted(side)


def test_long_memorys_variance_is_that_of_fractional_noise():
    rng = np.random.default_rng(1)
    series = [fractional(0.8, 0.5).data(rng).reshape(512, -1).sum(axis=1) for _ in range(30)]
    ratios = [long_memory_variance(each - each.mean(), 0.3).total / 65_536**1.6 for each in series]
    assert np.mean(ratios) == pytest.approx(1, abs=3 * np.std(ratios) / math.sqrt(30))


def creeping(n):
    return np.linspace(100, 120, n) * np.random.default_rng(1).lognormal(0, 0.03, n)


@pytest.mark.slow
@pytest.mark.parametrize("n", [200, 5000])
def test_drift_says_how_far_and_names_the_flag(n, cli):
    done = cli("--p", "0.5", "--format", "json", stdin="\n".join(map(str, creeping(n))))
    [warning] = done.json["warnings"]
    assert (done.code, warning["code"]) == (3, "not-stationary")
    assert re.search(r"from 10[12].* to 11[78].*\(\+1[567]%\).*--allow-drift", warning["message"])


@pytest.mark.slow
@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize(("limit", "code"), [(1200, 0), (123, 3), (50, 1)])
def test_allowed_drift_is_judged_by_every_stretch(n, limit, code, cli):
    values = creeping(n)
    assert np.quantile(values, 0.95) < 123 < np.quantile(values[-n // 10 :], 0.95)
    done = cli("--allow-drift", "--assert", f"p95 < {limit}", stdin="\n".join(map(str, values)))
    assert done.code == code


def test_a_short_run_tells_a_warm_up_from_drift():
    values = taken(ar1(0.5), 600) + 6 * np.exp(-np.arange(600) / 40)
    assert set(codes(quantest.estimate(values, p=0.5))) & {"warm-up", "not-stationary"} == {
        "warm-up"
    }


def test_long_memory_widens_to_its_variance():
    rng, noticed = np.random.default_rng(1), 0
    for values in (fractional(0.8, 0.5).data(rng) for _ in range(20)):
        result = quantest.estimate(values, p=0.5)
        [row] = result.quantiles
        for warning in (each for each in result.warnings if each.code == "long-memory"):
            exponent = float(re.search(r"about ([\d.]+)", warning.message)[1]) - 0.5
            counts = (values <= row.estimate).reshape(512, -1).sum(axis=1)
            variance = long_memory_variance(counts - counts.mean(), exponent).total
            noticed += row.details["variance_inflation"] == pytest.approx(variance / 16_384)
    assert noticed >= 10


def test_timings_that_drift_are_given_up_early():
    readings = (count**2 for count in itertools.count())
    with mock.patch("time.perf_counter", lambda: next(readings)):
        result = quantest.estimate(lambda: None, measure="time", assertions="p50 < 1e9")
    assert (result.stop, result.assertions[0].verdict) == ("unstable", "undecided")
    assert result.n < 10_000


@pytest.mark.parametrize(
    ("claim", "last_stretch"), [("p95 <", 400), ("mean <", 130), ("above(250) <", 0.1)]
)
def test_allowed_drift_sees_a_late_step_in_the_tail_alone(claim, last_stretch):
    rng = np.random.default_rng(1)
    slow = rng.random(20_000) < np.repeat([0.005, 0.1], [18_000, 2000])
    values = rng.normal(100, 5, slow.size) + 300 * slow
    for times, verdict in ((0.9, "undecided"), (2, "pass")):
        limit = f"{claim} {times * last_stretch:g}"
        result = quantest.estimate(values, allow_drift=True, assertions=limit)
        assert result.assertions[0].verdict == verdict
