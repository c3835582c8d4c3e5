"""The points of all rounds of a search, weighted as if they came from one mixture of the rounds."""

import math
from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats, Ints
from quantest.core.source_options import Tail
from quantest.sources.steering.proposal import MIN_PROBABILITY, Proposal

COMMON_PROBABILITY = 0.1  # A tail of this probability needs no steering.
_CONVERGED_POINTS = 80  # Effective points in a tail. More rounds then hardly improve the fit.
_MIN_START_WEIGHT = 0.2  # Of the largest weight. Such a point is nearly unsteered.
_ELITE_FRACTION = 0.2  # As at a level of splitting
_TINY = 1e-300


@dataclass(frozen=True)
class IntermediateLevel:
    """How far a search has got into one tail: to the points at ``indices``, beyond ``score``.

    A score is a value times ``sign``, and ``probability`` is that of exceeding it.
    """

    sign: int
    score: float
    probability: float
    indices: Ints
    is_final: bool  # It is the tail's own level.
    is_converged: bool


class SamplePool:
    """The ``inputs`` that a search has evaluated, a row each, and the ``values`` that they gave."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.inputs, self.values = np.empty((0, 0)), np.empty(0)
        self.rounds: list[tuple[int, Proposal]] = []  # Each proposal, after its number of draws
        self._rng = rng
        self._log_ratios = np.empty(0)  # Of all rounds together, each counted by its size

    @property
    def weights(self) -> Floats:
        """The probability that each point stands for."""
        return np.exp(-self._log_ratios)

    def add_round(self, proposal: Proposal, inputs: Floats, values: Floats) -> None:
        """Add the points of a round, which changes the weights of the earlier ones."""
        self.widen(proposal.width)
        self.rounds.append((values.size, proposal))
        old_terms = math.log(values.size) + proposal.compute_log_ratio(self.inputs)
        new_terms = [math.log(size) + used.compute_log_ratio(inputs) for size, used in self.rounds]
        self._log_ratios = np.append(
            np.logaddexp(self._log_ratios, old_terms), np.logaddexp.reduce(new_terms)
        )
        self.inputs, self.values = np.vstack([self.inputs, inputs]), np.append(self.values, values)

    def widen(self, width: int) -> None:
        """Extend every point to ``width`` inputs with standard normals."""
        added = self._rng.standard_normal((self.values.size, width - self.inputs.shape[1]))
        self.inputs = np.hstack([self.inputs, added])

    def find_level(self, tail: Tail, min_points: float) -> IntermediateLevel:
        """Return the level of ``tail``, or the last with ``min_points`` effective points beyond."""
        order = np.argsort(-tail.sign * self.values, stable=True)
        scores, weights = tail.sign * self.values[order], self.weights[order]
        probabilities = weights.cumsum()
        effective_counts = probabilities**2 / np.maximum(np.square(weights).cumsum(), _TINY)  # Kish
        if tail.threshold == -math.inf:
            tail_index = probabilities.searchsorted(tail.chance)
        else:
            exceeding_count = np.count_nonzero(scores > tail.threshold)
            tail_index = max(exceeding_count - 1, probabilities.searchsorted(MIN_PROBABILITY))
        tail_index = min(tail_index, np.intp(scores.size - 1))
        fit_index = np.argmax(effective_counts >= min(min_points, effective_counts.max()))
        score = float(scores.take(max(tail_index, fit_index) + 1, mode="clip"))
        # If the highest scores are tied, those points are all that there is to fit.
        count = np.count_nonzero(scores > score) or np.count_nonzero(scores == score)
        probability = max(MIN_PROBABILITY, float(probabilities[count - 1]))
        is_final = bool(fit_index <= tail_index)
        is_converged = is_final and (
            effective_counts[tail_index] >= _CONVERGED_POINTS or probability >= COMMON_PROBABILITY
        )
        return IntermediateLevel(
            tail.sign, score, probability, order[:count], is_final, is_converged
        )

    def select_elite(self, sign: int, min_count: int) -> Ints:
        """Return the indices of the highest scores among the points that are nearly unsteered."""
        unsteered = np.flatnonzero(self.weights >= _MIN_START_WEIGHT * self.weights.max())
        order = unsteered[np.argsort(-sign * self.values[unsteered], stable=True)]
        return order[: max(min_count, int(_ELITE_FRACTION * order.size))]
