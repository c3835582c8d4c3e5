"""A sheet of an Excel or OpenDocument workbook, as tab-separated text for the table parser."""

import re
from collections.abc import Iterator
from datetime import timedelta
from itertools import batched
from typing import Any, BinaryIO

from quantest.errors import SourceError, UsageError
from quantest.reading.byte_stream import ByteStream
from quantest.reading.columns import (
    find_named_column,
    format_name_list,
    lookup,
    quote_text,
)
from quantest.reading.context import FormatContext
from quantest.reading.formats.sheet_size import MAX_EMPTY_CELLS, find_far_cell

_SEARCHED_ROW_COUNT = 1000  # For a number, which tells a sheet of data from a cover page
_ROWS_PER_CHUNK = 1 << 14


def convert_to_text(stream: ByteStream, context: FormatContext) -> Iterator[bytes]:
    """Yield the chosen sheet with a line for each row, so that line numbers are row numbers."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise UsageError(
            f"{stream.label} is a zip archive or an Office file. To read a workbook, install the "
            "excel extra: pip install 'quantest[excel]'."
        ) from None
    try:
        with stream.open_seekable() as file:
            file.seek(0)
            with calamine.CalamineWorkbook.from_filelike(file) as book:
                name = _choose_sheet(book, file, context)
                try:
                    sheet = book.get_sheet_by_name(name, load_merged_cells=True)
                except calamine.MergedCellsNotSupported:
                    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    except (calamine.CalamineError, OSError) as error:
        raise SourceError(
            f"{stream.label} is a zip archive or an Office file that cannot be read as a workbook: "
            f"{error!s:.200}. If it is an archive, unpack it first."
        ) from None
    rows = sheet.to_python()
    _fill_merged_cells(rows, sheet, repeats_numbers=bool(context.request.key_names))
    if sheet.width == 1:  # An empty cell among numbers would become a blank line.
        indices = [index for index, [cell] in enumerate(rows) if type(cell) in (int, float)]
        for row in rows[indices[0] : indices[-1]] if indices else ():
            row[0] = "NaN" if row[0] == "" else row[0]
    blank_lines = "\n" * (sheet.start or (0, 0))[0]
    mark = context.options.decimal or "."
    for part in batched(rows, _ROWS_PER_CHUNK, strict=False):
        lines = ("\t".join([_format_cell(cell, mark) for cell in row]) + "\n" for row in part)
        yield (blank_lines + "".join(lines)).encode(errors="replace")
        blank_lines = ""


def _choose_sheet(book: Any, file: BinaryIO, context: FormatContext) -> str:
    """Return the sheet that --sheet names, or else the only one that can be meant."""

    def check_size(name: str) -> str:
        if cell := find_far_cell(file, name):
            raise SourceError(
                f"The sheet {quote_text(name)} of {context.label} reaches to {cell}, and exceeds "
                f"the limit of {MAX_EMPTY_CELLS:,} empty cells. Delete the cells that lie far from "
                "the table, or copy it to a new sheet."
            )
        return name

    names: list[str] = book.sheet_names
    if (requested := context.options.sheet) is not None or len(names) == 1:
        if (name := lookup(requested or "1", names, {})) is None:
            raise UsageError(
                f"{context.label} has no sheet {requested!r}. It has {format_name_list(names)}."
            )
        return check_size(name)
    scores = {}
    for metadata in book.sheets_metadata:
        sheet = book.get_sheet_by_name(check_size(metadata.name), load_merged_cells=False)
        rows = sheet.to_python(nrows=_SEARCHED_ROW_COUNT) if sheet.height else []
        cells = [cell for row in rows for cell in row]
        texts = list({cell for cell in cells if type(cell) is str})
        scores[metadata.name] = (
            any(type(cell) in (int, float, timedelta) for cell in cells),
            str(metadata.visible).endswith(".Visible"),
            any(find_named_column(name, texts, {}) for name in context.request.value_names),
            any(re.fullmatch(r"\W*\d[\d.,]*\D{0,4}", text) for text in texts)
            and not any(type(cell) in (int, float) for cell in cells),
        )
    candidates = [name for name in names if scores[name] == max(scores.values())]
    if len(candidates) > 1 and any(scores[candidates[0]][::3]):
        raise SourceError(
            f"Several sheets of {context.label} hold numbers: {format_name_list(candidates)}. "
            "Choose one with --sheet."
        )
    return candidates[0]


def _fill_merged_cells(rows: list[list[Any]], sheet: Any, *, repeats_numbers: bool) -> None:
    """Repeat a cell that spans several rows in each, if it is text or ``repeats_numbers``."""
    top, left = sheet.start or (0, 0)
    for (first_row, column), (last_row, _) in sheet.merged_cell_ranges or ():
        spanned = rows[first_row - top : last_row - top + 1] if first_row >= top else []
        if spanned and 0 <= column - left < len(spanned[0]):
            cell = spanned[0][column - left]
            for row in spanned if repeats_numbers or isinstance(cell, str) else ():
                row[column - left] = cell


def _format_cell(cell: Any, mark: str) -> str:
    """Spell ``cell`` so that the parser reads its value, with the decimal ``mark``."""
    if isinstance(cell, timedelta):
        return _format_cell(cell.total_seconds(), mark) + "s"
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
    text = " ".join(str(cell).split())
    # In quotes, a label such as #12 starts no comment.
    return '"' + text.replace('"', '""') + '"' if '"' in text or re.match(r"#\S", text) else text
