"""Columns of text: as spans of a block of bytes, or as codes into their distinct values.

Arrow converts long columns. Short ones are converted in Python, because importing Arrow would
take longer than all the rest of a small job.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from quantest.core.arrays import Bools, Floats, Ints

_MIN_ARROW_BYTES, _MIN_ARROW_CELLS = 1 << 18, 256
_TRIAL_CELL_COUNT = 64  # Cast first, since each cell that fails to convert is slow
# By decimal mark: maps it to a point, and makes a cell with any other mark unreadable.
_MARK_TRANSLATIONS = {",": bytes.maketrans(b",.", b".,"), None: bytes.maketrans(b".", b",")}

type RowIndex = slice | Bools | Ints


@dataclass(frozen=True)
class CodedColumn:
    """A column in which row i holds ``texts[codes[i]]``. ``texts`` may have unused entries."""

    codes: Ints
    texts: Sequence[str]

    @classmethod
    def from_texts(cls, cells: Sequence[str]) -> CodedColumn:
        codes = {text: code for code, text in enumerate(dict.fromkeys(cells))}
        return cls(np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells)), list(codes))

    @classmethod
    def from_arrow(cls, array: Any, decode: Callable[[bytes], str] = bytes.decode) -> CodedColumn:
        """Convert an Arrow array of bytes. A null becomes the empty text."""
        encoded = array.dictionary_encode()
        texts = [*map(decode, encoded.dictionary.to_pylist()), ""]
        return cls(view_array(encoded.indices, np.int32, len(texts) - 1).astype(np.int64), texts)

    @classmethod
    def concatenate(cls, columns: Sequence[CodedColumn]) -> CodedColumn:
        merged = cls.from_texts([text for column in columns for text in column.texts])
        mappings = np.split(merged.codes, np.cumsum([len(each.texts) for each in columns[:-1]]))
        parts = [each.take(column.codes) for each, column in zip(mappings, columns, strict=True)]
        return cls(np.concatenate(parts), merged.texts)

    @property
    def size(self) -> int:
        return self.codes.size

    def __getitem__(self, rows: RowIndex) -> CodedColumn:
        return CodedColumn(self.codes[rows], self.texts)

    def tolist(self) -> list[str]:
        return list(map(self.texts.__getitem__, self.codes.tolist()))

    def get_cell(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def test_cells(self, predicate: Callable[[str], object]) -> Bools:
        """Return ``predicate`` of each row, calling it once for each distinct text."""
        return np.array([bool(predicate(text)) for text in self.texts], np.bool_).take(self.codes)


@dataclass(frozen=True)
class TextColumn:
    """A column in which row i holds the UTF-8 text ``block[starts[i]:ends[i]]``."""

    block: bytes
    starts: Ints
    ends: Ints

    @property
    def size(self) -> int:
        return self.starts.size

    @property
    def data(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.block, np.uint8)

    @property
    def is_large(self) -> bool:
        """Whether Arrow is worth its import, and its cost for each call."""
        return len(self.block) >= _MIN_ARROW_BYTES and self.size >= _MIN_ARROW_CELLS

    def __getitem__(self, rows: RowIndex) -> TextColumn:
        return TextColumn(self.block, self.starts[rows], self.ends[rows])

    def tolist(self) -> list[str]:
        return [cell.decode(errors="replace") for cell in self._slice_cells()]

    def to_coded(self) -> CodedColumn:
        if not self.is_large:
            return CodedColumn.from_texts(self.tolist())
        encoded = self.to_arrow().dictionary_encode()
        codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, 2 * self.size)[::2]
        texts = [text.decode(errors="replace") for text in encoded.dictionary.to_pylist()]
        return CodedColumn(codes.astype(np.int64), texts)

    def to_floats(self, mark: str | None) -> Floats | None:
        """Convert the cells if all are plain numbers with the decimal ``mark``, else return None.

        A ``mark`` of None accepts only numbers that have no decimal mark.
        """
        column = self
        if mark != "." and (mark or b"." in self.block):
            block = self.block.translate(_MARK_TRANSLATIONS[mark])
            column = TextColumn(block, self.starts, self.ends)
        try:
            if not self.is_large:
                cells = column._slice_cells()  # Python would take 1_0 for ten.
                return None if b"_" in b"".join(cells) else np.array(list(map(float, cells)))
            array = column.to_arrow()
            array[: 2 * _TRIAL_CELL_COUNT].cast("float64")
            values = array.cast("float64").buffers()[1]
        except ValueError:
            return None
        return np.frombuffer(values, np.float64, len(array))[::2].copy()

    def to_arrow(self) -> Any:
        """View the cells as the even items of an Arrow array, without copying them.

        Arrow's items must touch, so a null after each cell spans the gap to the next.
        """
        import pyarrow as pa

        offsets = np.empty(2 * self.size + 1, np.int32)
        offsets[:-1:2], offsets[1::2], offsets[-1] = self.starts, self.ends, len(self.block)
        if (offsets[1:] < offsets[:-1]).any():
            return self._compact().to_arrow()
        buffers = map(pa.py_buffer, (b"\x55" * (self.size // 4 + 1), offsets, self.block))
        return pa.Array.from_buffers(pa.binary(), 2 * self.size, list(buffers), self.size)

    def search(self, pattern: str) -> list[TextColumn]:
        """Search each cell for ``pattern``, and return what each of its groups captured.

        The start and end are -1 in a cell with no match. Every group must be named, and the
        pattern must be valid for both Python and RE2.
        """
        if not self.is_large:
            compiled = re.compile(pattern.encode())
            matches = map(compiled.search, self._slice_cells())
            return self.locate_groups(list(matches), range(1, compiled.groups + 1))
        return self.search_with_arrow(pattern)

    def search_with_arrow(self, pattern: str) -> list[TextColumn]:
        """Do ``search`` with RE2, which raises ``ValueError`` for syntax that it lacks."""
        from pyarrow import compute

        groups = []
        for spans in compute.extract_regex_span(self.to_arrow(), pattern).flatten():
            pairs = np.frombuffer(spans.buffers()[2], np.int32, 4 * self.size).reshape(-1, 4)
            starts = self.starts + pairs[:, 0]
            ends, is_unmatched = starts + pairs[:, 1], ~get_validity(spans)[::2]
            starts[is_unmatched] = ends[is_unmatched] = -1
            groups.append(TextColumn(self.block, starts, ends))
        return groups

    def locate_groups(
        self, matches: Sequence[re.Match[Any] | None], groups: Sequence[int]
    ) -> list[TextColumn]:
        """Convert the match in each cell to a column for each of ``groups``, as ``search`` does."""
        columns = []
        for group in groups:
            pairs = [match.span(group) if match else (-1, -1) for match in matches]
            spans = np.array(pairs, np.int64).reshape(-1, 2).T
            columns.append(TextColumn(self.block, *np.where(spans < 0, -1, spans + self.starts)))
        return columns

    def _slice_cells(self) -> list[bytes]:
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [self.block[start:end] for start, end in spans]

    def _compact(self) -> TextColumn:
        """Copy cells that overlap or are out of order into a block of their own."""
        lengths = self.ends - self.starts
        ends = lengths.cumsum()
        indices = np.arange(ends[-1]) + (self.ends - ends).repeat(lengths)
        return TextColumn(self.data[indices].tobytes(), ends - lengths, ends)


def get_validity(array: Any) -> Bools:
    """Return which items of an Arrow array are not null."""
    if not array.null_count:
        return np.ones(len(array), np.bool_)
    bitmap = np.frombuffer(array.buffers()[0], np.uint8)
    bits = np.unpackbits(bitmap, count=array.offset + len(array), bitorder="little")
    return bits[array.offset :].view(np.bool_)


def view_array(array: Any, dtype: DTypeLike, fill_value: float) -> NDArray[Any]:
    """View an Arrow array of numbers in NumPy, with ``fill_value`` for each null.

    This goes through the buffers, because ``to_numpy`` imports pandas.
    """
    data = array.buffers()[1] or b""
    values = np.frombuffer(data, dtype, array.offset + len(array))[array.offset :]
    return np.where(get_validity(array), values, fill_value) if array.null_count else values


def find_bytes(block: bytes, target: bytes) -> Ints:
    """Return each offset in ``block`` that holds the byte ``target``."""
    return find_flags(np.frombuffer(block, np.uint8) == ord(target))


def find_flags(flags: Bools) -> Ints:
    """Do ``np.flatnonzero``, in half its time where the flags are sparse."""
    bits = np.packbits(flags, bitorder="little")
    lower_bits = bits - np.uint8(1)
    if (bits & lower_bits).any():  # Some eight bytes hold two flags.
        return np.flatnonzero(flags)
    octets = np.flatnonzero(bits != 0)
    offsets = octets << 3
    offsets += np.bitwise_count(lower_bits.take(octets))
    return offsets


def split_lines(block: bytes) -> TextColumn:
    """Return the lines of ``block``, which ends with a line feed."""
    ends = find_bytes(block, b"\n")
    return TextColumn(block, np.append(0, ends[:-1] + 1), ends)


def are_digits(characters: NDArray[np.uint8]) -> Bools:
    return characters - np.uint8(ord("0")) < 10


def build_byte_table(members: bytes) -> Bools:
    """Return a table that, indexed by a byte, says whether it is one of ``members``."""
    table = np.zeros(256, np.bool_)
    table[list(members)] = True
    return table
