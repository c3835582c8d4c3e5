"""The six rules that end the first phase of Chen and Kelton's (1999) procedure."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Iteration:
    """``delta`` is the δ of the bounds it ended with.

    The paper's rules 3 and 4 use the unknown F. In its place, ``below_shift`` and ``above_shift``
    are the shares of the new values beyond each bound, less the shares of the earlier values.
    """

    n: int
    estimate: float
    delta: float
    new_extreme: bool
    below_shift: float
    above_shift: float


@dataclass(frozen=True)
class Rules:
    """The settings of the six rules, which ``met`` applies to the iterations so far."""

    rank_error: float
    sign_changes: int
    monotone: int
    streak: int
    tolerance: float
    shortest_run: int = 0

    def met(self, history: Sequence[Iteration]) -> str | None:
        """Return the rules that end the first phase now, if any."""
        recent = list(pairwise(history[-self.streak - 1 :]))
        if (
            history[-1].n >= self.shortest_run
            and self._oscillates([iteration.estimate for iteration in history])
            and len(recent) == self.streak
            and all(self._is_calm(before, after) for before, after in recent)
        ):
            return "rules 1-5"
        return "rule 6" if history[-1].delta < self.rank_error / 2 else None

    def _oscillates(self, estimates: Sequence[float]) -> bool:
        """Apply rule 1: the estimates have turned often enough, and now go no one way."""
        signs = [(b > a) - (b < a) for a, b in pairwise(estimates)]
        changes = sum(a != b for a, b in pairwise(sign for sign in signs if sign))
        last = signs[1 - self.monotone :]
        return changes >= self.sign_changes and abs(sum(last)) < self.monotone - 1

    def _is_calm(self, before: Iteration, after: Iteration) -> bool:
        """Apply rules 2, 3, 4 and 5, in that order."""
        error = self.rank_error
        step = abs(after.estimate - before.estimate)
        return (
            not after.new_extreme
            and abs(after.below_shift + after.above_shift) < error
            and max(abs(after.below_shift), abs(after.above_shift)) < error
            and (step == 0 or step < min(self.tolerance, error * abs(after.estimate)))
        )
