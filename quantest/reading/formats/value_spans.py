"""Looks at the text around what a group of --match has captured, which may belong to the value."""

import re
from collections.abc import Sequence

import numpy as np

from quantest.reading.quantities import TIME_UNIT_PATTERN
from quantest.reading.text_columns import TextColumn, are_digits, build_byte_table

_CONTEXT_BYTES = 40
_UNIT = rf" ?(?:{TIME_UNIT_PATTERN}|m)"
_SMALLER_PART = rf"(?:,? ?\d[\d.]*{_UNIT})"
_SUFFIX = (
    rf"^(?P<suffix> ?(?:h|hrs?|hours?|m|mins?|minutes?){_SMALLER_PART}{{1,2}}|"
    rf"(?:\.\d+)?(?:(?:[eE][-+]?\d+)?{_UNIT}| ?[kKMGT]i?B|[eE][-+]?\d+))(?:$|/op|[^\w/=:])"
)
_LARGER_PARTS = (
    r"(?:^|[^\w.])(?P<prefix>(?:\d+[hm])+|"
    r"(?:\d+ ?(?:h|hrs?|hours?),? )?[0-5]?\d(?:m|min| ?mins| ?minutes?),? )$"
)
# What may join the digits of one number, and how a pattern would spell it
_SEPARATORS = {b",": ",", b".": r"\\\.|\[[^]]*\."}
_SEPARATORS_AFTER = _SEPARATORS | {b":": r"\)\[?:"}
_MAY_START_SUFFIX = build_byte_table(b".eEdhmnsukKMGT\xc2\xce")
_MAY_START_UNIT = build_byte_table(b"dhmnsukKMGT\xc2\xce")
_MAY_END_PART = build_byte_table(b"hmnse,")


def extend_to_unit(values: TextColumn, lines: TextColumn, keys: Sequence[TextColumn]) -> TextColumn:
    """Extend each number over an exponent, a unit, and the other parts of a duration like 1m30s.

    ``values`` has one cell for each of ``lines``. What one of ``keys`` has captured is left to it.
    """
    data, starts, ends = values.data, values.starts, values.ends.copy()
    if (starts < 0).all():
        return values
    following = data.take(ends)
    is_spaced = (following == ord(" ")) & _MAY_START_UNIT.take(data.take(ends + 1, mode="clip"))
    is_open = (_MAY_START_SUFFIX.take(following) | is_spaced) & are_digits(data.take(ends - 1))
    for key in keys:
        is_open &= (key.starts < ends) | (key.starts > ends + 1)
    if (is_open := is_open & (starts >= 0)).any():
        limits = np.minimum(ends + _CONTEXT_BYTES, lines.ends)
        [suffix] = TextColumn(values.block, ends, limits)[is_open].search(_SUFFIX)
        ends[is_open] = np.maximum(ends[is_open], suffix.ends)
    has_unit = (starts > 0) & ~are_digits(data.take(ends - 1))
    if has_unit.any():
        last = np.where(data.take(starts - 1) == ord(" "), starts - 2, starts - 1)
        if (may_continue := has_unit & _MAY_END_PART.take(data.take(last))).any():
            limits = np.maximum(starts - _CONTEXT_BYTES, lines.starts)
            [prefix] = TextColumn(values.block, limits, starts)[may_continue].search(_LARGER_PARTS)
            starts = starts.copy()
            starts[may_continue] = np.where(prefix.starts < 0, starts[may_continue], prefix.starts)
    return TextColumn(values.block, starts, ends)


def find_partial_number(
    values: TextColumn, lines: TextColumn, sources: Sequence[str]
) -> int | None:
    """Return the first line in which the value is a part of a number, as in 1,200, 9.5 or 0:10:30.

    A pattern among ``sources`` that spells such a separator is taken to know what it means.
    """
    data, is_partial = values.data, np.zeros(values.size, np.bool_)
    for offsets, spellings in ((values.ends, _SEPARATORS_AFTER), (values.starts - 1, _SEPARATORS)):
        unknown = [mark for mark, own in spellings.items() if not re.search(own, " ".join(sources))]
        is_joined = build_byte_table(b"".join(unknown)).take(data.take(offsets, mode="clip"))
        for step in (-1, 1) if is_joined.any() else ():
            is_joined &= are_digits(data.take(offsets + step, mode="clip"))
        is_partial |= is_joined
    is_partial &= values.starts >= lines.starts
    return int(is_partial.argmax()) if is_partial.any() else None
