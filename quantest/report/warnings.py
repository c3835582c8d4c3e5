"""Warnings for people: a line for each kind, about the rows that are shown."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from quantest.core.statistic import name_of
from quantest.core.wording import counted
from quantest.report.changes import Change
from quantest.report.focus import Focus, place_of
from quantest.report.text import listed, printable
from quantest.result import Key, Notice, rows_of
from quantest.warning_codes import WarningCode

_FEW_SUBJECTS = 3  # Up to so many are named, and more are counted.
_MOST_MESSAGES = 3  # Of whole sources, which each may have another cause
_NAMES_ROOM = 70  # Characters, so that a list of names adds at most one line
# What to say in place of a message that holds for many subjects, after "In 7 benchmarks,"
_IN_SHORT = {
    WarningCode.LOW_EFFECTIVE_SAMPLE: "there are too few values to trust the interval.",
    WarningCode.NOT_STATIONARY: "the values drift during the run. See --full.",
    WarningCode.WARM_UP: "the start is unlike the rest. Try --warmup auto.",
    WarningCode.REPLICATIONS_DISAGREE: "the runs differ. The intervals allow for that.",
}
_CHAINS_DISAGREE = "the chains disagree. Run them for longer, or drop more with --warmup-each."
# A benchmark gets these in short even when it is alone: their advice is meant for a simulation.
_USUAL_IN_BENCHMARKS = (WarningCode.NOT_STATIONARY, WarningCode.REPLICATIONS_DISAGREE)


def warning_lines(focus: Focus, changes: Sequence[Change]) -> list[Notice]:
    """Fold the warnings into one for each code. A full report has each as it is."""
    if focus.full:
        return [Notice(each.code, printable(each.message)) for each in focus.result.warnings]
    kinds: dict[WarningCode, list[Notice]] = {}
    for notice in _about_shown_rows(focus, changes):
        kinds.setdefault(notice.code, []).append(notice)
    alone = len({place_of(row) for row in focus.rows}) == 1
    return [
        Notice(code, printable(" ".join(_folded(focus, notices, alone=alone))))
        for code, notices in kinds.items()
    ]


def _about_shown_rows(focus: Focus, changes: Sequence[Change]) -> Iterator[Notice]:
    """Yield the warnings that bear on the report, each with only those of its rows that it has."""
    shown_ids = set(map(id, focus.rows))
    shown: set[tuple[Key, str]] = set()
    hidden: set[tuple[Key, str]] = set()
    for row in rows_of(focus.result):
        (shown if id(row) in shown_ids else hidden).add((place_of(row)[0], name_of(row)))
    hidden -= shown
    # A column with no values has no rows, and its warning says why.
    hidden_series = {key for key, _ in hidden} - {key for key, _ in shown}
    # Timed sides rest on their pairs for every contrast.
    paired = {place_of(c.after)[0] for c in changes if c.by_pair or focus.result.measure}
    # A series with no counterpart is only named, unless it has a verdict or nothing is compared.
    unmatched = {place_of(column)[0] for column in focus.unmatched}
    judged = {place_of(row)[0] for row in focus.rows if focus.own_findings(row)}
    only_named = unmatched - judged if changes else set()
    for notice in focus.result.warnings:
        key = notice._key
        if key is None:
            yield notice
            continue
        rows = tuple(name for name in notice._rows if (key, name) not in hidden)
        is_hidden = key in hidden_series or (notice._rows and not rows)
        if key in only_named and notice.code != WarningCode.FAILED_RUNS:
            continue
        is_beside = notice._aside or (notice._of_pairs and key not in paired)
        is_said = notice.code == WarningCode.UNPAIRED and key in unmatched
        if not (is_hidden or is_beside or is_said):
            yield replace(notice, _rows=rows)


def _folded(focus: Focus, notices: Sequence[Notice], *, alone: bool) -> Iterator[str]:
    """Yield the sentences for one code. With ``alone``, the one series shown goes unnamed."""
    of_sources = list(dict.fromkeys(each.message for each in notices if each._key is None))
    if of_series := [each for each in notices if each._key is not None]:
        yield _of_series(focus, of_series, alone=alone)
    yield from of_sources[:_MOST_MESSAGES]
    if more := len(of_sources[_MOST_MESSAGES:]):
        yield f"{more:,} more are in --full."


def _of_series(focus: Focus, notices: Sequence[Notice], *, alone: bool) -> str:
    """Word one code's warnings about series: in short, or the first in full and who else has it."""
    first = notices[0]
    noun, subjects = _subjects(focus, notices)
    are_many = len(subjects) > _FEW_SUBJECTS
    is_suite = noun == "benchmark" or any(column.label for column in focus.result.columns)
    is_usual = is_suite and first.code in _USUAL_IN_BENCHMARKS
    if first.code in _IN_SHORT and (are_many or is_usual):
        who = counted(len(subjects), noun) if are_many else listed(subjects, _NAMES_ROOM)
        return f"In {who}, {_in_short(focus, first.code)}"
    message = first.message.removeprefix(f"{first._subject}: ") if alone else first.message
    others = counted(len(subjects) - 1, f"more {noun}") if are_many else _others(focus, notices)
    if not others:
        return message
    if len({bool(each._template) for each in notices}) > 1:  # One code, but not one cause
        return f"{message} See --full for {others}."
    return f"{message} Likewise for {others}."


def _in_short(focus: Focus, code: WarningCode) -> str:
    are_chains = any("rhat" in row.details for row in focus.rows)
    if are_chains and code == WarningCode.REPLICATIONS_DISAGREE:
        return _CHAINS_DISAGREE
    return _IN_SHORT[code]


def _others(focus: Focus, notices: Sequence[Notice]) -> str:
    """Name what else has the first notice's warning, as in "p99.9; login (p99, p99.9)"."""
    first, *others = notices
    several_statistics = len({name_of(row) for row in focus.rows}) > 1
    rows: dict[str, dict[str, None]] = {}
    for notice in others:
        own = rows.setdefault(notice._subject, {})
        own.update(dict.fromkeys(notice._rows if several_statistics else ()))
    names = []
    for subject, own in rows.items():
        statistics = listed(list(own), _NAMES_ROOM // 2)
        if subject == first._subject:
            names.append(statistics)
        else:
            names.append(f"{subject} ({statistics})" if own else subject)
    return listed(list(filter(None, names)), _NAMES_ROOM, "; ")


def _subjects(focus: Focus, notices: Sequence[Notice]) -> tuple[str, list[str]]:
    """Return what the subjects of some warnings are called, and their names."""
    columns = [focus.columns.get((each._key, "")) for each in notices if each._key]
    groups = list(dict.fromkeys(focus.subject(column) for column in columns if column))
    if len(groups) > 1 or (any(groups) and focus.noun == "benchmark"):
        return focus.noun, groups
    names = list(dict.fromkeys(each._subject for each in notices))
    are_columns = len({column.name for column in columns if column}) == len(names)
    return "column" if are_columns else "row", names
