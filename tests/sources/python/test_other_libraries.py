"""Look-alikes of PyTorch, scikit-learn and numba, with their habits about arguments and seeds."""

import random

import numpy as np
import pytest

import quantest
from quantest.report import render

PRIVATE = random.Random()


class TorchNormal:
    def sample(self, sample_shape=()):
        (count,) = tuple(sample_shape)
        return np.array([PRIVATE.gauss(0, 1) for _ in range(count)])


class KernelDensity:
    def sample(self, n_samples=1, random_state=None):
        if not isinstance(random_state, int | np.random.RandomState):
            raise ValueError(f"{random_state!r} cannot be used to seed a RandomState instance")
        return random_state.randn(n_samples, 1)


def codes(source, **options):
    return [w.code for w in quantest.estimate(source, p=0.5, n=50, **options).warnings]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_sample_shape_may_have_to_be_a_tuple(jobs):
    class Seeded(TorchNormal):
        def sample(self, sample_shape=()):
            return np.random.normal(size=tuple(sample_shape))

    assert quantest.estimate(Seeded(), n=500, jobs=jobs).n == 500


def test_a_random_state_may_have_to_be_a_legacy_one(draw_columns, tmp_path):
    values = draw_columns(KernelDensity(), 300)["value"].tolist()
    assert draw_columns(KernelDensity(), 300, jobs=2)["value"].tolist() == values
    draw_columns(KernelDensity(), 40, record=tmp_path / "r.csv")
    assert draw_columns(KernelDensity(), 300, record=tmp_path / "r.csv")["value"].tolist() == values


def test_a_generator_comes_first_and_so_does_its_error():
    def broken(n, random_state):
        raise ValueError(type(random_state).__name__)

    with pytest.raises(quantest.SourceError, match="ValueError: Generator"):
        quantest.estimate(broken)


def test_a_private_state_is_not_said_to_follow_the_seed():
    def process():
        while True:
            yield PRIVATE.random()

    result = quantest.estimate(TorchNormal(), p=0.5, n=50, method="anytime")
    assert [w.code for w in result.warnings if "takes seed" in w.message] == ["unseeded"]
    assert "Seed" not in render(result, "table")
    assert "unseeded" in codes(process, seed=1)


def test_a_sampler_that_takes_the_seed_gets_no_warning():
    def seeded(seed):
        PRIVATE.seed(seed)
        return PRIVATE.random()

    def process(rng):
        yield 0.0
        while True:
            yield rng.random()

    assert codes(seeded, seed=1) == codes(process, seed=1) == []
