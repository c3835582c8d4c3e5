"""Chooses how to reach a sampler's tails: by importance sampling, splitting or plain draws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from quantest.core.pilot import Pilot, Pushes, Scheme
from quantest.core.source_options import Steering, Tail
from quantest.errors import SourceError
from quantest.sources.steering import splitting
from quantest.sources.steering.adaptation import (
    MAX_STEERED_INPUTS,
    ProposalSearch,
    SearchStatus,
    estimate_probability,
)
from quantest.sources.steering.evaluation import Evaluator
from quantest.sources.steering.importance import Importance
from quantest.sources.steering.model import Model, Steps
from quantest.sources.steering.proposal import MIN_PROBABILITY, AxisShift, Gaussian, Proposal
from quantest.sources.steering.sample_pool import COMMON_PROBABILITY
from quantest.sources.steering.splitting import Splitting
from quantest.warning_codes import WarningCode

type Plan = tuple[Importance | Splitting, Pilot]

_PILOT_BUDGET = 0.6  # Of the run's. A poor proposal costs more than the draws that a pilot takes.
_MAX_SPLITTING_PROBABILITY = 0.003  # For a more probable tail, plain draws are as good.
_MIN_SPLITTING_RUNS = 6  # Including the pilot. Fewer give no useful interval.
# A round of shifts takes each input to each side once, and a model with few inputs gets more. With
# a third as many, a bound that is ten times too near goes undetected in 10% of runs.
_SHIFT_ROUNDS, _EXTRA_SHIFTS = 8, 100
_MAX_SHIFTED_INPUTS = 1000  # So that a round fits in memory


@dataclass
class Planner:
    """Runs the pilot of the probed ``model``. ``report`` is ``Producer.report``."""

    model: Model
    evaluator: Evaluator
    steering: Steering
    report: Callable[..., None]

    def plan(self) -> Steps[Plan]:
        """Return how to draw, and what the estimator needs to know."""
        model, tails = self.model, self.steering.tails
        probability = min(map(estimate_probability, tails))
        if self.steering.scheme == Scheme.SPLITTING:
            return (yield from self._plan_splitting())
        if probability >= COMMON_PROBABILITY:
            return self._plan_plain()
        if model.width > MAX_STEERED_INPUTS and self._can_split(probability):
            return (yield from self._plan_splitting())
        budget = _PILOT_BUDGET * (self.steering.budget or math.inf) - model.call_count
        search = ProposalSearch(self.evaluator, tails, budget)
        try:
            status = yield from search.run()
        except SourceError as error:
            # Splitting stays nearer to the usual inputs, where the model may still work.
            if not self._can_split(min(search.probabilities)):
                raise
            self._report_model_failure(error)
            return (yield from self._plan_splitting(shifts_inputs=False))
        probability, has_failed = min(search.probabilities), status is SearchStatus.FAILED
        if probability >= (_MAX_SPLITTING_PROBABILITY if has_failed else COMMON_PROBABILITY):
            return self._plan_plain()
        if has_failed and self._can_split(probability):
            return (yield from self._plan_splitting())
        if status is SearchStatus.UNVERIFIED:
            self.report(WarningCode.TOO_FEW_SAMPLES, "unverified_proposal")
        reached = dict(sorted((level.sign, level.score) for level in search.levels))
        pilot = Pilot(Scheme.IMPORTANCE, model.call_count, reached, has_failed)
        return Importance(search.proposal, self._remaining_calls), pilot

    @property
    def _remaining_calls(self) -> float:
        return (self.steering.budget or math.inf) - self.model.call_count

    @property
    def _shifts_per_round(self) -> int:
        return 2 * min(self.model.width, _MAX_SHIFTED_INPUTS) + _EXTRA_SHIFTS

    def _can_split(self, probability: float) -> bool:
        """Return whether splitting is allowed, affordable and useful at this ``probability``."""
        if self.steering.scheme != Scheme.AUTO or probability >= _MAX_SPLITTING_PROBABILITY:
            return False
        sign_count = len({tail.sign for tail in self.steering.tails})
        run_calls = _MIN_SPLITTING_RUNS * sign_count * splitting.estimate_run_calls(probability)
        return self._remaining_calls >= run_calls + _SHIFT_ROUNDS * self._shifts_per_round

    def _plan_plain(self) -> Plan:
        unsteered = Proposal(1, MIN_PROBABILITY, [(1.0, Gaussian(np.zeros(1)))])
        return Importance(unsteered, self._remaining_calls), Pilot(
            Scheme.PLAIN, self.model.call_count
        )

    def _plan_splitting(self, *, shifts_inputs: bool = True) -> Steps[Plan]:
        """Find the stages into each tail, and shift each input to check the outer bound."""
        stages_by_sign, probabilities, shifted = {}, list[float](), None
        for sign in sorted({tail.sign for tail in self.steering.tails}):
            tails = [tail for tail in self.steering.tails if tail.sign == sign]
            furthest = Tail(sign, min(t.chance for t in tails), max(t.threshold for t in tails))
            stages = stages_by_sign[sign] = yield from splitting.run_pilot(self.model, furthest)
            probabilities += map(estimate_probability, tails)
            if furthest.threshold > -math.inf:
                probabilities.append(splitting.LEVEL_PROBABILITY ** len(stages))
        try:
            shifted = (yield from self._shift_inputs(probabilities)) if shifts_inputs else None
        except SourceError as error:
            self._report_model_failure(error)
        return Splitting(stages_by_sign), Pilot(
            Scheme.SPLITTING, self.model.call_count, pushes=shifted
        )

    def _shift_inputs(self, probabilities: Sequence[float]) -> Steps[Pushes]:
        """Shift each input alone to the quantile of each of these ``probabilities``."""
        width, evaluator = min(self.model.width, _MAX_SHIFTED_INPUTS), self.evaluator
        if self.steering.scheme == Scheme.SPLITTING:
            evaluator = evaluator.create_uncounted()  # A seed must keep giving the same runs and n.
        proposal = Proposal(
            width, min(probabilities), [(1.0, AxisShift.from_probability(p)) for p in probabilities]
        )
        values, weights = [], []
        for _ in range(_SHIFT_ROUNDS):
            inputs = proposal.draw(self._shifts_per_round, self.model.rng)
            values.append((yield from evaluator.evaluate(proposal.clip_inputs(inputs))))
            weights.append(proposal.compute_weights(inputs))
        return Pushes(np.concatenate(values), np.concatenate(weights))

    def _report_model_failure(self, error: SourceError) -> None:
        cause = str(error).strip().splitlines()[-1]
        self.report(WarningCode.HIDDEN_TAIL, "failed_at_extreme_inputs", cause=cause)
