"""What the rare method's pilot found out about a sampler, for the estimator of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from quantest.core.arrays import Floats

# No input is taken so far out that all beyond it is under this share of the tail. A model need not
# work there, and the bias of a chance or a quantile is far below any interval's width.
NEGLIGIBLE_SHARE = 1e-4


class Scheme(StrEnum):
    """How values are drawn for a far tail."""

    AUTO = "auto"  # Only asked for. The pilot chooses one of the others.
    IMPORTANCE = "importance"
    SPLITTING = "splitting"
    PLAIN = "plain"


@dataclass(frozen=True)
class Pushes:
    """Values for which one input was pushed far out, with their likelihood ratios."""

    values: Floats
    weights: Floats


@dataclass(frozen=True)
class Pilot:
    """The findings of a pilot, which made so many ``calls`` and chose the ``scheme``.

    For importance sampling, ``reached`` holds for each sign the furthest value, times that sign,
    that the proposal was fitted to, and ``is_lost`` says that it misses a part of the tail. For
    splitting, ``pushes`` test the outer bound.
    """

    scheme: Scheme
    calls: int
    reached: Mapping[int, float] = field(default_factory=dict)
    is_lost: bool = False
    pushes: Pushes | None = None
