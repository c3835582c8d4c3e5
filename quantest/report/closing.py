"""The last line of a report: why the run stopped, and what its target would have taken."""

import math
from collections.abc import Sequence

from quantest.core.wording import counted
from quantest.report.changes import Change
from quantest.result import Result, rows_of
from quantest.warning_codes import WarningCode

_STOPS = {
    "precision": "the precision target was met",
    "decided": "the verdict is known",
    "sample-count": "that is the count asked for",
    "end-of-input": "the input ended",
    "max-samples": "--max-samples was reached",
    "max-time": "--max-time was reached",
    "unstable": "more values would not help",
    "interrupted": "it was interrupted",
    "error": "an error ended the run",
}


def closing(result: Result, changes: Sequence[Change]) -> str:
    """Write why the run stopped, what an unmet target would take, and the seed."""
    count = counted(result.n, "value")
    if result.sources and result._replications:
        count = f"{result._replications:,} replications a side"
    unmet = owes_target(result) and any(row.precision_met is False for row in rows_of(result))
    reason = _reason(result, changes) + ("; the target was not met" if unmet else "")
    parts = [f"Stopped after {count} in {result.seconds:.2f} s: {reason}."]
    if unmet and result._goal and result.n:
        # A verdict may come long before the target, so its time would mislead.
        seconds = result.seconds if result._live and not _is_undecided(result) else None
        parts.append(
            cost_of_target(result._goal / result.n, result.n, result._replications, seconds)
        )
    unseeded = any(notice.code == WarningCode.UNSEEDED for notice in result.warnings)
    # zoom breaks ties at random, also on a file.
    if (result._live or result.method == "zoom") and not unseeded:
        parts.append(f"Seed {result.seed}.")
    return " ".join(parts)


def owes_target(result: Result) -> bool:
    """Say whether the rows' target mattered. It did not if a verdict ended the run."""
    return result.stop != "decided" and not _is_too_near(result)


def _is_undecided(result: Result) -> bool:
    return any(each.verdict == "undecided" for each in result.assertions)


def _is_too_near(result: Result) -> bool:
    """Say whether the target was met while a verdict is still undecided."""
    return result.stop == "precision" and _is_undecided(result)


def _reason(result: Result, changes: Sequence[Change]) -> str:
    """Say why the run stopped, and why a target that was met brought no verdict."""
    if not _is_too_near(result):
        return _STOPS[result.stop]
    if not result.sources:
        return f"{_STOPS[result.stop]}, and a verdict needs a tighter one"
    if any(c.findings and c.relative and c.found.lower == -math.inf for c in changes):
        return "the contrast has no bounds. For values that may be zero, assert on diff"
    return "the limit is too near to tell. To go on, give a tighter target"


def cost_of_target(factor: float, n: int, replications: int, seconds: float | None) -> str:
    """Say what ``factor`` times the run so far comes to, in replications if it has any."""
    count, noun = (replications, "replications") if replications else (n, "values")
    text = f"The target takes about {float(f'{factor * count:.2g}'):,.0f} {noun}"
    return f"{text}, or {clock(max(1, seconds * factor))} at this rate." if seconds else f"{text}."


def clock(seconds: float) -> str:
    """Write a duration roughly, as in 45 s, 28 min or 3 days."""
    for unit, length in (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
