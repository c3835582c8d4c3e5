"""A sampler's annotations may name types that are imported only under TYPE_CHECKING."""

import pytest

import quantest

MODEL = """
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy.typing as npt
    from numpy.random import Generator

def draw(n: int, rng: Generator, low: npt.ArrayLike = 5) -> npt.NDArray:
    return low + rng.random(n)

def draw_shifted(n: int, rng: Generator, low: npt.ArrayLike, high: npt.ArrayLike): ...

@functools.wraps(draw)
def wrapped(*args, **kwargs):
    return draw(*args, **kwargs)

@dataclass
class Model:
    low: npt.ArrayLike = 5

    def __call__(self, n: int, rng: Generator) -> npt.NDArray:
        return draw(n, rng, self.low)

bound = functools.partial(draw, low=5)
instance = Model()
"""


@pytest.mark.parametrize("name", ["draw", "wrapped", "bound", "instance"])
def test_annotations_are_not_evaluated(name, model):
    result = quantest.estimate(f"{model(MODEL)}:{name}", n=10, record="record.csv")
    assert 5 < result["p50"].estimate < 6


@pytest.mark.slow
def test_annotations_are_not_evaluated_in_workers(cli, model):
    process = cli("run", f"{model(MODEL)}:draw", "-n", 500, "--jobs", 2, "--format", "json")
    assert process.json["n"] == 500


def test_a_usage_error_shows_annotations_as_written(model):
    with pytest.raises(quantest.UsageError, match=r"\(n: int, rng: Generator, low: npt.ArrayLike"):
        quantest.estimate(f"{model(MODEL)}:draw_shifted")
