"""Detects the dialect of delimited text from its first lines, once, by a pure function.

Where two readings would give different numbers, it raises and names the flag that settles it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from quantest.core.batch import LONE_COLUMN
from quantest.core.units import duration_unit
from quantest.errors import SourceError
from quantest.reading.columns import is_positional, normalize_name, quote_text
from quantest.reading.context import FormatContext
from quantest.reading.formats import ambiguities
from quantest.reading.formats.fields import NO_DELIMITER, split_record
from quantest.reading.formats.line_kinds import (
    MAX_TEXT_LINES,
    MISSING,
    NUMBER,
    QUANTITY,
    WORD,
    classify_cells,
    has_total_label,
    is_blank,
    is_comment,
)
from quantest.reading.formats.match_hint import suggest_match
from quantest.reading.formats.table_search import DELIMITERS, Line, Table, choose_table, find_tables
from quantest.reading.numbers import is_failure_word, is_missing
from quantest.reading.quantities import find_quantity_marks, is_mark_ambiguous
from quantest.reading.rows import MAX_COLUMNS, Schema
from quantest.reading.text_stream import MAX_HEAD_BYTES

_MAX_ROW_LENGTH = 32  # A command that prints more numbers on its one line prints a list.
_MIN_UNREAD_ROWS = 5  # Fewer rows ahead of a longer table are settings.
_RECORD = re.compile(rb'(?:(?<![^\n,;\t|])"(?:[^"]|"")*+"|[^\n])*+\n')
_LINE = re.compile(rb".*\n")
# What Python, NumPy and R print around the numbers of a list
_BRACKETS = r"\b(?:np\.\w+|array|tensor|c)\(|,? dtype=[\w.]+|[][(){}]"
_LABEL = r" *(?:[^\W\d][\w ]*[:=]|\[\d+\](?= ))"


@dataclass(frozen=True)
class Dialect:
    """How to split the text into rows.

    Attributes
    ----------
    header
        The cells of the header line, if there is one.
    preamble_end, data_start
        The byte offsets in the head of the end of the text ahead of the table, and of its rows.
    width
        The number of fields in a row, or None if that may vary.
    value_indices
        The fields that hold values, with the one that does so most often first.
    noise_pattern
        A regular expression for text to delete before a line is split, such as brackets.
    is_list
        Every field of every line is a value of one column.
    has_total_labels, has_empty_labels
        An ordinary row starts with a label such as Total, or with an empty cell.
    unread_lines
        Rows ahead of the table that may belong to it.
    """

    delimiter: str
    schema: Schema
    header: Sequence[str]
    preamble_end: int
    data_start: int
    width: int | None
    value_indices: tuple[int, ...]
    noise_pattern: str = ""
    is_list: bool = False
    has_total_labels: bool = False
    has_empty_labels: bool = False
    unread_lines: Sequence[Line] = ()


def detect_dialect(
    head: bytes, context: FormatContext, previous: Dialect | None = None, *, is_complete: bool
) -> Dialect | None:
    """Return the dialect of the text that starts with ``head``, or None if that shows no table.

    Unless ``is_complete`` says that no more text will come, None also asks for more lines.
    ``previous`` is the dialect of an earlier invocation of the same command.
    """
    options, request = context.options, context.request
    if not head.endswith(b"\n"):  # A part of one very long line
        head, is_complete = re.sub(rb"[^\s,;]*\Z", b"\n", head[: 1 << 16], count=1), True
    names = {normalize_name(name).casefold() for name in request.names if not _is_index(name)}
    noise_pattern = _find_noise_pattern(head, context)
    lines = _iter_lines(head, names, noise_pattern)
    tables = find_tables(lines, _list_delimiters(head, context, previous), names)
    if not tables:
        return None
    table = choose_table(tables, names, prefer_long=context.is_whole_input)
    has_header = options.header
    if has_header is None and not any(row.has_name(names) for row in table.rows[1:]):
        has_header = table.rows[0].has_name(names) or None
    table = _apply_header_option(table, head, has_header)
    is_final = is_complete or any(each.is_sampled for each in tables)
    has_names = table.has_name(names)
    if not (is_final or has_names or (not names and len(table.rows) >= table.min_row_count)):
        return None
    is_list = _is_list(table, head, context, noise_pattern, is_complete=is_complete)
    if problem := ambiguities.find_ambiguity(table, tables, head, context, is_list=is_list):
        if is_final and not (previous and previous.width == table.width):
            raise SourceError(f"{context.label}: {problem}")
        if not is_final:
            return None
    if not is_final and ambiguities.may_start_with_header(table) and options.header is None:
        return None
    if is_list:
        return _build_list_dialect(table, tables, noise_pattern)
    dialect = _build_table_dialect(table, tables, head, context, noise_pattern)
    if previous and not dialect.header and dialect.width == previous.width:
        return replace(dialect, schema=previous.schema)
    return dialect


def explain_missing_table(head: bytes, label: str) -> SourceError:
    """Return the error for text in which ``detect_dialect`` found no table."""
    every_line = head[: 1 << 18].decode(errors="replace").splitlines()
    lines = [line for line in every_line if not (is_blank(line) or is_comment(line))]
    problem = f"{label} has no values"
    if is_over_head_limit(head):
        problem += f" within the limit of {MAX_TEXT_LINES:,} lines of text or 16 MiB"
    if not lines:
        return SourceError(f"{problem}. Lines that start with # are comments.")
    return SourceError(
        f"{problem}: its lines are like {quote_text(lines[len(lines) // 2])}. "
        f"To take a number from each, use {suggest_match(head)}"
    )


def is_over_head_limit(head: bytes) -> bool:
    """Return whether ``head`` has more text than may come ahead of a table."""
    text_lines = re.finditer(rb"(?m)^[ \t]*[^#\s]", head)
    return len(head) > MAX_HEAD_BYTES or sum(1 for _ in text_lines) > 2 * MAX_TEXT_LINES


def _is_index(name: str) -> bool:
    """Return whether ``name`` is more likely a column's number or a constant than a header cell."""
    return is_positional(name) and not re.fullmatch(r"(19|20)\d\d|0\.\d+", name)


def _list_delimiters(head: bytes, context: FormatContext, previous: Dialect | None) -> list[str]:
    """List the delimiters to try."""
    declared = re.match(rb'"?sep=([,;|\t])', head)  # Excel's convention
    if delimiter := context.options.delimiter or (declared and declared[1].decode()):
        return [delimiter]
    sample = head[: 1 << 16].replace(b"\t", b"\t ") + b"\n"
    decimal = context.options.decimal or (previous and previous.schema.decimal)
    has_decimal_commas = decimal == "," and b'"' not in sample
    return [d for d in DELIMITERS if d.encode() in sample and not (d == "," and has_decimal_commas)]


def _find_noise_pattern(head: bytes, context: FormatContext) -> str:
    """Return the pattern of the brackets and the label to delete from printed lists."""
    first = re.search(r"(?m)^[^#\n]*\d.*", head[: 1 << 16].decode(errors="replace"))
    line, patterns = first[0] if first else "", []
    if context.options.flatten and not context.request.names and (label := re.match(_LABEL, line)):
        line = line[label.end() :]
        patterns.append(r"^ *\[\d+\] " if "[" in label[0] else f"^{re.escape(label[0])}")
    if re.match(r" *[\w.]*[(\[{]", line) and not re.match(r" *(\([^, ]*\)|\[\d+\] )", line):
        items = re.split(r"[\s,]+", re.sub(rf"{_BRACKETS}|'[^']*'|\"[^\"]*\"", "", line).strip())
        if WORD not in classify_cells([item for item in items[:100] if item != "..."]):
            patterns.append(_BRACKETS)
    return f"(?m){'|'.join(patterns)}" if patterns else ""


def _iter_lines(head: bytes, names: set[str], noise_pattern: str) -> Iterator[Line]:
    """Yield the records of ``head``, starting near the first line that has one of ``names``."""
    start = 0
    if names:
        alternatives = "|".join(map(re.escape, names))
        cell = rf'(?i)(?<![^\s,;|"#])(?:{alternatives})(?![^\s,;|"])'.encode()
        if (match := re.search(cell, head)) and head.count(b"\n", 0, match.start()) > 50:
            start = head.rfind(b"\n", 0, match.start()) + 1
    for match in (_RECORD if b'"' in head else _LINE).finditer(head, start):
        text = match[0][:-1].decode(errors="replace")
        yield Line(*match.span(), re.sub(noise_pattern, "", text) if noise_pattern else text)


def _apply_header_option(table: Table, head: bytes, has_header: bool | None) -> Table:
    """Make the first row the header, or the header a row, as --header or its own cells say."""
    first, *others = table.rows
    if has_header is False and table.header is not None and not is_comment(table.header.text):
        return Table(table.delimiter, None, table.rows)
    if has_header is None and others and table.width > 1:
        is_pandas = not first.cells[0] and ambiguities.is_numbering(first.cells[1:])
        has_labels = NUMBER not in first.kinds and set(others[0].kinds[1:]) == {NUMBER}
        is_failed = all(is_missing(cell) or is_failure_word(cell) for cell in first.cells[1:])
        has_header = is_pandas or (has_labels and WORD in first.kinds and not is_failed)
    if has_header and table.header is None:
        return Table(table.delimiter, first, others or [first._replace(start=len(head))])
    return table


def _is_list(
    table: Table, head: bytes, context: FormatContext, noise_pattern: str, *, is_complete: bool
) -> bool:
    """Return whether all the fields are values of one column."""
    first = table.rows[0]
    if context.request.names or (table.header is not None and table.width > 1):
        return False
    if context.options.flatten:
        has_labels = (
            any(not re.search(r"\d", cell) for cell in first.cells[:1]) and len(table.rows) > 1
        )
        return WORD not in first.kinds or not has_labels
    original = head[first.start : first.end]
    if noise_pattern and original.count(b"[") + original.count(b"(") > len(
        re.findall(rb"[\])]", original)
    ):
        return not re.search(rb"\[\[", original)  # One list that continues on the next line
    is_only_line = is_complete and len(table.rows) == 1 and WORD not in first.kinds
    is_long = context.is_whole_input or table.width > _MAX_ROW_LENGTH or b"[" in original
    has_more_numbers = re.search(rb"(?m)^\W*\d", head[first.end : first.end + 4096])
    return is_only_line and is_long and table.width > 1 and not has_more_numbers


def _build_list_dialect(table: Table, tables: Sequence[Table], noise_pattern: str) -> Dialect:
    """Describe text whose lines list values, and start with the first line of numbers."""
    start = min(
        each.rows[0].start for each in tables if each is table or WORD not in each.rows[0].kinds
    )
    delimiters = (each.delimiter for each in (table, *tables) if each.delimiter != NO_DELIMITER)
    delimiter = next(delimiters, ",")
    decimal = "." if delimiter == "," else _find_decimal_mark(table)
    schema = Schema((LONE_COLUMN,), frozenset([LONE_COLUMN]), is_untyped=True, decimal=decimal)
    return Dialect(delimiter, schema, (), start, start, None, (0,), noise_pattern, is_list=True)


def _build_table_dialect(
    table: Table, tables: Sequence[Table], head: bytes, context: FormatContext, noise_pattern: str
) -> Dialect:
    """Describe a table: name its columns, and find those that hold values."""
    header, first, request = table.header, table.rows[0], context.request
    header_cells = list(header.cells) if header else []
    width = max(
        max((index + 1 for index, cell in enumerate(cells) if cell), default=1)
        for cells in (header_cells, *(row.cells for row in table.rows))
    )
    if width > MAX_COLUMNS:
        raise SourceError(
            f"{context.label} has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "If they are all values of one quantity, use --flatten."
        )
    if len(header_cells) == width - 1 > 0:
        header_cells.insert(0, "")
    kinds = [table.get_kinds(index) for index in range(min(width, table.width))]
    value_indices = _find_value_indices(kinds)
    names = build_column_names(header_cells, width)
    is_log = not header and not request.reads_all
    counts_from_end = is_log and all(re.fullmatch(r"-\d+", name) for name in request.names[:1])
    if is_ragged := is_log and (request.is_filtered or counts_from_end):
        value_indices = [] if request.is_filtered else [int(request.names[0])]
        indices = [name for name in request.names if re.fullmatch(r"-?[1-9]\d{0,3}", name)]
        names = tuple(dict.fromkeys([*map(str, range(1, width + 1)), *indices]))
    decimal = _find_decimal_mark(table)
    schema = Schema(
        names,
        numeric=frozenset(n for n, own in zip(names, kinds, strict=False) if set(own) == {NUMBER}),
        excluded=frozenset(names[:1] if header and width > 1 and not header_cells[0] else ()),
        aliases={"1": LONE_COLUMN} if names == (LONE_COLUMN,) else {},
        is_untyped=True,
        has_header=header is not None,
        decimal=decimal,
        point_may_group=table.delimiter == ";" or (not decimal and _has_grouped_thousands(table)),
    )
    earlier_rows = _list_earlier_rows(table, tables, includes_settings=is_ragged)
    data_start = min(row.start for row in (first, *earlier_rows)) if is_ragged else first.start
    while data_start and head[(start := head.rfind(b"\n", 0, data_start - 1) + 1)] == ord("#"):
        data_start = start  # The comment may be a row.
    is_unread = len(earlier_rows) >= _MIN_UNREAD_ROWS and not is_ragged
    ordinary = table.rows[: max(1, len(table.rows) - _count_trailing_totals(table))]
    return Dialect(
        table.delimiter,
        schema,
        header.cells if header else (),
        header.start if header else data_start,
        header.end if header else data_start,
        None if is_ragged else width,
        tuple(value_indices),
        noise_pattern,
        has_total_labels=any(has_total_label(row.cells) for row in ordinary),
        has_empty_labels=any(not row.cells[0] for row in ordinary),
        unread_lines=earlier_rows if is_unread else (),
    )


def _find_value_indices(kinds: Sequence[str]) -> list[int]:
    """List the columns whose ``kinds`` are mostly values, those with the most numbers first."""
    indices = [
        index
        for index, own in enumerate(kinds)
        if 2 * own.count(WORD) < len(own) and set(own) != {MISSING}
    ]
    return sorted(indices, key=lambda index: -kinds[index].count(NUMBER)) or [0]


def _list_earlier_rows(
    table: Table, tables: Sequence[Table], *, includes_settings: bool
) -> list[Line]:
    """List the rows ahead of ``table`` that may have some of its columns."""
    return [
        row
        for other in tables
        if other.delimiter == table.delimiter and _may_share_columns(other, table)
        for row in other.rows
        if row.start < table.rows[0].start and (includes_settings or not other.may_be_settings)
    ]


def _may_share_columns(one: Table, other: Table) -> bool:
    if one.header is None or other.header is None:
        return one.header is other.header
    return not set(one.header.cells).isdisjoint(filter(None, other.header.cells))


def build_column_names(header: Sequence[str], width: int) -> tuple[str, ...]:
    """Name ``width`` columns by ``header``, or by number. A repeated name gets a count: a (2)."""
    if width == 1 and not header:
        return (LONE_COLUMN,)
    counts: Counter[str] = Counter()
    names = []
    for index in range(width):
        name = normalize_name(header[index]) if index < len(header) else ""
        name = " ".join(name.split()) or str(index + 1)
        counts[name] += 1
        names.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return tuple(names)


def is_unit_row(line: str, delimiter: str) -> bool:
    """Return whether ``line``, just under a header, gives units such as ms or [kg]."""
    cells = split_record(line, delimiter)
    is_unit = [duration_unit(cell) or re.fullmatch(r"[(\[].*|%|[kMG]?B", cell) for cell in cells]
    return any(is_unit) and NUMBER not in classify_cells(cells)


def _count_trailing_totals(table: Table) -> int:
    """Count the last rows that have a label such as Total, or none."""
    is_ordinary = [row.cells[0] and not has_total_label(row.cells) for row in reversed(table.rows)]
    return next((count for count, flag in enumerate(is_ordinary) if flag), len(table.rows))


def _iter_value_cells(table: Table) -> Iterator[str]:
    for row in table.rows:
        pairs = zip(row.cells[:50], row.kinds, strict=False)
        yield from (cell for cell, kind in pairs if kind in (NUMBER, QUANTITY))


def _find_decimal_mark(table: Table) -> str | None:
    """Return the decimal mark that most cells show, if any does."""
    cells = [cell for cell in _iter_value_cells(table) if "." in cell or "," in cell]
    marks = [marks for marks in map(find_quantity_marks, cells[:500]) if len(marks) == 1]
    default = "." if table.delimiter == NO_DELIMITER and not cells else None
    return max(".,", key=marks.count) if marks else default


def _has_grouped_thousands(table: Table) -> bool:
    """Return whether a column has both 575 and 2.170, as no format for fractions would print."""
    for index in range(min(table.width, 50)):
        cells = [row.cells[index] for row in table.rows]
        has_integer = any(re.fullmatch(r"[1-9]\d{0,2}", cell) for cell in cells)
        if has_integer and any(cell.endswith("0") and is_mark_ambiguous(cell) for cell in cells):
            return True
    return False
