"""The layouts of delimited text that have two readings, each with the flags that settle it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from quantest.reading.columns import quote_text
from quantest.reading.context import FormatContext
from quantest.reading.formats.fields import NO_DELIMITER, SPACE
from quantest.reading.formats.line_kinds import (
    NUMBER,
    QUANTITY,
    WORD,
    classify_cell,
)
from quantest.reading.formats.match_hint import suggest_match
from quantest.reading.formats.table_search import Table
from quantest.reading.numbers import find_decimal_marks, is_failure_word, parse_number

_MIN_VALUES_AFTER_ZERO = 5  # With fewer, a first 0 is not plainly apart from the rest.
_MIN_LOG_WORDS = 3  # A line with so many words, and fewer numbers, is a log message.


def find_ambiguity(
    table: Table, tables: Sequence[Table], head: bytes, context: FormatContext, *, is_list: bool
) -> str | None:
    """Describe what is ambiguous about ``table``, one of the ``tables`` in ``head``, if any."""
    problem = _check_delimiter(table, tables, context)
    if problem or is_list:
        return problem
    if context.options.header is None:
        problem = _check_header(table, context)
    if context.request.reads_all and table.header is None:
        problem = problem or _check_embedded_numbers(table, head)
    return problem or _check_wrapped_records(table, tables)


def is_numbering(cells: Sequence[str]) -> bool:
    """Return whether ``cells`` are 0, 1, 2 and so on, as pandas heads unnamed columns."""
    return list(cells) == list(map(str, range(len(cells))))


def may_start_with_header(table: Table) -> bool:
    """Return whether the first row is a lone 0, and the rows so far do not show that it is data."""
    if table.header is not None or table.rows[0].cells != ["0"]:
        return False
    cells = [row.cells[0] for row in table.rows[1:]]
    values = [abs(parse_number(cell) or 0.0) for cell in cells]
    return all("." in cell for cell in cells) and (not values or 2 * min(values) > max(values))


def _check_delimiter(table: Table, tables: Sequence[Table], context: FormatContext) -> str | None:
    """Check for lines such as 1,5 or 1 234, which are one number or two."""
    options, has_header = context.options, table.header is not None and table.width > 1
    if options.delimiter or options.decimal == "," or has_header or context.request.key_names:
        return None
    if any(name not in ("1", "-1") for name in context.request.names) and table.width > 1:
        return None
    texts = [row.text.strip() for row in table.rows]
    if table.delimiter == NO_DELIMITER:
        # Rows without a comma rule out two columns, unless one damaged row explains either.
        with_comma = [text for text in texts if "," in text and classify_cell(text) == NUMBER]
        is_ambiguous = len(with_comma) == 1 and any("," in each.delimiter for each in tables)
        texts = with_comma
    else:
        is_grouping = table.delimiter == "," or (table.delimiter == SPACE and len(texts) > 1)
        is_ambiguous = is_grouping and all(
            (options.decimal or "") in marks and marks for marks in map(find_decimal_marks, texts)
        )
    if not is_ambiguous:
        return None
    one = "--decimal ," if re.fullmatch(r"[^.]*,\d+", texts[0]) else "--delimiter none"
    two = "--delimiter space" if table.delimiter == SPACE else "--delimiter ,"
    if one == "--decimal ," and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", texts[0]):
        one += " (or --delimiter none --decimal . if the comma groups thousands)"
    return (
        f"{quote_text(texts[0])} is one number or several. Use {one} for one, "
        f"and {two} for several."
    )


def _check_header(table: Table, context: FormatContext) -> str | None:
    """Check for a first line that may be a header or a row."""
    first, *others = table.rows
    if (header := table.header) is not None:
        is_short = len(header.cells) == table.width - 1 and first.cells[-1]
        if is_short and not header.text.startswith((" ", '"')):
            return (
                f"the header {quote_text(header.text)} is one name short. If each row starts with "
                "an index, use --header. Otherwise use --no-header, and a number for --column."
            )
        return None
    numbers = [cell for cell, kind in zip(first.cells, first.kinds, strict=True) if kind == NUMBER]
    has_fractions = all("." in cell for row in others for cell in row.cells)
    is_header_like = len(numbers) > 1 and is_numbering(first.cells) and has_fractions
    if len(numbers) > 1 and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers):
        is_header_like = all(int(b) - int(a) == 1 for a, b in pairwise(numbers))
    if len(others) >= _MIN_VALUES_AFTER_ZERO:
        is_header_like |= may_start_with_header(table)
    leading_count = _count_leading_labels(table)
    if leading_count > 1:
        skip_count = leading_count + (context.options.skip_lines or 0)
        return (
            f"the first {leading_count} rows, such as {quote_text(first.text)}, have words where "
            f"the others have numbers. If they are settings, skip them with --skip-lines, as in "
            f"--skip-lines {skip_count} if nothing precedes them. Otherwise use --no-header."
        )
    if others and (is_header_like or leading_count):
        return f"{quote_text(first.text)} is a header or a row. Use --header or --no-header."
    return None


def _count_leading_labels(table: Table) -> int:
    """Count the first rows that have a word in a column of numbers."""
    for index in range(table.width):
        match = re.fullmatch(f"({WORD}+){NUMBER}+", table.get_kinds(index))
        if match and not is_failure_word(table.rows[0].cells[index]):
            return len(match[1])
    return 0


def _check_embedded_numbers(table: Table, head: bytes) -> str | None:
    """Check for lines whose numbers are not all fields of their own, so that some would be lost."""
    first = table.rows[0]
    words = [cell for cell, kind in zip(first.cells, first.kinds, strict=True) if kind == WORD]
    is_vector = any(re.match(r" *\[([2-9]|\d\d+)\] .*\d \S*\d", row.text) for row in table.rows)
    if is_vector or any(
        re.fullmatch(r"(.*[:=] +|\W*[{(\[])[-\d.]+|[-\d.]+[]})]", w) for w in words
    ):
        return (
            f"{quote_text(first.text)} is no row of a table. To take every number use --flatten, "
            "or choose among them with --match or --column."
        )
    prose_count = sum(word[0].isalpha() for word in words)
    is_prose = prose_count >= _MIN_LOG_WORDS and prose_count > first.kinds.count(NUMBER)
    has_parts = QUANTITY * 2 in first.kinds and re.search(r"\d(h|m|min) \d+\S*[ms]\b", first.text)
    has_pairs = any(re.search(r"=\W?\d", word) for word in words)
    if table.delimiter == SPACE and (is_prose or has_parts or has_pairs):
        return (
            f"lines such as {quote_text(first.text)} are log messages. Choose a field with "
            f"--column, or a number with {suggest_match(head)}"
        )
    return None


def _check_wrapped_records(table: Table, tables: Sequence[Table]) -> str | None:
    """Check for records that continue on a second line, so that a field is not under its name."""
    for other in tables:
        if other.delimiter == table.delimiter and table.header and other.header:
            ends = {row.end for row in (*other.rows, *table.rows)} - {r.end for r in table.rows}
            if len(table.rows) > 2 and all(row.start in ends for row in table.rows[1:]):
                return (
                    "each record spans several lines, so its fields are not under their names. "
                    "Save one record on each line, or take a value with --match."
                )
    return None
