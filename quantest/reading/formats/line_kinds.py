"""Tells what a cell or a line of text is, for finding a table and the text around it."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from quantest.reading.formats.fields import SPACE, split_record
from quantest.reading.numbers import find_decimal_marks, is_missing
from quantest.reading.quantities import find_quantity_marks, parse_timestamp
from quantest.reading.rows import SkippedLines, SkipReason

# The kind of a cell is one letter, so that the kinds of a line form a string.
NUMBER, QUANTITY, MISSING, WORD = "n", "q", "m", "w"
MAX_TEXT_LINES = 1000  # Ahead of a table, between two of its rows, or after it

_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
_OTHER_VALUE = r"(?i)[<>~]?[-+]?[\d.,]*\d[^\W\d]{1,7}|\d+:\d\d|true|false"
_ERROR_MESSAGE = (
    r"^\W*(?i:error)\b|ERROR|FAIL|\w(Error|Exception)\b|\bSIG[A-Z]{3,4}\b"
    r"|(?i:\berror: [^\d\s.-]|\b(fatal|panic(ked)?|traceback|abort(ed|ing)|killed|interrupted"
    r"|terminate(d| called)|crashed|failed|refused|exception|timed out|timeout$|core dumped"
    r"|segmentation fault|out of memory)\b)"
)
# Such as 0 errors, Error estimate: 0.02 and terminated normally
_SUCCESS_MESSAGE = (
    r"(?i)\b(0|no|without) (errors?|fail)|\b(errors?|fail\w*)\W+0(\.0+)?(?![\w.])"
    r"|^\W*error( \w+)?\W+\d*\.\d\S*$|terminated (normally|successfully)"
)
_TOTAL_LABEL = (
    r"(?i)((grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|variance"
    r"|overall|aggregated?|sd|std|st(d|andard)?\.? ?dev(iation)?)\.?( ?\(.*\))?:?"
)


@lru_cache(maxsize=4096)
def classify_cell(cell: str) -> str:
    """Return the kind of ``cell``. ``QUANTITY`` covers each value that is no bare number."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return NUMBER
    if is_missing(cell):
        return MISSING
    if find_decimal_marks(cell):
        return NUMBER
    if re.fullmatch(_OTHER_VALUE, cell) or parse_timestamp(cell) is not None:
        return QUANTITY
    return QUANTITY if not cell[:4].isalpha() and find_quantity_marks(cell) else WORD


def classify_cells(cells: Sequence[str]) -> str:
    return "".join(map(classify_cell, cells))


def is_blank(line: str) -> bool:
    """Return whether ``line`` has only delimiters and spaces, or is a rule such as ---+---."""
    return re.fullmatch(r"[\s,;|\"]*|(?=.*(---|===))[-=+|:\s]*", line) is not None


def is_comment(line: str) -> bool:
    """Return whether ``line`` starts with a # that is no part of a spreadsheet's error code."""
    return line.lstrip().startswith("#") and not is_missing(re.split(r"[\s,;|]", line.strip())[0])


def has_total_label(cells: Sequence[str]) -> bool:
    """Return whether the first cell that is not empty is a label such as Total or Average."""
    return re.fullmatch(_TOTAL_LABEL, next(filter(None, cells[:3]), "")) is not None


def is_row_like(line: str, delimiter: str) -> bool:
    """Return whether ``line`` starts with a number, and most of its fields are numbers."""
    kinds = classify_cells(split_record(line, delimiter))
    return kinds.startswith(NUMBER) and 2 * kinds.count(NUMBER) > len(kinds)


def classify_text_line(line_number: int, line: str, delimiter: str = SPACE) -> SkippedLines:
    """Account for a line after some data: as an error message, an unread row or mere text."""
    start = line[:1000].strip()
    if re.search(_ERROR_MESSAGE, start) and not re.search(_SUCCESS_MESSAGE, start):
        return SkippedLines(SkipReason.ERROR_LINE, 1, line_number, line)
    reason = SkipReason.UNREAD_TABLE if is_row_like(line, delimiter) else SkipReason.TEXT
    return SkippedLines(reason, 1, line_number, line)


def iter_preamble(text: bytes, first_line_number: int) -> Iterator[SkippedLines]:
    """Count the lines of ``text`` that are neither blank nor comments, if it has any."""
    lines = enumerate(text.decode(errors="replace").split("\n"), first_line_number)
    numbered = [
        (number, line)
        for number, line in lines
        if not (is_blank(line) or is_comment(line) or line.strip('"').startswith("sep="))
    ]
    if numbered:
        yield SkippedLines(SkipReason.PREAMBLE, len(numbered), *numbered[0])
