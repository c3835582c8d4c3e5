"""Decides which columns hold numbers, for a run that names none with --column."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from quantest.core.source_options import NO_TOOL, ReadOptions
from quantest.reading.keys import encode_keys, is_null
from quantest.reading.numbers import find_decimal_marks, is_failure_word, is_missing
from quantest.reading.quantities import find_quantity_marks
from quantest.reading.rows import Column, RowBatch

_MAX_INSPECTED_CELLS = 500  # Of one batch
_MAX_PLACEHOLDER_WORDS = 20  # A column with more distinct words holds labels, whatever follows.


class _Kind(Enum):
    NUMBERS = auto()
    TIMES = auto()  # Clock readings, which beside a column of numbers are the time of day
    TEXT = auto()
    UNDECIDED = auto()  # Nothing but missing values and a few words such as timeout, so far


class ColumnTypes:
    """A column is numeric from the first batch in which most of its values are numbers.

    Attributes
    ----------
    samples
        A cell of each column that had to be inspected.
    late
        The columns that became numeric only after a batch of missing values or words.
    """

    def __init__(self, options: ReadOptions, known_numeric: Iterable[str] = ()) -> None:
        self.numeric = set(known_numeric)
        self.samples: dict[str, str] = {}
        self.late: set[str] = set()
        self._classified = set(self.numeric)
        # Records of version 1 were drawn under this rule, and must resume with the same columns.
        self._prefers_bare = options.tool == NO_TOOL and not options.unit

    def update(self, rows: RowBatch) -> list[str]:
        """Inspect the columns of ``rows`` that have no kind yet, and return the newly numeric."""
        schema, kinds, inspected = rows.schema, {}, set(self.samples)
        for name in rows.columns:
            if name in schema.numeric and name not in schema.excluded:
                if name not in self._classified:
                    kinds[name] = _Kind.NUMBERS
            elif name not in self._classified and name not in schema.excluded:
                kinds[name] = self._classify(name, rows.columns[name], is_untyped=schema.is_untyped)
        has_numbers = self.numeric or _Kind.NUMBERS in kinds.values()
        added = [
            n
            for n, kind in kinds.items()
            if kind is (_Kind.NUMBERS if has_numbers else _Kind.TIMES)
        ]
        self.numeric.update(added)
        self.late.update(inspected.intersection(added))
        self._classified.update(name for name, kind in kinds.items() if kind is not _Kind.UNDECIDED)
        return added

    def _classify(self, name: str, column: Column, *, is_untyped: bool) -> _Kind:
        """Classify ``column``. Unless ``is_untyped``, a number that is stored as text is a word."""
        if isinstance(column, np.ndarray) and column.dtype.kind not in "OU":
            is_numeric = column.dtype.kind in "fiubm" and column.size
            return _Kind.NUMBERS if is_numeric else _Kind.UNDECIDED
        step = 1 + column.size // _MAX_INSPECTED_CELLS | 1  # An odd step follows no cycle.
        numbers, words = _count_cells(column[::step], is_untyped=is_untyped)
        if step > 1 and not numbers and all(map(is_failure_word, words)):  # It may be sparse.
            numbers, words = _count_cells(column, is_untyped=is_untyped)
        self.samples[name] = next(iter(words or numbers), self.samples.get(name, ""))
        labels = Counter({text: n for text, n in words.items() if not is_failure_word(text)})
        if numbers and (numbers.total() >= labels.total() or len(numbers) > len(labels)):
            is_weak = is_untyped and all(
                ":" in text or (self._prefers_bare and not find_decimal_marks(text))
                for text in numbers
            )
            return _Kind.TIMES if is_weak else _Kind.NUMBERS
        return _Kind.TEXT if len(words) > _MAX_PLACEHOLDER_WORDS else _Kind.UNDECIDED


def _count_cells(column: Column, *, is_untyped: bool) -> tuple[Counter[str], Counter[str]]:
    """Count the numbers and the words in ``column`` by their text. Missing values are neither."""
    if isinstance(column, np.ndarray):
        cells = [c for c in column.tolist() if not is_null(c) and not (type(c) is float and c != c)]
        numbers = Counter(repr(cell) for cell in cells if _is_number_object(cell))
        counts = Counter(str(cell) for cell in cells if not _is_number_object(cell))
    else:
        coded = encode_keys(column)
        totals = np.bincount(coded.codes).tolist()
        counts = Counter({text: n for text, n in zip(coded.texts, totals, strict=False) if n})
        texts = (text for text in counts if is_untyped and not text[:4].isalpha())
        numbers = Counter({text: counts[text] for text in texts if find_quantity_marks(text)})
    for text in filter(is_missing, list(counts)):
        del counts[text], numbers[text]
    return numbers, counts - numbers


def _is_number_object(cell: object) -> bool:
    is_duration = type(cell) is np.timedelta64 or hasattr(cell, "total_seconds")
    return is_duration or (
        hasattr(cell, "__float__") and not isinstance(cell, str | bytes | np.datetime64)
    )
