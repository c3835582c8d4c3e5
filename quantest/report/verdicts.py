"""The lines that lead a report: each assertion's verdict, and on how many subjects it rests."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from quantest.report.focus import Focus
from quantest.report.text import printable
from quantest.request.assertions import joint_verdict
from quantest.result import Judgement, Result, Verdict, point_name
from quantest.warning_codes import WarningCode

_NAMES_ROOM = 40  # More would fold the line, and the table has them all.
# For one subject, and for several
_VERBS: dict[Verdict, tuple[str, str]] = {
    "fail": ("fails", "fail"),
    "pass": ("passes", "pass"),
    "undecided": ("is undecided", "are undecided"),
}
_WORST_FIRST = ("fail", "undecided", "pass")
# The warnings that can withhold a pass. The last two often do not, so they are blamed last.
_WHY_WITHHELD = {
    WarningCode.FAILED_RUNS: "some runs failed",
    WarningCode.DIRECTION: "any slowdown of a rate would meet it",
    WarningCode.UNMATCHED_LINES: "--match dropped some lines",
    WarningCode.SKIPPED_LINES: "some lines were skipped",
    WarningCode.MIXED_ROWS: "unlike rows are pooled",
}
_Named = list[tuple[str, Verdict]]


@dataclass(frozen=True)
class VerdictLine:
    """One assertion's verdict on the whole run."""

    verdict: Verdict
    assertion: str
    extent: str  # As in " for 3 of 21 benchmarks; 18 pass."

    def __str__(self) -> str:
        return f"{self.verdict.upper()}: {self.assertion}{self.extent}"


def verdict_lines(focus: Focus, names_room: int = _NAMES_ROOM) -> list[VerdictLine]:
    """Give a line for each assertion, worst first. It names its subjects if they fit the room."""
    judgements: dict[str, list[Judgement]] = {}
    for each in focus.result.assertions:
        judgements.setdefault(each.text, []).append(each)
    lines = []
    for text, own in judgements.items():
        verdict = joint_verdict(each.verdict for each in own)
        extent = _extent(verdict, *_subjects(focus, own), names_room)
        lines.append(VerdictLine(verdict, printable(text), extent))
    return sorted(lines, key=lambda line: _WORST_FIRST.index(line.verdict))


def why_withheld(result: Result) -> list[str]:
    """Give a line on why a limit that was met brought no pass, if that happened."""
    if not any(each._withheld and each.verdict == "undecided" for each in result.assertions):
        return []
    codes = {notice.code for notice in result.warnings}
    lines = [
        f"The limit is met, but {why}, so a pass is withheld. See the warning {code}."
        for code, why in _WHY_WITHHELD.items()
        if code in codes
    ]
    return lines[:1]


def _subjects(focus: Focus, judgements: Sequence[Judgement]) -> tuple[str, _Named]:
    """Say what an assertion's subjects are called, and give each one's name and verdict."""
    if focus.result.points is not None:
        return "point", [(point_name(each.params), each.verdict) for each in judgements]
    verdicts = judgements[0]._verdicts
    columns = [focus.columns[key, ""] for key, _ in verdicts]
    sides = [column.source or "" for column in columns]
    # Two arrays are both labelled "ndarray", and then go by their letters.
    labels = focus.sides if len(set(focus.sides.values())) == len(focus.sides) else {}
    namings = {
        focus.noun: [focus.subject(column) for column in columns],
        focus.side_noun: [labels.get(side, side) for side in sides],
        "column": [column.name for column in columns],
    }
    differing = {noun: names for noun, names in namings.items() if len(set(names)) > 1}
    joined = [" ".join(filter(None, parts)) for parts in zip(*differing.values(), strict=True)]
    unique = (each for each in differing.items() if len(set(each[1])) == len(columns))
    noun, names = next(unique, ("row", joined or sides))
    return noun, [(name, verdict) for name, (_, verdict) in zip(names, verdicts, strict=True)]


def _extent(verdict: Verdict, noun: str, subjects: _Named, names_room: int) -> str:
    """Word how far a verdict reaches, as in " for 3 of 21 benchmarks; 18 pass."."""
    counts, total = Counter(own for _, own in subjects), len(subjects)
    if total and not counts[verdict]:
        return f"; {_told('pass', total)}, but others have no values or no counterpart."
    if total < 2:
        return ""
    if len(counts) == 1:
        return f" for {'both' if total == 2 else f'all {total:,}'} {noun}s."
    names = [name for name, own in subjects if own == verdict]
    joint = "; " if any("," in name for name in names) else ", "
    named = printable(joint.join(names))
    which = f" ({named})" if len(named) <= names_room else ""
    others = [_told(own, counts[own]) for own in _VERBS if own != verdict and counts[own]]
    return f" for {len(names):,} of {total:,} {noun}s{which}; {' and '.join(others)}."


def _told(verdict: Verdict, count: int) -> str:
    return f"{count:,} {_VERBS[verdict][count != 1]}"
