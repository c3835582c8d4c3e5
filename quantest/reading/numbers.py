"""The grammar of numbers, as people and programs spell them."""

import math
import re
from functools import cache

_MISSING_SPELLINGS = frozenset(
    (
        *("", "na", "n/a", "n.a.", "<na>", "nat", "null", "none", "nil", "missing", "undefined"),
        *("\\n", "-", "--", "—", ".", "?"),
        *("#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    )
)
_FAILURE_WORD = (
    r"(?i)timed?[-_ ]?out|err(or)?|fail(ed|ure)?|skip(ped)?|crash(ed)?|abort(ed)?|killed|oom|dnf"
    r"|diverged|\*{3,}"
)
_NAN = re.compile(r"[-+]?([qs]?nan[qs]?(\(\w*\))?|1[.,]#(ind|[qs]nan)0*)")
_INFINITY = re.compile(r"[-+]?(inf|infinity|∞|\.inf|1[.,]#inf0*)")
_LOOK_ALIKES = str.maketrans("−–－＋．，\xa0\u202f\u2009’", "---+.,   '", "\u200b\u200e\u200f")
_GROUP_SEPARATORS = str.maketrans("", "", "., '_")


@cache
def _compile_grammar(mark: str) -> re.Pattern[str]:
    """Compile the pattern of a number with the decimal ``mark``. The other mark groups digits."""
    other_mark = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other_mark} '_])(?:\d{{3}}(?P=gap))*\d{{3}}"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}(?=\.)" if mark == "." else ""
    # Fortran writes D for E, and drops the letter when the exponent has three digits.
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>\d*+|{grouped}{indian})"
        rf"(?:[{mark}](?P<fraction>\d*+))?"
        r"(?:(?:e|(?(fraction)(?:[dq]|(?=[-+]\d{3}$))|[dq](?=[-+])))(?P<exponent>[-+]?\d++))?"
    )


def normalize_cell(cell: str) -> str:
    """Strip ``cell``, put it in lower case, and turn look-alike signs and spaces into ASCII."""
    return (cell if cell.isascii() else cell.translate(_LOOK_ALIKES)).strip().lower()


def is_missing(cell: str) -> bool:
    """Return whether ``cell`` is a spelling of a missing value or of NaN."""
    text = normalize_cell(cell)
    return text in _MISSING_SPELLINGS or _NAN.fullmatch(text) is not None


def is_failure_word(cell: str) -> bool:
    """Return whether ``cell`` is what programs print in place of a value, such as timeout."""
    return re.fullmatch(_FAILURE_WORD, cell) is not None


def parse_number(cell: str, mark: str = ".") -> float | None:
    """Parse ``cell`` with the decimal ``mark``. A missing value gives NaN, and other text None."""
    text = normalize_cell(cell)
    if match := _compile_grammar(mark).fullmatch(text):
        sign, whole, fraction, exponent = match.group("sign", "whole", "fraction", "exponent")
        return float(f"{sign}0{whole.translate(_GROUP_SEPARATORS)}.{fraction or 0}e{exponent or 0}")
    if _INFINITY.fullmatch(text):
        return -math.inf if text[0] == "-" else math.inf
    return math.nan if is_missing(text) else None


def find_decimal_marks(cell: str) -> str:
    """Return the decimal marks with which ``cell`` is a number: '', '.', ',' or '.,'."""
    return "".join(mark for mark in ".," if parse_number(cell, mark) is not None)


def is_rounded(cell: str) -> bool:
    """Return whether a float loses digits of the integer in ``cell``, or overflows on it."""
    digits = normalize_cell(cell).lstrip("+-")
    value = parse_number(digits) or 0.0
    if math.isinf(value):
        return not _INFINITY.fullmatch(digits)
    return digits.isdecimal() and int(digits.lstrip("0") or 0) != value
