"""The answer of ``plan``: how many values each level takes."""

from dataclasses import dataclass
from typing import Any

from quantest.result.rows import Side
from quantest.result.strict_json import document


@dataclass(frozen=True)
class Plan:
    """How many independent values one level takes.

    Attributes
    ----------
    p : float
        The level.
    min_samples : int
        The fewest values that give a finite interval.
    samples : int
        The values that it takes to meet ``rank_error``.
    rank_error : float
        How far the estimate's true level may then lie from ``p``.
    """

    p: float
    min_samples: int
    samples: int
    rank_error: float


@dataclass(frozen=True)
class Plans:
    """What ``plan`` returns.

    Attributes
    ----------
    confidence : float
        The confidence that was planned for.
    side : str
        The bounds that were planned for: "both", "upper" or "lower".
    plans : tuple of Plan
        One for each level.
    """

    confidence: float
    side: Side
    plans: tuple[Plan, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``quantest plan --format json``, as dicts and lists."""
        return document(self)
