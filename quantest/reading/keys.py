"""The keys of --where and --by: how one is spelled, and when it equals a given text."""

from contextlib import suppress

import numpy as np

from quantest.core.arrays import Bools
from quantest.reading.columns import normalize_name
from quantest.reading.numbers import parse_number
from quantest.reading.rows import MAX_EXACT_INTEGER, Column
from quantest.reading.text_columns import CodedColumn, TextColumn

_NULL_KEY = "nan"  # The name of a group whose key is None or NaN
_NULL_SPELLINGS = ("", _NULL_KEY, "None")
BOOLEAN_SPELLINGS = {"true": 1.0, "false": 0.0}


def is_null(cell: object) -> bool:
    """Return whether a Python object stands for a missing value, as None and pandas' NA do."""
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def format_key(key: object) -> str:
    """Spell ``key``. 1 and 1.0 are spelled alike, and so is every way of being missing."""
    if isinstance(key, float | np.floating):
        is_whole = abs(float(key)) < MAX_EXACT_INTEGER and float(key).is_integer()
        return str(int(key) if is_whole else key)
    if isinstance(key, bytes):
        text = key.decode(errors="surrogateescape")
        return text if text.isprintable() else f"0x{key.hex()}"
    if isinstance(key, BaseException):  # Its message may be empty.
        return repr(key)
    return _NULL_KEY if is_null(key) else str(key)


def encode_keys(column: Column) -> CodedColumn:
    """Spell every cell of ``column`` as a key."""
    if isinstance(column, CodedColumn):
        return column
    if isinstance(column, TextColumn):
        return column.to_coded()
    if column.dtype.kind == "O":
        cells = [cell if type(cell) is str else format_key(cell) for cell in column.tolist()]
        return CodedColumn.from_texts(cells)
    distinct, codes = np.unique(column, return_inverse=True)
    keys = distinct if column.dtype.kind in "fM" else distinct.tolist()
    return CodedColumn(codes, list(map(format_key, keys)))


def match_keys(column: Column, text: str) -> Bools:
    """Return which cells of ``column`` equal ``text``: as text, as numbers or as truth values."""
    text = normalize_name(text)
    number = _parse_key(text)
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return np.asarray(column != column if text in _NULL_SPELLINGS else column == number)

    def is_equal(key: str) -> bool:
        key = normalize_name(key)
        if key == text or (key in _NULL_SPELLINGS and text in _NULL_SPELLINGS):
            return True
        return number is not None and _parse_key(key) == number

    return encode_keys(column).test_cells(is_equal)


def _parse_key(text: str) -> float | None:
    """Return the number in ``text``. An integer stays one, since long ones are equal as floats."""
    with suppress(ValueError):
        return int(text) if "_" not in text else None
    return BOOLEAN_SPELLINGS.get(text.lower(), parse_number(text))
