"""Rejects parallel invocations that copy each other, as when they overwrite one file."""

import math
from collections.abc import Callable
from contextlib import closing

from quantest.diagnostics import Effect
from quantest.errors import SourceError
from quantest.sources.duplicates.detector import Prefix
from quantest.sources.producer import Parts, Producer
from quantest.warning_codes import WarningCode

_MAX_TRACKED_INVOCATIONS = 4096
_NEIGHBOR_PROBABILITY = 0.9  # That a copy's original is a neighbour, if invocations interfere
# Independent invocations ever give this much evidence in one run of 256, and of a million.
_BLOCKING_BITS, _REJECTING_BITS = 8, 20
_HINT = (
    "If they write the same file, give each its own directory with --workdir. If they take their "
    "seed from the clock, pass them {seed}."
)


def check_concurrent_invocations(
    parts: Parts, producer: Producer, count_workers: Callable[[], int]
) -> Parts:
    """Yield ``parts``, and raise if invocations copy those that ran at about the same time.

    If invocations are independent, an output that has occurred k times among t is among the last w
    with a probability of at most k·w/t, however discrete it is. Each repeated output multiplies a
    likelihood ratio against that. A run that ends on weaker evidence does not pass.
    """
    prefix, bits, index = Prefix(), 0.0, 0
    occurrences: dict[int, list[int]] = {}
    with closing(parts):
        for part in parts:
            if index < _MAX_TRACKED_INVOCATIONS and part.failure is None:
                prefix.extend(part.batch)
            if part.is_last and prefix.columns:
                earlier = occurrences.setdefault(hash(tuple(prefix.columns.values())), [])
                window = count_workers() + 1
                probability = len(earlier) * window / max(1, index)
                if 0 < probability < _NEIGHBOR_PROBABILITY:
                    if index - earlier[-1] <= window:
                        bits += math.log2(_NEIGHBOR_PROBABILITY / probability)
                    else:
                        bits += math.log2((1 - _NEIGHBOR_PROBABILITY) / (1 - probability))
                earlier.append(index)
                prefix, index = Prefix(), index + 1
            producer.diagnostics.discard("source.overlapping")
            if bits >= _REJECTING_BITS:
                raise SourceError(
                    f"Runs of {producer.label} that overlap in time give the same values. {_HINT}"
                )
            if bits >= _BLOCKING_BITS:
                code = WarningCode.REPEATED_VALUES
                producer.report(code, "overlapping", Effect.BLOCKS_PASS, hint=_HINT)
            yield part
