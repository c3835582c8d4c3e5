"""Stateless parsers for a regular block of JSON Lines, which return None for any other block.

They give the columns that ``json.loads`` would, several times as fast.
"""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from quantest.core.arrays import Bools
from quantest.reading.formats.json_paths import Path
from quantest.reading.rows import Column, has_long_numbers
from quantest.reading.text_columns import (
    CodedColumn,
    TextColumn,
    find_bytes,
    get_validity,
    split_lines,
    view_array,
)

_STRING = r'"[^"\\\n]*"'
_SCALAR = r"(?:-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false|null)"
_MEMBER = rf"(?P<key>{_STRING}) *: *(?:(?P<value>{_STRING}|{_SCALAR})|\{{)|\}}"
_MAX_TEMPLATE_LENGTH = 2000  # A longer line would make too large a pattern.
_ARROW_TYPES = {float: "float64", int: "float64", str: "string", bool: "bool"}


class ParsedBlock(NamedTuple):
    """A function that loads the column at each path, and by path the rows that lack it."""

    row_count: int
    loaders: Mapping[Path, Callable[[], Column]]
    absent: Mapping[Path, Bools]


def parse_by_template(block: bytes) -> ParsedBlock | None:
    """Parse a block whose lines all have the keys and the spacing of its first.

    One regular expression proves that they do. Each value then lies at a known distance from
    one of its line's quotes.
    """
    from pyarrow import compute

    first = block[: block.find(b"\n", 0, _MAX_TEMPLATE_LENGTH) + 1]
    if not first.isascii() or b"\\" in block or not (spans := _find_spans(line := first.decode())):
        return None
    pattern, offset = "", 0
    for start, end in spans.values():
        pattern += re.escape(line[offset:start]) + (_STRING if line[start] == '"' else _SCALAR)
        offset = end
    pattern = rf"\A(?:{pattern}{re.escape(line[offset:-1])}\n)*\z"
    whole = TextColumn(block, np.array([0]), np.array([len(block)])).to_arrow()
    if not compute.match_substring_regex(whole, pattern)[0].as_py():
        return None
    # The last value of a line ends ahead of the next line's first quote.
    quotes = np.append(find_bytes(block, b'"'), len(block) + line.index('"'))
    quote_count = line.count('"')

    def build_loader(start: int, end: int) -> Callable[[], Column]:
        def load_column() -> Column:
            is_text = line[start] == '"'
            first, last = start + is_text, end - is_text
            index = line.count('"', 0, first)
            starts = quotes[index - 1 : -1 : quote_count] + (first - line.rindex('"', 0, first))
            ends = quotes[index::quote_count] - (2 * line)[last:].index('"')
            cells = TextColumn(block, starts, ends)
            return cells if is_text else _convert_scalars(cells)

        return load_column

    loaders = {path: build_loader(*span) for path, span in spans.items()}
    return ParsedBlock(quotes.size // quote_count, loaders, {})


def parse_by_schema(
    block: bytes, types: Mapping[Path, type], *, ignores_others: bool
) -> ParsedBlock | None:
    """Parse a block of objects with Arrow, if they have only scalars of these ``types``.

    With ``ignores_others``, they may have any other keys too.
    Arrow gives a null for an absent key too, so a block with a null among numbers is declined.
    """
    import pyarrow as pa
    from pyarrow import json as arrow_json

    lines = split_lines(block)
    is_object = (lines.data[lines.starts] == ord("{")) & (lines.data[lines.ends - 1] == ord("}"))
    null_keys = set(re.findall(rb'"([^"]*)" *: *null', block)) if b"null" in block else set()
    numeric = [path for path, kind in types.items() if kind in (int, float)]
    if not is_object.all() or any(str(s).encode() in null_keys for p in numeric for s in p):
        return None
    try:
        table = arrow_json.read_json(
            pa.BufferReader(block),
            arrow_json.ReadOptions(use_threads=False, block_size=len(block) + 1),
            arrow_json.ParseOptions(
                pa.schema(_build_type(types)),
                unexpected_field_behavior="ignore" if ignores_others else "error",
            ),
        )
    except pa.ArrowException, ValueError, KeyError:
        return None
    arrays = {path: _get_array(table, path) for path in types}
    numbers = {path: view_array(arrays[path], np.float64, np.nan) for path in numeric}
    if table.num_rows != lines.size or any(map(has_long_numbers, numbers.values())):
        return None

    def build_loader(path: Path) -> Callable[[], Column]:
        if path in numbers:
            return lambda: numbers[path]
        return lambda: CodedColumn.from_arrow(arrays[path].cast("string").cast("binary"))

    absent = {path: ~get_validity(array) for path, array in arrays.items() if array.null_count}
    return ParsedBlock(lines.size, {path: build_loader(path) for path in types}, absent)


def build_column(values: list[Any]) -> Column:
    """Make a column of decoded scalars. Booleans become their text, and so are no numbers."""
    types = set(map(type, values))
    if types == {str}:
        return CodedColumn.from_texts(values)
    if types & {bool, dict}:
        values = [json.dumps(each) if type(each) in (bool, dict) else each for each in values]
    elif types & {float, int} and types <= {float, int, type(None)}:
        with suppress(OverflowError):
            if not has_long_numbers(numbers := np.array(values, np.float64)):
                return numbers
    return np.array(values, object)


def _convert_scalars(cells: TextColumn) -> Column:
    numbers = cells.to_floats(".")
    if numbers is not None and not has_long_numbers(numbers):
        return numbers
    return build_column(json.loads(f"[{','.join(cells.tolist())}]"))


def _find_spans(line: str) -> dict[Path, tuple[int, int]]:
    """Locate each value of ``line``, if that is one object of scalars and further such objects."""
    try:
        json.loads(line)
    except ValueError, RecursionError:
        return {}
    spans: dict[Path, tuple[int, int]] = {}
    parents: list[str] = []
    for member in re.finditer(_MEMBER, line):
        if member["key"] is None:
            parents = parents[:-1]
        elif member["value"] is None:
            parents.append(member["key"][1:-1])
        else:
            spans[*parents, member["key"][1:-1]] = member.span("value")
    structure = re.sub(_STRING, "", line)
    is_flat = "[" not in structure and structure.count(":") == len(spans) + structure.count("{") - 1
    return spans if is_flat and line.startswith("{") else {}


def _build_type(types: Mapping[Path, type]) -> Any:
    """Build the nested Arrow type that has each of ``types`` at its path."""
    import pyarrow as pa

    children: dict[Any, dict[Path, type]] = {}
    for path, kind in types.items():
        if path:
            children.setdefault(path[0], {})[path[1:]] = kind
    if not children:
        return pa.type_for_alias(_ARROW_TYPES[types[()]])
    return pa.struct({key: _build_type(inner) for key, inner in children.items()})


def _get_array(table: Any, path: Path) -> Any:
    array = table[path[0]].combine_chunks()
    for key in path[1:]:
        array = array.flatten()[array.type.get_field_index(key)]
    return array
