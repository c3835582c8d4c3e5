"""Multilevel splitting, also called subset simulation (Au and Beck, 2001).

The values beyond one level seed Markov chains that stay beyond it, and so reach the next. A pilot
fixes the levels and the steps. With those fixed, each run's weights are unbiased for every tail.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quantest.core.arrays import Floats
from quantest.core.batch import RATIO, RUN_END
from quantest.core.source_options import Tail
from quantest.reading.values.tables import JoinedCalls, Table
from quantest.sources.steering.model import Model, Steps
from quantest.sources.steering.proposal import MIN_PROBABILITY

# These were chosen on three models of calibration/steered.py. A seed's runs depend on them all.
LEVEL_PROBABILITY = 0.2  # The share of the values at one level that lie beyond the next
_CHAIN_COUNT, _MIN_STEPS = 100, 6  # So a level takes 600 calls.
_TARGET_ACCEPTANCE = 0.4  # The acceptance rate that the pilot tunes the step size to
_TUNING_GAIN = (
    1.5  # How strongly the first step corrects the step size. Later steps correct it less.
)
_VERIFIED_ROWS = 3  # Values at each level that are computed again
_MIN_EXCEEDANCES = 15  # Values beyond a level, for chains to start from
_MAX_STEPS = 640  # At one level. Few pass a plateau, and their inputs must fit in memory.
_CHECKS_PER_DOUBLING = (
    8  # On a plateau, the pilot tries a next level so many times as its steps double.
)


@dataclass(frozen=True)
class Stage:
    """One level of a run, at which each chain takes ``steps`` moves and stays above ``level``.

    A ``step_size`` near 0 makes small moves, and one of 1 draws afresh, as the first stage does.
    """

    level: float
    step_size: float
    steps: int


class MarkovChains:
    """Markov chains over a sampler's inputs, which move by preconditioned Crank–Nicolson steps.

    A score is a value times ``sign``, so that higher is further into the tail.
    """

    def __init__(self, model: Model, sign: int) -> None:
        self._model, self._sign = model, sign
        self._normals, self._scores = (
            model.draw_inputs(_CHAIN_COUNT),
            np.full(_CHAIN_COUNT, -math.inf),
        )
        self._visited: list[tuple[Floats, Floats]] = []

    @property
    def scores(self) -> Floats:
        """The score of every state visited at this level, chain by chain."""
        return np.stack([scores for _, scores in self._visited], axis=1).ravel()

    def advance(self, level: float | None, step_size: float) -> float:
        """Propose a move in each chain, and return the acceptance rate: 1 with no ``level``."""
        noise = self._model.rng.standard_normal(self._normals.shape)
        values, proposed = self._model.evaluate_column(
            math.sqrt(1 - step_size**2) * self._normals + step_size * noise,
            0 if self._visited else _VERIFIED_ROWS,
        )
        scores = self._sign * values
        accepted = np.full(_CHAIN_COUNT, True) if level is None else scores > level
        kept = self._widen_inputs(self._normals, proposed.shape[1])
        self._normals = np.where(accepted[:, None], proposed, kept)
        self._scores = np.where(accepted, scores, self._scores)
        self._visited.append((self._normals, self._scores))
        return float(accepted.mean())

    def resample(self, level: float) -> None:
        """Restart the chains from the states beyond ``level``, by systematic resampling."""
        beyond = np.flatnonzero(self.scores > level)
        positions = (np.arange(_CHAIN_COUNT) + self._model.rng.random()) * (
            beyond.size / _CHAIN_COUNT
        )
        chains, steps = np.divmod(
            beyond.take(positions.astype(np.int64), mode="clip"), len(self._visited)
        )
        normals, width = np.empty_like(self._normals), self._normals.shape[1]
        scores = np.empty(_CHAIN_COUNT)
        for step in np.unique(steps).tolist():
            (old_normals, old_scores), is_selected = self._visited[step], steps == step
            normals[is_selected] = self._widen_inputs(old_normals[chains[is_selected]], width)
            scores[is_selected] = old_scores[chains[is_selected]]
        self._normals, self._scores, self._visited = normals, scores, []

    def _widen_inputs(self, normals: Floats, width: int) -> Floats:
        """Add fresh normals up to ``width``. No value has read them, so any will do."""
        if (missing := width - normals.shape[1]) <= 0:
            return normals
        return np.hstack([normals, self._model.rng.standard_normal((len(normals), missing))])


def run_pilot(model: Model, tail: Tail) -> Steps[list[Stage]]:
    """Find the stages that lead into the tail."""
    chains, stages, probability, step_size = MarkovChains(model, tail.sign), list[Stage](), 1.0, 1.0
    level: float | None = None
    while True:
        steps, next_level, share = 0, -math.inf, 0.0
        while _needs_another_step(steps, share):
            acceptance_rate, steps = chains.advance(level, step_size), steps + 1
            correction = (acceptance_rate - _TARGET_ACCEPTANCE) * _TUNING_GAIN / math.sqrt(steps)
            step_size = min(1.0, step_size * math.exp(correction))
            if steps >= _MIN_STEPS and not steps % max(1, steps // _CHECKS_PER_DOUBLING):
                next_level, share = _find_next_level(chains.scores)
            yield
        step_count = _choose_step_count(share)
        stages.append(Stage(-math.inf if level is None else level, step_size, step_count))
        is_far_enough = next_level >= tail.threshold or probability * share < MIN_PROBABILITY
        if not share or (is_far_enough and probability * share < tail.chance):
            return stages
        chains.resample(next_level)
        level, probability = next_level, probability * share


def _needs_another_step(steps: int, share: float) -> bool:
    """Return whether a pilot's stage must go on, if ``share`` of it passes the next level."""
    has_too_few = share * steps * _CHAIN_COUNT < _MIN_EXCEEDANCES
    return steps < _MIN_STEPS or (has_too_few and steps < _MAX_STEPS)


def estimate_run_calls(probability: float) -> int:
    """Return roughly what one run costs, into a tail of this ``probability``."""
    return (
        _CHAIN_COUNT * _MIN_STEPS * math.ceil(math.log(probability) / math.log(LEVEL_PROBABILITY))
    )


def _choose_step_count(share: float) -> int:
    """Return the steps for a stage from which this share of the values goes on.

    A plateau that lets few through gets more, by the square root, which minimises the total cost.
    """
    if not share:
        return _MIN_STEPS
    steps = max(
        _MIN_STEPS * math.sqrt(max(1.0, LEVEL_PROBABILITY / share)),
        _MIN_EXCEEDANCES / _CHAIN_COUNT / share,
    )
    return min(_MAX_STEPS, round(steps))


def _find_next_level(scores: Floats) -> tuple[float, float]:
    """Return the next level and the share of scores beyond it. It stays below a tie at the top."""
    next_level = float(np.quantile(scores, 1 - LEVEL_PROBABILITY, method="inverted_cdf"))
    if next_level == scores.max() > scores.min():
        next_level = float(scores[scores < next_level].max())
    return next_level, float((scores > next_level).mean())


@dataclass(frozen=True)
class Splitting:
    """Draws batches that are each one run into every tail, with a row for each value computed."""

    stages_by_sign: dict[int, list[Stage]]

    def draw_batch(self, model: Model, seed: int, start_row: int, size: int) -> Table:
        """Make one splitting run into each tail, and return its values with their weights."""
        values, ratios = list[Floats](), list[Floats]()
        for sign, stages in self.stages_by_sign.items():
            chains = MarkovChains(model, sign)
            for scores, weights in _run_stages(chains, stages):
                values.append(sign * scores)
                ratios.append(sign * weights)
        # The calls that only checked a value get rows too, of no weight, so that n counts them.
        check_count = model.call_count - sum(map(len, values))
        ends = np.append(np.zeros(model.call_count - 1), 1.0)
        table = {
            model.column_name: np.concatenate([*values, values[0][:check_count]]),
            RATIO: np.concatenate([*ratios, np.zeros(check_count)]),
            RUN_END: ends,
        }
        return JoinedCalls.from_tables([table], numbered=True)


def _run_stages(chains: MarkovChains, stages: list[Stage]) -> Iterator[tuple[Floats, Floats]]:
    """Make one run, and yield each stage's scores and weights.

    A score beyond the next level has no weight, since the next stage stands for it.
    """
    probability = 1.0
    for index, stage in enumerate(stages):
        for _ in range(stage.steps):
            chains.advance(stage.level if index else None, stage.step_size)
        scores = chains.scores
        next_level = stages[index + 1].level if index + 1 < len(stages) else math.inf
        beyond = scores > next_level
        yield scores, np.where(beyond, 0.0, probability / scores.size)
        if not beyond.any():
            return
        probability *= float(beyond.mean())
        chains.resample(next_level)
