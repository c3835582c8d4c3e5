"""A verdict comes when it is plain, and only when it is true."""

import json
import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

import quantest
from calibration import shapes
from calibration.harness import tolerance
from calibration.suites import verdicts as suite
from tests.helpers import codes, verdict

PLAIN = {case.name: case for case in suite.plain() if "<" in case.asked}
MIRRORS = {case.name: case for case in suite.plain() if ">" in case.asked}
FALSE = {case.name: case for case in suite.never_to_pass()}


def normals(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "load test, ramps of 20%, 8,000 rows",
        "0.35 ms with slow spells, 4,096 rows",
        "a cold cache, 5,000 rows",
        "a release that doubles it halfway",
    ],
)
def test_a_plain_limit_is_decided_although_the_values_drift(name):
    for case, expected in ((PLAIN[name], "pass"), (MIRRORS[name], "fail")):
        found = suite.verdict_row(case, 10, parallel=False)
        assert found[expected] >= 100 * (0.95 - tolerance(0.95, 10))
        assert found["interval_disagrees"] == 0


@pytest.mark.slow
def test_such_a_pass_warns_of_the_drift_and_exits_0(cli):
    values = shapes.deployed(4000, 2, 0.5, np.random.default_rng(0))
    done = cli(
        "run", "--assert", "p95 < 500", "--format", "json", stdin="\n".join(map(str, values))
    )
    assert done.code == 0
    assert "not-stationary" in [each["code"] for each in done.json["warnings"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "1 in 1,000 is 200 times as large",
        "5,000 zeros",
        "flags of chance 0.0002, 5,000 rows",
        "a leak",
        "a leak that speeds up",
        "a leak in the tail alone",
        "M/M/1 1.05, 3,000 rows",
        "a random walk",
    ],
)
def test_what_is_false_does_not_pass(name):
    assert suite.verdict_row(FALSE[name], 5, parallel=False)["pass"] == 0


@pytest.mark.slow
def test_a_sampler_that_leaks_slowly_seldom_passes():
    run = partial(quantest.estimate, shapes.slow_leak, assertions="p95 < 200", max_samples=1200)
    assert sum(verdict(run(seed=seed)) == "pass" for seed in range(10)) <= 2


def test_one_excursion_says_nothing_of_the_next():
    case = suite.finished(suite.mm1(0.95), 2000, 0.95)
    assert suite.verdict_row(case, 60, parallel=False)["pass"] <= 100 * tolerance(0.05, 60)


def test_two_outages_leave_a_limit_below_them_in_doubt():
    values = np.random.default_rng(0).exponential(size=20_000)
    assert verdict(quantest.estimate(values, assertions="p99 < 50")) == "pass"
    values[5000:5030] += 100
    values[15_050:15_080] += 100
    assert verdict(quantest.estimate(values, assertions="p99 < 50")) == "undecided"


def test_short_timings_that_do_not_overlap_fail(tmp_path):
    def saved(name, scale):
        spell = np.repeat([1, 1.6, 1], 20) * np.random.default_rng(0).lognormal(0, 0.03, 60)
        results = [{"command": "work", "times": (scale * spell).tolist(), "exit_codes": [0] * 60}]
        (tmp_path / name).write_text(json.dumps({"results": results}))
        return tmp_path / name

    old, new = saved("old.json", 1), saved("new.json", 10)
    assert verdict(quantest.compare(old, new, assertions="slowdown < 25%")) == "fail"


def test_a_ratio_of_positive_values_has_no_negative_bound():
    rng = np.random.default_rng(0)
    lowers = []
    for _ in range(10):
        a, b = (np.exp(0.3 * shapes.wander(60, 3, rng)) for _ in "ab")
        result = quantest.compare(a, 4 * b, p=0.5, assertions="ratio(p50) < 1.25")
        if verdict(result) == "undecided":
            lowers.append(result.differences[0].ratio.lower)
    bounded = [each for each in lowers if each > -np.inf]
    assert bounded and all(0 <= each < 1.25 for each in bounded)


class TestSharingTheRisk:
    N = 400

    def ranks(self, lower_risk, upper_risk):
        law = stats.binom(self.N, 0.5)
        return int(law.ppf(lower_risk)) - 1, int(law.isf(upper_risk))

    def test_only_the_ends_that_can_fail_a_claim_share_it(self):
        columns = dict(zip("abcdefghijklmnopqrst", normals(20, self.N), strict=True))
        result = quantest.estimate(columns, p=0.5, assertions="p50 < 1", method="binomial")
        for row in result.quantiles:
            expected = np.sort(columns[row.column])[list(self.ranks(0.025 / 20, 0.025))]
            assert [row.lower, row.upper] == expected.tolist()

    def test_an_assertion_widens_only_its_own_rows(self):
        def sampler(n, rng):
            return {"a": rng.normal(size=n), "b": rng.normal(size=n)}

        def widths(**options):
            result = quantest.estimate(sampler, p=[0.5, 0.9], seed=1, **options)
            return {(row.column, row.p): row.upper - row.lower for row in result.quantiles}

        judged = widths(assertions="p50(a) < 0", rank_error=1e-6, max_samples=2048)
        plain = widths(n=2048)
        assert judged.pop(("a", 0.5)) > plain.pop(("a", 0.5))
        assert judged == plain


class TestMeans:
    @staticmethod
    def symmetric(rng):
        return rng.beta(30, 20)

    def test_arrays_give_ten_thousand_values_unless_told_otherwise(self):
        def arrays(n, rng):
            return rng.beta(30, 20, n)

        run = partial(quantest.estimate, arrays, stats="mean", rel_width=0.1, seed=1)
        assert run().n >= 10_000 > 100 >= run(min_samples=30).n

    def test_a_symmetric_value_a_call_stops_soon_and_says_what_it_may_miss(self):
        run = partial(quantest.estimate, self.symmetric, stats="mean", rel_width=0.1)
        results = [run(seed=seed) for seed in range(15)]
        assert 24 <= np.median([each.n for each in results]) <= 40
        assert any(f"1 in {results[0].n // 3} " in note for note in results[0].notes)

    def test_a_verdict_does_not_stop_so_soon(self):
        result = quantest.estimate(self.symmetric, assertions="mean < 1", seed=1)
        assert verdict(result) == "pass" and result.n >= 100

    def test_an_infinite_value_fails_an_upper_limit_and_passes_no_lower_one(self):
        values = np.append(normals(100), np.inf)
        failed = quantest.estimate(values, assertions="mean < 5")
        assert (verdict(failed), failed.statistics[0].lower) == ("fail", np.inf)
        assert verdict(quantest.estimate(values, assertions="mean > 5")) == "undecided"

    def test_a_skewed_value_a_call_takes_longer(self):
        result = quantest.estimate(lambda rng: rng.exponential(), stats="mean", width=5, seed=1)
        assert result.n >= 100

    @pytest.mark.parametrize("ones", [0, 3])
    def test_flags_get_a_probabilitys_bounds(self, ones):
        values = np.zeros(5000)
        values[np.arange(ones) * 1500] = 1
        [row] = quantest.estimate(values, stats="mean").statistics
        exact = stats.binomtest(ones, 5000).proportion_ci()
        assert (row.lower, row.upper) == pytest.approx(tuple(exact))

    def test_other_constant_values_prove_no_mean(self):
        assert verdict(quantest.estimate(np.full(5000, 7.0), assertions="mean < 8")) == "undecided"

    def test_a_lognormal_tail_has_a_variance_and_paretos_has_none(self):
        def share_heavy(draw):
            rngs = map(np.random.default_rng, range(10))
            found = (quantest.estimate(draw(rng), stats="mean") for rng in rngs)
            return np.mean(["heavy-tail" in codes(each) for each in found])

        assert share_heavy(partial(shapes.claims, 200_000, 2)) <= 0.3
        assert share_heavy(lambda rng: rng.pareto(1.5, 10_000)) >= 0.8


def test_clustered_volatility_is_dependence():
    returns = (shapes.garch(2500, np.random.default_rng(seed)) for seed in range(10))
    assert {quantest.estimate(each, p=0.01).quantiles[0].method for each in returns} == {"steady"}


def test_a_shortfall_shares_the_doubt_about_its_quantile():
    returns = shapes.garch(2500, np.random.default_rng(0))
    for statistic in ("p2.5", "es2.5"):
        assert codes(quantest.estimate(returns, stats=statistic)) == ["low-effective-sample"]


class TestAdvice:
    @staticmethod
    def note(result):
        [note] = (each for each in result.notes if each.startswith(result.assertions[0].text))
        return note

    def test_the_count_that_it_names_would_decide(self):
        values = stats.norm.ppf((np.random.default_rng(0).permutation(400) + 0.5) / 400)
        note = self.note(quantest.estimate(values, assertions="p50 < 0.05"))
        more = int(re.search(r"([\d,]+) more values", note)[1].replace(",", ""))
        needed = (1.96 * np.sqrt(np.pi / 2) / 0.05) ** 2
        assert 400 + more == pytest.approx(needed, rel=0.2)

    def test_with_no_event_it_names_the_count_for_an_exact_bound(self):
        note = self.note(quantest.estimate(np.zeros(5000), assertions="mean < 0.0001"))
        assert f"{round(-np.log(0.025) / 0.0001 - 5000, -3):,.0f} more values" in note

    def test_it_counts_replications_where_there_are_any(self):
        levels = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(30) + 0.5) / 30))
        table = {"y": (levels[:, None] + normals(30, 20)).ravel(), "run": np.arange(30).repeat(20)}
        result = quantest.estimate(table, replicate_by="run", assertions="p50 < 0.2")
        assert "more replications" in self.note(result)

    def test_it_names_the_flag_for_a_sampler_that_drifts(self):
        result = quantest.estimate(shapes.random_walk, assertions="p50 < 1e6", n=20_000, seed=1)
        assert "--allow-drift" in self.note(result)
