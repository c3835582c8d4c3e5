"""Parses JSON into rows: each line or top-level element is a record, and each path a column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from quantest.core.arrays import Bools
from quantest.core.batch import LONE_COLUMN
from quantest.errors import SourceError
from quantest.reading.columns import FAILURE_COLUMN
from quantest.reading.context import FormatContext
from quantest.reading.formats.json_blocks import (
    ParsedBlock,
    build_column,
    parse_by_schema,
    parse_by_template,
)
from quantest.reading.formats.json_decoder import DecodedValues, JsonDecoder, build_depth_error
from quantest.reading.formats.json_paths import (
    ABSENT,
    Path,
    broadcast_value,
    flatten_arrays,
    follow_path,
    format_path,
    iter_leaf_paths,
    locate_path,
)
from quantest.reading.rows import (
    MAX_COLUMNS,
    Column,
    FormatItems,
    LazyColumns,
    RowBatch,
    Schema,
    SkippedLines,
)
from quantest.reading.text_stream import TextStream

_MIN_ARROW_BYTES = 1 << 18  # A smaller block takes less time to decode than Arrow to import.
_TYPE_SAMPLE_BYTES = 1 << 15
_MAX_DENSE_COLUMNS = 256  # Records with more distinct keys than this are taken a few at a time.
# Objects under these keys describe the run, and hold no samples.
_METADATA_PATH = r"(?i)(.*\.)?(meta(data)?|context|config|settings|env(ironment)?|\w+_info)\..*"


def iter_json_values(text: TextStream, context: FormatContext) -> Iterator[Any]:
    """Yield each top-level value of ``text``, and a ``SkippedLines`` for each line that is none."""
    decoder = JsonDecoder(context, text.first_line_number)
    for block in chain(text.iter_blocks(), [b""]):
        for item in decoder.decode_block(block):
            yield from [item] if isinstance(item, SkippedLines) else item.values


class JsonParser:
    """Yields the records of ``text`` as rows. The schema grows as new paths appear."""

    def __init__(self, text: TextStream, context: FormatContext) -> None:
        self._text, self._context, self._request = text, context, context.request
        self._decoder = JsonDecoder(context, text.first_line_number)
        self._paths: dict[str, Path] = {}
        self._located: dict[str, Path] = {}  # By each spelling in an option
        self._types: dict[Path, type] = {}  # Of the scalars that single-line records have had
        self._schema = Schema((), is_extensible=True)

    def read_batches(self) -> FormatItems:
        """Yield the rows and the skipped lines, in order."""
        decoder, head = self._decoder, self._text.head
        end = head.find(b"\n", _TYPE_SAMPLE_BYTES) + 1  # The first lines show the types.
        blocks = chain(filter(None, [head[:end]]), self._text.iter_blocks(end), [b""])
        for block, parsed in self._text.map_blocks(self._parse_block, blocks):
            parsed = parsed or self._parse_block(block)[1]  # More types may be known by now.
            if parsed is not None and decoder.is_between_values:
                self._add_paths(list(parsed.loaders), [])
                yield self._build_parsed_batch(parsed)
                decoder.line_number += parsed.row_count
                continue
            for item in decoder.decode_block(block):
                yield from [item] if isinstance(item, SkippedLines) else self._read_values(item)

    def _parse_block(self, block: bytes) -> tuple[bytes, ParsedBlock | None]:
        """Try the stateless parsers on ``block``. This runs ahead, in a thread."""
        if len(block) < _MIN_ARROW_BYTES or not block.endswith(b"}\n"):
            return block, None
        types, is_exhaustive = self._types, self._request.is_exhaustive
        if is_exhaustive:  # Other keys need no parsing, unless a requested one has yet to be seen.
            types = {
                path: kind
                for path, kind in types.items()
                if format_path(path) in self._request.names
            }
            unseen = {*self._request.names} - {*map(format_path, types)}
            is_exhaustive = not any(
                f'"{name.rpartition(".")[2]}"'.encode() in block for name in unseen
            )
            types = types if is_exhaustive else {}
        parsed = parse_by_template(block)
        if parsed is None and 0 < len(types) <= _MAX_DENSE_COLUMNS:
            parsed = parse_by_schema(block, types, ignores_others=is_exhaustive)
        return block, parsed

    def _build_parsed_batch(self, parsed: ParsedBlock) -> RowBatch:
        loaders = {format_path(path): loader for path, loader in parsed.loaders.items()}
        return RowBatch(
            self._schema,
            LazyColumns(loaders, lambda name: loaders[name]()),
            parsed.row_count,
            np.arange(parsed.row_count) + self._decoder.line_number,
            {format_path(path): mask for path, mask in parsed.absent.items()},
        )

    def _read_values(self, decoded: DecodedValues) -> Iterator[RowBatch]:
        """Turn top-level values into rows. The elements of an array are records."""
        records, line_numbers = decoded.values, np.array(decoded.line_numbers)
        if list in set(map(type, records)):
            arrays = [value if type(value) is list else [value] for value in records]
            records = arrays[0] if len(arrays) == 1 else list(chain.from_iterable(arrays))
            line_numbers = np.broadcast_to(line_numbers[0], len(records))
        if records and type(records[0]) is list and not self._context.options.flatten:
            records = [
                {str(number): item for number, item in enumerate(row, 1)}
                if type(row) is list
                else row
                for row in records
            ]
        elif records and type(records[0]) is not dict:
            records, line_numbers = [{LONE_COLUMN: records}], line_numbers[:1]
        paths = self._list_paths(records)
        step = _MAX_DENSE_COLUMNS if len(paths) > _MAX_DENSE_COLUMNS else max(1, len(records))
        for start in range(0, len(records), step):
            part = records[start : start + step]
            own_paths = paths if len(part) == len(records) else self._list_paths(part)
            yield self._build_batch(part, own_paths, line_numbers[start : start + step])

    def _list_paths(self, records: list[Any]) -> list[Path]:
        try:
            return list(filter(None, dict.fromkeys(iter_leaf_paths(records))))
        except RecursionError:
            raise build_depth_error(self._context.label) from None

    def _add_paths(self, paths: list[Path], records: list[Any]) -> None:
        """Add ``paths`` to the schema, and the paths in ``records`` that the options name."""
        known_count = len(self._paths), len(self._located)
        names = {format_path(path): path for path in paths}
        if self._request.reads_all or len(self._paths) < _MAX_DENSE_COLUMNS:
            self._paths |= names
        if len(self._paths) > MAX_COLUMNS and self._request.reads_all:
            raise SourceError(
                f"{self._context.label} has more columns than the limit of {MAX_COLUMNS:,}. "
                "Choose some with --column."
            )
        folded = {name.casefold(): path for name, path in names.items()}
        for name in (name for name in self._request.names if name not in self._located):
            candidates = (locate_path(record, name) for record in records[:100])
            if (
                path := names.get(name)
                or folded.get(name.casefold())
                or next(filter(None, candidates), None)
            ):
                self._located[name] = self._paths[format_path(path)] = path
        if known_count != (len(self._paths), len(self._located)):
            new_names = list(self._paths)[len(self._schema.names) :]
            metadata = {name for name in new_names if re.fullmatch(_METADATA_PATH, name)}
            self._schema = replace(
                self._schema,
                names=tuple(self._paths),
                excluded=self._schema.excluded | metadata,
                aliases={name: format_path(path) for name, path in self._located.items()},
            )

    def _build_batch(self, records: list[Any], paths: list[Path], line_numbers: Any) -> RowBatch:
        """Extract the columns of ``records``. A label beside an array stands for each element."""
        self._add_paths(paths, records)
        requested = list(self._located.values())
        paths = paths if self._request.reads_all else paths[:_MAX_DENSE_COLUMNS]
        nested = {path: follow_path(records, path) for path in (*paths, *requested)}
        cells = {path: flatten_arrays(values) for path, values in nested.items()}
        pool = cells if self._request.reads_all or not requested else requested
        longest = max(pool, key=lambda path: len(cells[path]), default=None)
        row_count = len(cells[longest]) if longest else 0
        columns: dict[str, Column] = {}
        absent: dict[str, Bools] = {}
        types = {}
        for path, values in cells.items():
            name, first = (
                format_path(path),
                next((v for v in values if v is not ABSENT and v is not None), None),
            )
            is_label = type(first) in (str, bool) or FAILURE_COLUMN.fullmatch(name)
            is_aligned = path in requested and self._request.needs_alignment
            if longest and len(values) < row_count and (is_label or is_aligned):
                values = flatten_arrays(broadcast_value(nested[path], nested[longest]))
            if object in set(map(type, values)):
                absent[name] = np.array([value is ABSENT for value in values])
                values = [None if value is ABSENT else value for value in values]
            columns[name] = build_column(values)
            if first is not None and cells[path] is nested[path]:
                types[path] = type(first)
        self._types = self._types | types
        is_line_each = row_count == len(records)
        return RowBatch(
            self._schema, columns, row_count, line_numbers if is_line_each else None, absent
        )
