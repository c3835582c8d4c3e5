"""Finds the directions in which a sampler's inputs lead into its tail.

A mixture that is fitted level by level tends to lose all but a few of several failure regions.
These random walks are independent, so each stays in the region that it starts towards.
"""

import math

import numpy as np

from quantest.core.arrays import Floats
from quantest.sources.steering.evaluation import Evaluator
from quantest.sources.steering.model import Steps
from quantest.sources.steering.proposal import Proposal

_STEP_SIZE = 0.45  # With longer steps, over 10% of the walks change their region.
_ASCENT_STEPS = 40  # They reach about 4.5 standard deviations. Later steps stay at that level.
_RIDGE = 0.03  # Of the inputs' mean square


def count_steps(width: int) -> int:
    """Return the steps that determine a direction among ``width`` inputs to about 20 degrees."""
    return 2 * width + 15


def find_directions(
    evaluator: Evaluator, sign: int, inputs: Floats, levels: Floats, proposal: Proposal
) -> Steps[list[Floats]]:
    """Ascend from each row of ``inputs``, whose scores are ``levels``. Return unit vectors."""
    visited_inputs, visited_scores = [], []
    for step in range(count_steps(inputs.shape[1])):
        noise = evaluator.model.rng.standard_normal(inputs.shape)
        proposed = proposal.clip_inputs(math.sqrt(1 - _STEP_SIZE**2) * inputs + _STEP_SIZE * noise)
        scores = sign * (yield from evaluator.evaluate(proposed))
        inputs = np.where((scores >= levels)[:, None], proposed, inputs)
        if step < _ASCENT_STEPS:
            levels = np.maximum(levels, scores)
        visited_inputs.append(proposed)
        visited_scores.append(scores)
    walks = zip(np.stack(visited_inputs, axis=1), np.stack(visited_scores, axis=1), strict=True)
    return [_fit_direction(path, scores) for path, scores in walks if scores.min() < scores.max()]


def _fit_direction(inputs: Floats, scores: Floats) -> Floats:
    """Regress the ranks of ``scores`` on ``inputs``, so that their scale does not matter."""
    ranks = np.sort(scores).searchsorted(scores)
    centered = inputs - inputs.mean(axis=0)
    gram = centered.T @ centered
    ridge = _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
    slope = np.linalg.solve(gram + ridge, centered.T @ ranks)
    return np.asarray(slope / np.linalg.norm(slope))
