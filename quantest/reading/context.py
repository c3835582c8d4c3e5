"""What a format is told about the run."""

import threading
from dataclasses import dataclass, field
from typing import Any

from quantest.core.source_options import ReadOptions, Selection
from quantest.errors import SourceError
from quantest.reading.columns import quote_text
from quantest.reading.expressions import iter_candidate_names
from quantest.reading.rows import SkippedLines, SkipReason


@dataclass(frozen=True)
class ColumnRequest:
    """The columns that the options mention, as the user spelled them.

    Attributes
    ----------
    value_names, key_names
        Whatever may name a column of values, and one that filters or groups the rows.
    reads_all
        No column was chosen, so every numeric one is read.
    needs_alignment
        Columns are combined row by row, so they must have one length.
    is_filtered
        Only some rows will be kept, so the others may have any layout.
    is_exhaustive
        The names are exact, and no other column matters, not even one that marks failures.
    """

    value_names: tuple[str, ...] = ()
    key_names: tuple[str, ...] = ()
    reads_all: bool = True
    needs_alignment: bool = False
    is_filtered: bool = False
    is_exhaustive: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return *self.value_names, *self.key_names


@dataclass(frozen=True)
class FormatContext:
    """The settings for parsing one input.

    Attributes
    ----------
    is_whole_input
        False for one invocation of a command, whose output is one of many.
    shared_state
        What a format carries from one invocation to the next, under its module's name.
    """

    label: str
    options: ReadOptions
    request: ColumnRequest
    is_whole_input: bool = True
    shared_state: dict[str, Any] = field(default_factory=dict)
    cancellation: threading.Event = field(default_factory=threading.Event)  # Ends the read

    def reject_line(self, line_number: int, text: str, problem: str) -> SkippedLines:
        """Raise for an invalid line, or count it as skipped if --skip-bad is given."""
        if not self.options.skip_bad:
            raise SourceError(
                f"{self.label}, line {line_number:,}: {quote_text(text)} {problem} "
                "To skip such lines, use --skip-bad."
            )
        return SkippedLines(SkipReason.INVALID, 1, line_number, text)


def build_request(selection: Selection) -> ColumnRequest:
    """List for a format whatever text in the options may name a column."""
    conditions = (*selection.where, *selection.failed_when)
    compared = [
        text for each in conditions if not each.is_equality for text in (each.key, each.value)
    ]
    keys = (*(each.key for each in conditions), *selection.by, selection.replicate_by)
    value_names = [name for text in selection.columns for name in iter_candidate_names(text)]
    key_names = [name for text in compared for name in iter_candidate_names(text)]
    return ColumnRequest(
        tuple(dict.fromkeys([*value_names, *selection.extras])),
        tuple(dict.fromkeys([*filter(None, keys), *key_names])),
        reads_all=not selection.columns,
        needs_alignment=any(keys)
        or bool(selection.extras)
        or len({*value_names}) > len(selection.columns),
        is_filtered=bool(selection.where),
    )
