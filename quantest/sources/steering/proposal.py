"""Importance distributions for a sampler's standard normal inputs.

The log ratio of each is the logarithm of its density over that of standard normals.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from quantest.core.arrays import Floats
from quantest.core.pilot import NEGLIGIBLE_SHARE

MIN_PROBABILITY = 1e-15  # Where the search for a threshold ends


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent normals. ``scale`` is one for all inputs, or one for each."""

    mean: Floats
    scale: Floats | float = 1.0

    def transform(self, normals: Floats, rng: np.random.Generator) -> Floats:
        """Turn standard normals into draws from this distribution."""
        return self.mean + self.scale * normals

    def compute_log_ratio(self, inputs: Floats) -> Floats:
        precision = np.ones(self.mean.size) / self.scale**2
        constant = np.log(precision).sum() - precision @ self.mean**2
        varying = np.square(inputs) @ (1 - precision) + 2 * (inputs @ (precision * self.mean))
        return np.asarray((varying + constant) / 2)


@dataclass(frozen=True)
class AxisShift:
    """One input, any of them, is shifted by ``distance`` standard deviations to either side."""

    distance: float

    @classmethod
    def from_probability(cls, probability: float) -> AxisShift:
        """Return the shift that reaches an event of this ``probability`` in one input."""
        return cls(-float(ndtri(min(probability, 0.5))))

    def transform(self, normals: Floats, rng: np.random.Generator) -> Floats:
        """Shift ``normals`` in place, cycling through inputs and sides so that few are left out."""
        row_count, width = normals.shape
        rows = np.arange(row_count)
        choices = rng.integers(2 * width) + rows
        normals[rows, choices // 2 % width] += np.where(choices % 2, self.distance, -self.distance)
        return normals

    def compute_log_ratio(self, inputs: Floats) -> Floats:
        mean_cosh = np.cosh(self.distance * inputs).mean(axis=1)
        return np.asarray(np.log(mean_cosh) - self.distance**2 / 2)


type Mixture = list[tuple[float, Gaussian | AxisShift]]  # Components, each after its weight


def scale_mixture(mixture: Mixture, total: float) -> Mixture:
    """Scale the weights of ``mixture`` so that they add up to ``total``."""
    weight_sum = sum(weight for weight, _ in mixture)
    return [(weight * total / weight_sum, component) for weight, component in mixture]


class Proposal:
    """A ``mixture`` over the first ``width`` inputs, for tails as small as ``probability``."""

    def __init__(self, width: int, probability: float, mixture: Mixture) -> None:
        self.width = width
        self._limit = -ndtri(NEGLIGIBLE_SHARE * probability / (2 * width))
        weights: dict[Gaussian | AxisShift, float] = {}
        for weight, component in mixture:
            weights[component] = weights.get(component, 0.0) + weight
        self._components = list(weights)
        self._weights = np.array([*weights.values()]) / sum(weights.values())

    def draw(self, row_count: int, rng: np.random.Generator) -> Floats:
        """Return a row of inputs for each of ``row_count`` values."""
        inputs = rng.standard_normal((row_count, self.width))
        choices = rng.choice(len(self._components), row_count, p=self._weights)
        for index in np.unique(choices):
            rows = choices == index
            inputs[rows] = self._components[index].transform(inputs[rows], rng)
        return inputs

    def clip_inputs(self, inputs: Floats) -> Floats:
        """Return ``inputs`` as the sampler gets them, clipped where the rest is negligible."""
        return inputs.clip(-self._limit, self._limit)

    def compute_log_ratio(self, inputs: Floats) -> Floats:
        terms = [
            math.log(weight) + component.compute_log_ratio(inputs[:, : self.width])
            for weight, component in zip(self._weights, self._components, strict=True)
        ]
        return np.asarray(np.logaddexp.reduce(terms))

    def compute_weights(self, inputs: Floats) -> Floats:
        """Return the likelihood ratios, which undo the steering."""
        return np.exp(-self.compute_log_ratio(inputs))
