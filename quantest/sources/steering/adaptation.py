"""Finds a proposal for importance sampling, by the cross-entropy method.

Each round draws from a mixture that was fitted to the most extreme values so far. Before and after
those rounds, a direction search looks for failure regions that the mixture lacks.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from itertools import starmap, zip_longest

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.source_options import Tail
from quantest.sources.steering.direction_search import count_steps, find_directions
from quantest.sources.steering.evaluation import Evaluator
from quantest.sources.steering.fitting import fit_mixture
from quantest.sources.steering.model import Steps
from quantest.sources.steering.proposal import AxisShift, Gaussian, Mixture, Proposal, scale_mixture
from quantest.sources.steering.sample_pool import COMMON_PROBABILITY, IntermediateLevel, SamplePool

MAX_STEERED_INPUTS = 300  # With more, a search costs a good part of what splitting does.
_INITIAL_PROBABILITY = 1e-6  # The first guess at the probability beyond a threshold

# The rest were fixed on the tuning problems of calibration/reliability.py.
_ROUND_CALLS, _ROUND_CALLS_PER_INPUT = 300, 4
_MIN_ROUNDS, _MIN_ROUND_CALLS = 7, 30  # A small budget is divided into smaller rounds.
_FIT_POINTS, _MAX_FIT_FRACTION = 25, 0.1  # Effective points beyond a level, and at most of a round
_SPARE_ROUNDS, _ROUNDS_PER_DECADE = 14, 1.5  # A slower search has stalled.

# The weights of the defensive components. The unsteered one keeps every likelihood ratio under 10.
_UNSTEERED_WEIGHT, _WIDE_WEIGHT, _SHIFTED_WEIGHT = 0.1, 0.15, 0.15
_WIDE_VARIANCE = 16  # What the wide component adds, shared among the inputs

# With fewer inputs or a more probable tail, the defensive components meet every failure region.
_MIN_SEARCHED_INPUTS, _MAX_SEARCHED_PROBABILITY = 5, 0.005
_MAX_WALKS, _MIN_WALKS = 12, 4  # In one direction search
_MAX_DIRECTION_SEARCHES = 4  # After the first. A tail with yet more regions is left to splitting.
# Draws along the directions for each draw from the fit: before the final level, and at it
_INTERMEDIATE_DIRECTION_WEIGHT, _FINAL_DIRECTION_WEIGHT = 1.0, 0.4
_MAX_DIRECTION_BUDGET = 0.4  # Of the search's calls
_SHIFTS_PER_INPUT = 4  # In the round that follows a direction search: two to each side
_EXTRA_SHIFT = 0.75  # In standard deviations. Three shifts in four then reach the tail.
# A region is missed if it holds this share of a tail, at ratios of so many times its probability.
_MISSED_SHARE, _MISSED_RATIO = 0.05, 200


class SearchStatus(Enum):
    """How a search ended."""

    CONVERGED = auto()  # The proposal meets the tails, and no other failure region was found.
    TRUNCATED = auto()  # The budget ended the rounds, which costs only precision.
    UNVERIFIED = auto()  # The budget ended before a direction search had confirmed the proposal.
    FAILED = auto()  # The rounds stalled, or each direction search found further regions.


class ProposalSearch:
    """Adapts ``proposal`` to the ``tails``, in at most about ``budget`` calls of the model."""

    def __init__(self, evaluator: Evaluator, tails: Sequence[Tail], budget: float) -> None:
        self._evaluator, self._model, self._tails = evaluator, evaluator.model, tails
        self._budget, self._call_limit = budget, self._model.call_count + budget
        self._pool = SamplePool(self._model.rng)
        size = min(max(_ROUND_CALLS, _ROUND_CALLS_PER_INPUT * self._width), budget / _MIN_ROUNDS)
        self._round_size = int(max(_MIN_ROUND_CALLS, size))
        self._directions: dict[int, list[Floats]] = {-1: [], 1: []}  # By sign
        self.levels: list[IntermediateLevel] = []  # One for each tail
        self.proposal = self._add_defensive([(_UNSTEERED_WEIGHT, Gaussian(np.zeros(self._width)))])

    @property
    def probabilities(self) -> list[float]:
        """The probability of each tail, or the best estimate of it."""
        return list(starmap(estimate_probability, zip_longest(self._tails, self.levels)))

    def run(self) -> Steps[SearchStatus]:
        """Search. However that ends, ``proposal`` is then the best that was found."""
        yield from self._run_round(self.proposal, self._round_size)
        yield from self._search_directions()
        for _ in range(_MAX_DIRECTION_SEARCHES):
            status = yield from self._run_rounds()
            self.proposal = self._fit_proposal(self.levels)
            if status is SearchStatus.FAILED or not self._searched_tails:
                return status
            if status is SearchStatus.TRUNCATED or not (yield from self._search_directions()):
                return SearchStatus.UNVERIFIED
            if not any(map(self._has_missed_region, self.levels)):
                self.proposal = self._fit_proposal(self.levels)
                return SearchStatus.CONVERGED
        return SearchStatus.FAILED

    @property
    def _width(self) -> int:
        """The number of steered inputs. A loop may read more of them in the tail."""
        return min(self._model.width, MAX_STEERED_INPUTS)

    @property
    def _searched_tails(self) -> dict[int, float]:
        """By sign, the probability of the furthest tail, if that needs a direction search."""
        if self._width < _MIN_SEARCHED_INPUTS:
            return {}
        tails = sorted(zip(self.probabilities, (tail.sign for tail in self._tails), strict=True))
        return {sign: p for p, sign in reversed(tails) if p < _MAX_SEARCHED_PROBABILITY}

    def _run_rounds(self) -> Steps[SearchStatus]:
        """Fit and draw, until every tail holds enough points."""
        while levels := [level for level in self.levels if not level.is_converged]:
            decades = -math.log10(min(level.probability for level in self.levels))
            if len(self._pool.rounds) >= _SPARE_ROUNDS + _ROUNDS_PER_DECADE * decades:
                return SearchStatus.FAILED
            if self._model.call_count + self._round_size > self._call_limit:
                return SearchStatus.TRUNCATED
            yield from self._run_round(self._fit_proposal(levels), self._round_size)
        return SearchStatus.CONVERGED

    def _search_directions(self) -> Steps[bool]:
        """Find directions, and draw a round along them and along each input.

        Return False if there was no need, or no budget.
        """
        tails, width = self._searched_tails, self._width
        directed_count = self._round_size // 2
        shifted_count = min(_SHIFTS_PER_INPUT * width, self._round_size)
        size = directed_count + shifted_count
        budget = min(
            self._call_limit - self._model.call_count - size, _MAX_DIRECTION_BUDGET * self._budget
        )
        walk_count = int(min(_MAX_WALKS, budget / count_steps(width) / len(tails))) if tails else 0
        if walk_count < _MIN_WALKS:
            return False
        directions = {}
        for sign in tails:
            directions[sign] = yield from self._run_walks(sign, walk_count)
        mixture: Mixture = []
        for sign, probability in tails.items():
            mixture += self._build_directed(sign, directions[sign], directed_count)
            distance = AxisShift.from_probability(probability).distance + _EXTRA_SHIFT
            mixture.append((shifted_count, AxisShift(distance)))
        yield from self._run_round(Proposal(self._width, min(self.probabilities), mixture), size)
        return True

    def _run_walks(self, sign: int, count: int) -> Steps[list[Floats]]:
        """Return the directions of ``count`` walks. The first go in two halves, to spread out."""
        pool, directions = self._pool, self._directions[sign]
        known_count = len(directions)
        for size in (count,) if known_count else (count // 2, count - count // 2):
            # They start at the elite points that lie least along the known directions.
            elite = self._model.rng.permutation(pool.select_elite(sign, size))
            overlaps = np.zeros(elite.size)
            for direction in directions:
                overlaps = np.maximum(overlaps, pool.inputs[elite, : direction.size] @ direction)
            starts = elite[np.argsort(overlaps, stable=True)[:size]]
            directions += yield from find_directions(
                self._evaluator,
                sign,
                pool.inputs[starts],
                sign * pool.values[starts],
                self.proposal,
            )
        return directions[known_count:]

    def _has_missed_region(self, level: IntermediateLevel) -> bool:
        """Return whether part of the tail lies where the proposal would hardly ever draw."""
        weights = self._pool.weights[level.indices]
        ratios = self.proposal.compute_weights(self._pool.inputs[level.indices])
        missed = weights[ratios > _MISSED_RATIO * level.probability]
        return bool(missed.sum() > _MISSED_SHARE * weights.sum())

    def _run_round(self, proposal: Proposal, size: int) -> Steps[None]:
        """Evaluate ``size`` draws from ``proposal``, and update the level of each tail."""
        inputs = proposal.draw(size, self._model.rng)
        values = yield from self._evaluator.evaluate(proposal.clip_inputs(inputs), verify=True)
        self._pool.add_round(proposal, inputs, values)
        self._pool.widen(self._width)
        min_points = min(_FIT_POINTS, _MAX_FIT_FRACTION * self._round_size)
        self.levels = [self._pool.find_level(tail, min_points) for tail in self._tails]

    def _fit_proposal(self, levels: Sequence[IntermediateLevel]) -> Proposal:
        """Fit a mixture to each distinct level, and add the defensive components."""
        distinct = {(level.sign, level.score): level for level in levels}.values()
        weight = (1 - _UNSTEERED_WEIGHT - _WIDE_WEIGHT - _SHIFTED_WEIGHT) / len(distinct)
        return self._add_defensive(
            [item for level in distinct for item in scale_mixture(self._fit_level(level), weight)]
        )

    def _fit_level(self, level: IntermediateLevel) -> Mixture:
        """Fit one level. Until it has converged, draws also go along the known directions."""
        if level.is_final and level.probability >= COMMON_PROBABILITY:
            return [(1.0, Gaussian(np.zeros(self._width)))]
        inputs, weights = self._pool.inputs[level.indices], self._pool.weights[level.indices]
        fit = fit_mixture(inputs, weights, AxisShift.from_probability(level.probability))
        # The square root keeps a minor failure region from being lost to sampling noise.
        mixture = scale_mixture([(math.sqrt(weight), part) for weight, part in fit], 1.0)
        if level.is_converged or level.sign not in self._searched_tails:
            return mixture
        weight = _FINAL_DIRECTION_WEIGHT if level.is_final else _INTERMEDIATE_DIRECTION_WEIGHT
        return mixture + self._build_directed(level.sign, self._directions[level.sign], weight)

    def _build_directed(self, sign: int, directions: Sequence[Floats], total: float) -> Mixture:
        """Place a Gaussian along each direction, as far out as the furthest tail."""
        distance = AxisShift.from_probability(self._searched_tails[sign]).distance
        means = (distance * np.pad(unit, (0, self._width - unit.size)) for unit in directions)
        return scale_mixture([(1.0, Gaussian(mean)) for mean in means], total)

    def _add_defensive(self, mixture: Mixture) -> Proposal:
        """Add the defensive components, which cover what a fit has missed."""
        origin, probabilities = np.zeros(self._width), self.probabilities
        shift_weight = _SHIFTED_WEIGHT / len(probabilities)
        defensive: Mixture = [
            (_UNSTEERED_WEIGHT, Gaussian(origin)),
            (_WIDE_WEIGHT, Gaussian(origin, math.sqrt(1 + _WIDE_VARIANCE / self._width))),
            *((shift_weight, AxisShift.from_probability(p)) for p in probabilities),
        ]
        return Proposal(self._width, min(probabilities), defensive + mixture)


def estimate_probability(tail: Tail, level: IntermediateLevel | None = None) -> float:
    """Return the probability of ``tail``, or an estimate from the ``level`` reached so far."""
    if tail.threshold == -math.inf:
        return tail.chance
    if level is None:
        return _INITIAL_PROBABILITY
    return level.probability if level.is_final else min(level.probability, _INITIAL_PROBABILITY)
