"""Each example's answer against a truth found without sampling."""

import json
import math
import os
import subprocess

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import quantest

pytestmark = pytest.mark.slow

# A miss at this confidence is a wrong model, not bad luck.
SURE = 0.9999


def assert_holds(rows, truth, within):
    assert rows
    for row in rows:
        assert row["lower"] <= truth(row["p"]) <= row["upper"]
        assert row["upper"] - row["lower"] <= within


@pytest.fixture
def sampled(root):
    def rows(name, **options):
        result = quantest.estimate(f"{root}/examples/{name}", confidence=SURE, seed=1, **options)
        return result.to_dict()["quantiles"]

    return rows


@pytest.fixture
def piped(root):
    def rows(command):
        done = subprocess.run(
            f"{command} --confidence {SURE} --format json",
            shell=True,
            cwd=root,
            env={**os.environ, "SEED": "1"},
            capture_output=True,
        )
        assert (done.returncode, done.stderr) == (0, b"")
        return json.loads(done.stdout)["quantiles"]

    return rows


def inverse(beyond, low, high):
    return lambda p: optimize.brentq(lambda x: beyond(x) - (1 - p), low, high)


def delay_beyond(q, beta):
    """The paper's density, normalised and integrated by quadrature."""

    def area(start, c):
        return integrate.quad(
            lambda t: (1 + (beta * t + c) * (q - 1)) ** (1 / (1 - q)), start, np.inf
        )[0]

    c = optimize.brentq(lambda c: area(0, c) - 1, 0, 2)
    return lambda t: area(max(0, t), c)


def test_rail_journey(sampled):
    first, second = delay_beyond(1.05, 0.6), delay_beyond(1.1, 0.5)
    caught = {leaves: first(leaves - 73) - first(leaves - 58) for leaves in range(60, 200, 15)}

    def beyond(minutes):
        return sum(chance * second(minutes - 135 - leaves) for leaves, chance in caught.items())

    assert beyond(215) == pytest.approx(0.056, abs=0.0005)
    rows = sampled("rail_journey.py:minutes", p=[0.3, 0.6, 0.944, 0.99], n=400_000)
    assert_holds(rows, inverse(beyond, 195, 300), within=0.8)


def test_value_at_risk(sampled):
    shares, bonds, gold = 6000, 900, 800
    crossed = -0.2 * shares * bonds + 0.1 * shares * gold + 0.2 * bonds * gold
    scale = math.sqrt(shares**2 + bonds**2 + gold**2 + 2 * crossed)
    rows = sampled("value_at_risk.py:loss", p=[0.95, 0.99], n=400_000)
    assert_holds(rows, stats.t(4, scale=scale).ppf, within=1200)


def test_cellular(sampled):
    def beyond(decibels):
        root = 10 ** (decibels / 20)
        return 1 / (1 + root * math.atan(root))

    rows = sampled("cellular.py:sir", p=[0.05, 0.5, 0.95], n=200_000)
    assert_holds(rows, inverse(beyond, -40, 60), within=0.8)


def test_poisson(sampled):
    rows = sampled("poisson.py:count", p="0.05:0.95:0.05", width=0.5)
    assert_holds(rows, stats.poisson(2).ppf, within=0)


def test_ar1(sampled):
    assert_holds(sampled("ar1.py:series", p=0.95, width=0.2), stats.norm.ppf, within=0.2)


def test_mm1(sampled):
    rows = sampled("mm1.py:waits", p=[0.5, 0.95], rel_width=0.1)
    assert_holds(rows, lambda p: math.log(0.8 / (1 - p)) / 0.2, within=1.5)


@pytest.mark.parametrize(("model", "p99"), [("good", 200), ("borderline", 250), ("bad", 300)])
def test_ci_models(sampled, model, p99):
    assert_holds(sampled(f"ci_model.py:{model}", p=0.99, n=200_000), lambda _: p99, within=12)


def test_pipeline(piped):
    rows = piped("sh examples/pipeline.sh")
    assert_holds(rows, lambda p: -20 * math.log(1 - p ** (1 / 3)), within=2.5)


def test_simpy_clinic(piped):
    # Erlang's C formula: at a load of two doctors in three, 4 patients in 9 wait.
    rows = piped("python examples/simpy_clinic.py 1 | quantest --p 0.9 --rel-width 40%")
    assert_holds(rows, lambda p: math.log(4 / 9 / (1 - p)) / (3 / 12 - 1 / 6), within=8)


def test_mcmc_chains(sampled):
    rows = sampled("mcmc.py:chain", chains=4, warmup_each=500, p=[0.025, 0.975], width=0.25)
    assert_holds(rows, stats.norm(4.3834, 5**-0.5).ppf, within=0.25)


def test_clinic_days(sampled):
    rng, waits = np.random.default_rng(1), []
    for _ in range(3000):  # Each patient goes to the doctor who is free first.
        free, arrivals = [0.0] * 3, rng.exponential(5, 200).cumsum()
        for arrival in arrivals[arrivals < 480].tolist():
            begins = max(arrival, min(free))
            free[free.index(min(free))] = begins + rng.exponential(12)
            waits.append(begins - arrival)
    rows = sampled("clinic_days.py:day", p=0.9, replications=300)
    assert_holds(rows, lambda p: np.quantile(waits, p), within=20)
