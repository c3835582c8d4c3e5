"""Converts parts to the entries of a record, and back. docs/record.md describes the format."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from quantest.core.batch import Batch
from quantest.core.column_info import ColumnInfo, ColumnInfoTable
from quantest.core.units import converted, convertible
from quantest.errors import SourceError
from quantest.sources.producer import BatchPart, create_groups, list_group_keys
from quantest.sources.record.storage import Entry

# What a spreadsheet would run, a reader would take for a comment or strip, or would break a line
_UNSAFE_START = re.compile(r"\s*[=+\-@#']|\s")
_UNSAFE_CHARACTER = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028\u2029]")


@dataclass
class Codec:
    """Encodes and decodes the entries of one record, in order.

    Attributes
    ----------
    key_columns
        The names of the text columns: a row's group and, for some tools, its measure.
    info
        The ``ColumnInfo`` that the entries so far have recorded.
    """

    key_columns: list[str]
    columns: list[str] = field(default_factory=list)
    extras: list[str] = field(default_factory=list)
    info: ColumnInfoTable = field(default_factory=dict)

    def encode(self, part: BatchPart, metadata: dict[str, Any], undecided: Sequence[str]) -> Entry:
        """Encode ``part``. The ``undecided`` columns are reserved, as they may yet hold numbers."""
        batch, lines = part.batch, []
        if part.failure is not None:
            metadata["failure"] = part.failure.splitlines()[-1]
        if batch.rows:
            batch = self._convert_units(batch)
            if changes := [
                [*key, {name: value for name, value in vars(info).items() if value is not None}]
                for key, info in batch.info.items()
                if info != self.info.get(key)
            ]:
                metadata["info"] = changes
            is_first = not self.columns
            if is_first:
                metadata |= {"columns": [*batch.columns, *undecided], "extras": list(batch.extras)}
                if batch.groups:
                    names = [*(self.key_columns or ["group"]), "measure"]
                    metadata["keys"] = names if batch.groups.measures else names[:1]
            self.read_metadata(metadata)
            lines = (self._format_header_row() if is_first else []) + self._format_rows(
                batch, metadata
            )
        body = "\n".join([*lines, ""]).encode()
        return Entry(part.batch_index, part.is_last, batch.rows, [body], metadata)

    def decode(self, entry: Entry) -> BatchPart:
        """Return the part that ``entry`` was encoded from."""
        metadata = entry.metadata
        self.read_metadata(metadata)
        part = BatchPart(entry.batch_index, Batch(), entry.is_last, 0, metadata.get("failure"))
        if not entry.row_count:
            return part
        rows = csv.reader(line.decode() for line in entry.lines[-entry.row_count :])
        cells, width = list(zip(*rows, strict=True)), len(self.columns) + len(self.extras)
        arrays = [np.array([float(cell) for cell in column if cell]) for column in cells[:width]]
        columns = {name: v for name, v in zip(self.columns, arrays, strict=False) if v.size}
        extras = dict(zip(self.extras, arrays[len(self.columns) :], strict=True))
        failed = {}
        for name, (indices, values) in metadata.get("failed", {}).items():
            failed[name] = np.full(columns[name].size, False)
            failed[name][indices], columns[name][indices] = True, np.array(values, float)
        groups = None
        if self.key_columns:
            key_codes: dict[tuple[str, ...], int] = {}
            codes = [
                key_codes.setdefault(key, len(key_codes))
                for key in zip(*cells[width:], strict=True)
            ]
            exact_names = metadata.get("groups", {})
            keys = [tuple(exact_names.get(name, name) for name in key) for key in key_codes]
            groups = create_groups(np.array(codes), keys)
        return part._replace(batch=Batch(columns, extras, groups, failed=failed, info=self.info))

    def read_metadata(self, metadata: Mapping[str, Any]) -> None:
        """Take the column names and the changes of ``info`` from a marker."""
        if "columns" in metadata:
            self.columns, self.extras = metadata["columns"], metadata["extras"]
            self.key_columns = metadata.get("keys", self.key_columns)
        if "info" in metadata:
            self.info = dict(self.info)  # Earlier batches keep theirs.
            for column, group, fields in metadata["info"]:
                values: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
                self.info[column, group] = ColumnInfo(**values)

    def _convert_units(self, batch: Batch) -> Batch:
        """Keep each column in its recorded unit, since a resumed run may meet another first."""
        columns, info = dict(batch.columns), dict(batch.info)
        for name in columns:
            recorded, current = self.info.get((name, None)), info.get((name, None))
            if not (recorded and current and recorded.unit and current.unit):
                continue
            if current.unit != recorded.unit and convertible(current.unit, recorded.unit):
                columns[name] = converted(columns[name], current.unit, recorded.unit)
                info[name, None] = replace(current, unit=recorded.unit, has_mixed_units=True)
        return replace(batch, columns=columns, info=info)

    def _format_header_row(self) -> list[str]:
        """Format the column names so that any CSV reader takes them for a header."""
        names = [*self.columns, *self.extras, *self.key_columns]
        if len(names) > 1 and names == [str(index + 1) for index in range(len(names))]:
            return []  # A reader gives these names to the columns of a file without a header.
        # A number would be read as a value, and a few unquoted words alone as a title.
        cells = [f"column {n}" if _is_number(n) else _escape_name(n) or "'" for n in names]
        return [_format_csv_line(cells, quotes_all=len(cells) == 1 and not cells[0].isidentifier())]

    def _format_rows(self, batch: Batch, metadata: dict[str, Any]) -> list[str]:
        """Format ``batch`` as lines of CSV, and add to ``metadata`` what they cannot hold."""
        if new_names := batch.columns.keys() - set(self.columns):
            raise SourceError(
                f"Column {min(new_names)!r} was not in the first rows, and a record's columns are "
                "fixed. Give it every time, as NaN if need be, or choose columns with --column."
            )
        columns = dict(batch.columns)
        # A failed row is NaN in the CSV, so that no reader takes it for a success.
        for name in sorted(batch.failed.keys() & columns.keys()):
            marks = batch.failed[name]
            values = list(map(repr, columns[name][marks].tolist()))
            metadata.setdefault("failed", {})[name] = [marks.nonzero()[0].tolist(), values]
            columns[name] = np.where(marks, np.nan, columns[name])
        arrays = [columns.get(name, np.empty(0)) for name in self.columns]
        arrays += [batch.extras[name] for name in self.extras]
        cells = [list(map(repr, array.tolist())) for array in arrays]
        if batch.groups is not None:
            keys = list_group_keys(batch.groups)
            names = (name for key in keys for name in key)
            if exact_names := {_escape_name(n): n for n in names if _escape_name(n) != n}:
                metadata["groups"] = exact_names
            key_cells = [_format_csv_line(list(map(_escape_name, key))) for key in keys]
            cells.append([key_cells[code] for code in batch.groups.codes.tolist()])
        if len(cells) == 1:
            return cells[0]
        return list(map(",".join, zip_longest(*cells, fillvalue="")))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _escape_name(name: str) -> str:
    """Escape ``name`` so that it stays on one line, and no spreadsheet runs it as a formula."""
    safe = _UNSAFE_CHARACTER.sub(lambda match: ascii(match[0])[1:-1], name)
    return f"'{safe}" if _UNSAFE_START.match(safe) and not _is_number(safe) else safe


def _format_csv_line(cells: Sequence[str], *, quotes_all: bool = False) -> str:
    quoting: Any = csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL
    csv.writer(text := io.StringIO(), lineterminator="", quoting=quoting).writerow(cells)
    return text.getvalue()
