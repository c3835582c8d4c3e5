"""A comparison in plain words, such as "B is 14.0% slower (13.1% to 14.9%)"."""

import math
from collections import Counter
from collections.abc import Sequence

from quantest.core.statistic import name_of
from quantest.core.wording import counted
from quantest.report.changes import Change, Direction, severity
from quantest.report.focus import Focus, place_of
from quantest.report.rounding import PLAIN_DIGITS, UNBOUNDED, significant
from quantest.report.text import printable, spelled
from quantest.result import AnyRow, point_name

_MOST = 4  # More sentences than this only repeat the table.
_AS_A_FACTOR = {"slower": "as slow", "faster": "as fast", "higher": "as high"}


def sentences(focus: Focus, changes: Sequence[Change]) -> list[str]:
    """Say what changed: a sentence each for a few changes, and a count for many.

    Nothing is said if verdicts on several subjects have counted them already.
    """
    leading = _leading(changes)
    if not focus.result._asked.scenarios:  # Their rows are a model's outputs, which keep its order.
        leading.sort(key=severity)
    subjects = len({place_of(change.after) for change in leading})
    if focus.assertions and subjects > 1:
        return []
    if len(leading) > _MOST:
        return [_tally(focus, leading, one_each=subjects == len(leading))]
    several_columns = len({change.before.column for change in leading}) > 1
    return [
        f"{_subject(focus, change, several_columns=several_columns)} {_predicate(change)}"
        f"{_as_slowdown(change)}{_failures(focus, change)}."
        for change in leading
    ]


def _leading(changes: Sequence[Change]) -> list[Change]:
    """Choose the changes that are asserted, or else each subject's median or first statistic."""
    if asserted := [change for change in changes if change.findings]:
        return asserted
    first: dict[object, Change] = {}
    for change in sorted(changes, key=lambda change: name_of(change.after) != "p50"):
        first.setdefault(place_of(change.after), change)
    chosen = set(map(id, first.values()))
    return [change for change in changes if id(change) in chosen]


def _tally(focus: Focus, changes: Sequence[Change], *, one_each: bool) -> str:
    """Count the changes by outcome, as in "Of 21 benchmarks, 3 are slower and 18 are faster"."""
    outcomes = Counter(map(_outcome, sorted(changes, key=_clearest_first)))
    parts = [f"{count:,} {verbs[count > 1]}" for verbs, count in outcomes.items()]
    subjects = {focus.subject(focus.column(change.before)) for change in changes}
    noun = focus.noun if one_each and len(subjects) == len(changes) else "comparison"
    if len(outcomes) == 1:
        return f"All {len(changes):,} {noun}s {_outcome(changes[0])[1]}."
    return f"Of {len(changes):,} {noun}s, {', '.join(parts[:-1])} and {parts[-1]}."


def _clearest_first(change: Change) -> tuple[bool, bool]:
    return change.direction is Direction.UNKNOWN, change.direction is Direction.UNCLEAR


def _outcome(change: Change) -> tuple[str, str]:
    """Say what a change shows, in the singular and in the plural."""
    if change.direction is Direction.UNKNOWN:
        return "has no bounds", "have no bounds"
    if change.direction is Direction.UNCLEAR:
        return "shows no clear change", "show no clear change"
    word = change.words[change.direction is Direction.UP]
    return f"is {word}", f"are {word}"


def _subject(focus: Focus, change: Change, *, several_columns: bool) -> str:
    """Say what changed, as in "login: At p99, B" or "With nurses=3, p95(wait)"."""
    row, column = change.after, focus.column(change.before)
    side, name = row.source or "", printable(name_of(row))
    of_pairs = " of the pairs" if change.by_pair else ""
    named_column = printable(column.name) if several_columns else ""
    if focus.result._asked.scenarios:
        row_name = spelled(name, named_column) if named_column else name
        return f"With {printable(focus.sides[side])}, {row_name}{of_pairs}"
    about = filter(None, (point_name(row.params), focus.subject(column), named_column))
    text = printable(f"{prefix}: ") if (prefix := ", ".join(about)) else ""
    if name != "p50" or "lower" in change.words:  # "Slower" speaks of the typical time by itself.
        text += f"{'At' if name.startswith('p') else 'In'} {name}{of_pairs}, "
    if not focus.within_one_source:
        return text + side
    return f"{text}{side} ({printable(focus.sides[side])})"


def _as_slowdown(change: Change) -> str:
    """Restate a rate's fall as a slowdown, since a rate that is 50% lower is 100% slower."""
    has_fallen = change.direction is Direction.DOWN and change.found.estimate > 0
    if not (change.is_rate and change.relative and has_fallen):
        return ""
    return f", a slowdown of {significant(100 / change.found.estimate - 100, PLAIN_DIGITS)}%"


def _failures(focus: Focus, change: Change) -> str:
    """Qualify a change that rests on failed runs, which are often the quickest."""
    failed = sum(focus.column(row).failed or 0 for row in (change.before, change.after))
    return f"; {counted(failed, 'run')} failed" if failed else ""


def _estimate(change: Change, row: AnyRow) -> str:
    return change.unit.after(significant(change.unit.value(row.estimate), PLAIN_DIGITS))


def _predicate(change: Change) -> str:
    """Say how it changed, as in "is 14.0% slower (13.1% to 14.9%)"."""
    less, more = change.words
    found = change.found
    if not math.isfinite(found.estimate):  # A side is infinite, or A is zero in a ratio.
        before, after = (_estimate(change, row) for row in (change.before, change.after))
        return f"is {after}, against {before} for A"
    if found.lower == found.upper == change.neutral:
        return "is the same as A"
    fell = found.estimate < change.neutral
    estimate, lower, upper = change.amounts(negated=fell)
    word = less if fell else more
    if change.is_factor:
        word = _AS_A_FACTOR[word]
    if change.direction in (Direction.DOWN, Direction.UP):
        if found.lower == found.upper:
            return f"is {estimate} {word}"
        if upper == UNBOUNDED:
            return f"is at least {lower} {word}"
        return f"is {estimate} {word} ({lower} to {upper})"
    if change.direction is Direction.UNKNOWN:
        size = "the same as A" if found.estimate == change.neutral else f"{estimate} {word}"
        return f"seems {size}, but that is not bounded"
    if change.is_factor:
        return f"shows no clear change: from {lower} to {upper} of A"
    _, lower, upper = change.amounts()
    return f"shows no clear change: from {lower.lstrip('-')} {less} to {upper} {more}"
