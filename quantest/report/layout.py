"""The words and cells of a report for people, before they are drawn in one of its formats."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from quantest.core.levels import label
from quantest.core.wording import counted
from quantest.report import change_grids, row_grids
from quantest.report.changes import changes_of
from quantest.report.closing import closing, owes_target
from quantest.report.focus import Focus, place_of
from quantest.report.grid import Grid
from quantest.report.sentences import sentences
from quantest.report.text import listed, printable
from quantest.report.verdicts import VerdictLine, verdict_lines, why_withheld
from quantest.report.warnings import warning_lines
from quantest.result import Column, Notice, Result

_ONE_SCREEN = 30  # Rows. A longer table folds away those that need no attention.
_MOST_NOTES, _MOST_ADVICE = 6, 3  # Lines. More would push the table off the screen.
# These keep a note that lists names to a line of 100 columns.
_NAMES_ROOM, _COLUMNS_ROOM = 25, 64


@dataclass(frozen=True)
class Table:
    """The rows of a table that are shown, and any that are folded away."""

    shown: Grid
    folded: Grid | None = None
    what_is_folded: str = ""  # As in "470 rows that pass"

    @property
    def footnote(self) -> str:
        return f"Not shown: {self.what_is_folded}. See --full." if self.folded else ""


@dataclass(frozen=True)
class Report:
    """The parts of a report, in the order in which they are read. All text is printable."""

    error: str
    verdicts: list[VerdictLine]
    sentences: list[str]
    advice: list[str]  # What would decide an undecided verdict
    about: str  # The source, or what all the changes are of
    claim: str
    sides: dict[str, str]  # The label of each side, unless the table gives it
    notes: list[str]
    tables: list[Table]
    warnings: list[Notice]
    closing: str

    @property
    def answer(self) -> list[str]:
        """The verdicts, sentences and advice, as plain lines."""
        return [*map(str, self.verdicts), *self.sentences, *self.advice]


def lay_out(result: Result, *, full: bool = False) -> Report:
    """Make the report of what was asked. ``full`` adds every row, contrast and warning."""
    focus = Focus(result)
    changes = changes_of(focus)
    about, grids = printable(result.source), []
    sides = {side: printable(text) for side, text in focus.sides.items()}
    if changes:
        blocks = change_grids.blocks_of(focus, changes)
        labels, about = change_grids.block_labels(focus, blocks)
        grids.append(change_grids.changes_grid(focus, blocks, labels))
        if change_grids.names_sides(focus):
            sides = {}
    detail = Focus(result, full=True) if full else focus
    if full or not changes:
        grids += _estimates(detail)
    if full:
        grids.append(row_grids.contrasts_grid(detail))
    if any(column.mean is not None for column in result.columns):
        shown = dict.fromkeys(map(place_of, detail.rows))
        grids.append(row_grids.moments_grid(focus, [focus.columns[place] for place in shown]))
    notes = [note for note in result.notes or () if note not in result._advice]
    return Report(
        error=printable(" ".join((result.error or "").split())),
        verdicts=verdict_lines(focus),
        sentences=sentences(focus, changes),
        advice=_first_few([*why_withheld(result), *result._advice], None if full else _MOST_ADVICE),
        about=about,
        claim=claim(result),
        sides=sides,
        notes=[
            *_first_few(notes, None if full else _MOST_NOTES),
            *_unmatched(focus),
            *_not_shown(detail),
        ],
        tables=[_folded(detail, grid) for grid in grids if grid.rows],
        warnings=warning_lines(detail, changes),
        closing=closing(result, changes),
    )


def claim(result: Result) -> str:
    """Say what the intervals promise, as in "95% confidence intervals"."""
    kind = "intervals" if result.side == "both" else f"{result.side} bounds"
    level = f"{label(result.confidence)[1:]}%"
    if result.joint:
        return f"{level} joint confidence {kind}"
    others = len(result.sources or ()) - 1
    shared = f", the risk shared among {others} comparisons" if others > 1 else ""
    return f"{level} confidence {kind}{shared}"


def _estimates(focus: Focus) -> Iterator[Grid]:
    """Yield the table of a tool's main measure, and then that of the other columns."""
    for main in (True, False):
        rows = [row for row in focus.rows if bool(focus.column(row).main) == main]
        yield row_grids.estimates_grid(focus, rows, with_target=owes_target(focus.result))


def _folded(focus: Focus, grid: Grid) -> Table:
    """Fold the quiet rows of a long table. A sweep stays whole, since its rows are a curve."""
    if focus.full or len(grid.rows) <= _ONE_SCREEN or focus.result.points is not None:
        return Table(grid)
    shown, folded = grid.split()
    if not folded.rows:
        return Table(grid)
    return Table(shown, folded, f"{counted(len(folded.rows), 'row')} {grid.why_quiet}")


def _first_few(every: Sequence[str], most: int | None) -> list[str]:
    """Fit notes into ``most`` lines, of which the last then counts the rest."""
    notes = list(map(printable, every))
    if most is None or len(notes) <= most:
        return notes
    return [*notes[: most - 1], f"{len(notes) - most + 1:,} more notes are in --full."]


def _unmatched(focus: Focus) -> Iterator[str]:
    """Name the benchmarks or columns that only one side has."""
    names: dict[str | None, dict[str, None]] = {}
    for column in focus.unmatched:
        names.setdefault(column.source, {})[focus.subject(column) or column.name] = None
    parts = [f"Only in {side}: {listed(list(own), _NAMES_ROOM)}." for side, own in names.items()]
    if parts and focus.contrasts:
        yield " ".join(parts)


def _is_a_setting(column: Column, fewest_shown: int) -> bool:
    """Say whether a column is a tool's setting or summary: constant, or far shorter than a row."""
    return not column.min < column.max or column.n < fewest_shown / 2


def _not_shown(focus: Focus) -> Iterator[str]:
    """Name the columns that the report leaves out, and that a reader might miss."""
    shown = {row.column for row in focus.rows} | {column.name for column in focus.unmatched}
    fewest = min((row.n for row in focus.rows), default=0)
    hidden = {
        column.name: column.role
        for column in focus.result.columns
        if column.name not in shown and not _is_a_setting(column, fewest)
    }
    names = [f"{name} ({role})" if role else name for name, role in hidden.items()]
    if names and not (focus.result._asked.stats or focus.full):
        yield f"Not shown: {listed(names, _COLUMNS_ROOM)}. See --full."
