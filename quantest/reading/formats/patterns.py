"""Parses a log with the regular expressions of --match. Each line that one matches is a row."""

import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from quantest.core.arrays import Bools
from quantest.core.batch import LONE_COLUMN
from quantest.errors import SourceError, UsageError
from quantest.reading.columns import quote_text
from quantest.reading.context import FormatContext
from quantest.reading.formats.line_kinds import MAX_TEXT_LINES, classify_text_line, is_blank
from quantest.reading.formats.match_hint import suggest_match
from quantest.reading.formats.value_spans import extend_to_unit, find_partial_number
from quantest.reading.quantities import TIME_UNIT_PATTERN
from quantest.reading.rows import FormatItems, Roles, RowBatch, Schema, SkippedLines, SkipReason
from quantest.reading.text_columns import TextColumn, split_lines
from quantest.reading.text_stream import TextStream

# An escape, a character class, the opening of a group, a repeat, or any other character
_TOKEN = r"(?s)\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\((?:\?P<\w+>|\?<?.)?|\{\d*,?\d*\}|."
_IS_LITERAL = r"\\[^A-Za-z0-9]|[^\\\[(){*+?.^$|]"


@dataclass(frozen=True)
class _Pattern:
    """One --match.

    Attributes
    ----------
    names
        The column of each group. ``value_group`` indexes the one that holds the value.
    re2_source
        The same pattern for RE2, unless RE2 might read it differently.
    marker
        A pattern for the lines that should have had a value.
    """

    compiled: re.Pattern[str]
    names: Sequence[str]
    value_group: int
    re2_source: str | None
    marker: str | None


def compile_patterns(context: FormatContext) -> list[_Pattern]:
    """Compile each --match, and name its groups. Unnamed groups are numbered through them all."""
    patterns, group_count = [], 0
    for source in context.options.match:
        try:
            source = (
                source
                if re.compile(source).groups
                else re.sub(r"^(\(\?\w+\))?(.*)", r"\1(\2)", source)
            )
            compiled = re.compile(source)
        except (re.error, OverflowError, RecursionError) as error:
            raise UsageError(f"--match {source!r} is no regular expression: {error}.") from None
        given = {number - 1: name for name, number in compiled.groupindex.items()}
        numbers = [str(group_count + index + 1) for index in range(compiled.groups)]
        names = [given.get(index, number) for index, number in enumerate(numbers)]
        request = context.request
        is_key = [
            not {*pair}.isdisjoint(request.key_names) for pair in zip(names, numbers, strict=True)
        ]
        is_value = [
            not {*pair}.isdisjoint(request.value_names) for pair in zip(names, numbers, strict=True)
        ]
        value_group = (
            is_value.index(True)
            if any(is_value)
            else min(range(len(names)), key=is_key.__getitem__)
        )
        if len(context.options.match) == 1 and request.reads_all and value_group not in given:
            names[value_group] = LONE_COLUMN
        tokens = re.findall(_TOKEN, source)
        marker = _build_marker(tokens, value_group)
        patterns.append(_Pattern(compiled, names, value_group, _translate_to_re2(tokens), marker))
        group_count += compiled.groups
    every_name = [name for pattern in patterns for name in pattern.names]
    if len(set(every_name)) < len(every_name):
        raise UsageError(
            f"Two groups of --match have one name: {', '.join(every_name)}. Rename one."
        )
    return patterns


def _is_capture(token: str) -> bool:
    return token == "(" or token.startswith("(?P<")


def _translate_to_re2(tokens: Sequence[str]) -> str | None:
    """Name every group, as Arrow requires. Return None for syntax that RE2 reads otherwise."""
    source = "".join(
        f"(?P<g{i}>" if _is_capture(token) else token for i, token in enumerate(tokens)
    )
    return source if source.isascii() and not re.search(r"\{,|\[:|\\[QCp0-9]", source) else None


def _build_marker(tokens: Sequence[str], value_group: int) -> str | None:
    """Return a pattern for the literal words ahead of the value, or else for a unit after it."""
    value_start = [index for index, token in enumerate(tokens) if _is_capture(token)][value_group]
    literals, depth = [""], 0
    for index, token in enumerate(tokens):
        depth += token.startswith("(") - (token == ")")
        if token == "|" and not depth:
            return None
        is_optional = "".join(tokens[index + 1 : index + 2]).startswith(("?", "*", "{"))
        if (
            index < value_start
            and not depth
            and not is_optional
            and re.fullmatch(_IS_LITERAL, token)
        ):
            literals[-1] += token[-1]
        else:
            literals.append("")
    words = [text for text in literals if re.search(r"[^\W\d]([^\W\d]|[=:])", text)]
    if words:
        anchor = "^" if tokens[0] == "^" and words[0] == literals[1] else ""
        return f"(?{'i' * (tokens[0] == '(?i')}:{anchor}{'.*'.join(map(re.escape, words))})"
    has_time_unit = re.search(
        rf"\)(\\s| )?[?*+]?({TIME_UNIT_PATTERN})\b", "".join(tokens[value_start:])
    )
    return rf"\d ?(?:{TIME_UNIT_PATTERN})\b" if has_time_unit else None


class PatternParser:
    """Yields a row for each line that a pattern matches, or that lacks only the value."""

    def __init__(self, text: TextStream, context: FormatContext) -> None:
        self._text, self._context = text, context
        self._patterns = compile_patterns(context)
        names = tuple(name for pattern in self._patterns for name in pattern.names)
        values = tuple(pattern.names[pattern.value_group] for pattern in self._patterns)
        self._schema = Schema(names, roles=Roles(values), is_untyped=True, has_free_units=True)
        self._line_number = text.first_line_number
        self._first_lines: list[str] | None = []  # Kept for a hint, until one matches
        self._last_lines: deque[tuple[int, str]] = deque(maxlen=MAX_TEXT_LINES)  # Since a match

    def read_batches(self) -> FormatItems:
        """Yield the work for each block. Python's ``re`` hears signals only in the main thread."""
        for lines, groups in self._text.map_blocks(self._search_block, self._text.iter_blocks()):
            yield partial(self._read_block, lines, groups)
        yield self._check_end_of_input

    def _search_block(self, block: bytes) -> tuple[TextColumn, list[list[TextColumn] | None]]:
        """Search the lines of ``block`` with RE2 where that can be done. This is stateless."""
        lines, results = split_lines(block), []
        for pattern in self._patterns:
            groups = None
            if (
                lines.is_large
                and pattern.re2_source
                and _means_same_bytes(block, pattern.re2_source)
            ):
                with suppress(ValueError):  # RE2 has no look-around and no back-reference.
                    groups = self._complete_groups(
                        pattern, lines, lines.search_with_arrow(pattern.re2_source)
                    )
            results.append(groups)
        return lines, results

    def _complete_groups(
        self, pattern: _Pattern, lines: TextColumn, groups: list[TextColumn]
    ) -> list[TextColumn]:
        """Extend each group that may be a value over the unit around it."""
        request = self._context.request
        keys = [
            g for g, name in zip(groups, pattern.names, strict=True) if name in request.key_names
        ]
        return [
            extend_to_unit(group, lines, keys)
            if index == pattern.value_group or name in request.value_names
            else group
            for index, (group, name) in enumerate(zip(groups, pattern.names, strict=True))
        ]

    def _read_block(self, lines: TextColumn, results: list[list[TextColumn] | None]) -> FormatItems:
        """Yield the rows of a block, and count its other lines."""
        first_line_number = self._line_number
        self._text.check_line_length(lines.block, first_line_number)
        self._line_number += lines.size
        columns, absent = {}, {}
        is_row, is_matched = np.zeros((2, lines.size), np.bool_)
        for pattern, groups in zip(self._patterns, results, strict=True):
            groups = groups or self._complete_groups(pattern, lines, _search_lines(pattern, lines))
            is_match = np.logical_or.reduce([group.starts >= 0 for group in groups])
            self._check_whole_numbers(groups[pattern.value_group], lines, first_line_number)
            is_failed = _find_failed_lines(pattern, lines, is_match)
            if is_failed.any():
                index = int(is_failed.argmax())
                line = lines[index : index + 1].tolist()[0]
                yield SkippedLines(
                    SkipReason.UNMATCHED, int(is_failed.sum()), first_line_number + index, line
                )
            is_present = is_match if self._context.options.skip_bad else is_match | is_failed
            # A failed line takes its keys from the nearest match, so that it counts in some group.
            nearest = (
                np.maximum.accumulate(np.where(is_match, np.arange(lines.size), is_match.argmax()))
                if is_failed.any()
                else slice(None)
            )
            for index, (name, group) in enumerate(zip(pattern.names, groups, strict=True)):
                is_key = (
                    index != pattern.value_group and name not in self._context.request.value_names
                )
                columns[name], absent[name] = group[nearest] if is_key else group, ~is_present
            is_row |= is_present
            is_matched |= is_match
        yield SkippedLines(SkipReason.MATCHED, int(is_matched.sum()))
        yield SkippedLines(SkipReason.SEARCHED, lines.size)
        start = 0  # Of the lines after the last match
        if is_matched.any():
            self._first_lines, start = None, lines.size - int(is_matched[::-1].argmax())
            self._last_lines.clear()
        start = max(start, lines.size - MAX_TEXT_LINES)
        self._last_lines.extend(enumerate(lines[start:].tolist(), first_line_number + start))
        if self._first_lines is not None:
            self._first_lines += lines[: MAX_TEXT_LINES - len(self._first_lines)].tolist()
        if (rows := np.flatnonzero(is_row)).size:
            yield RowBatch(
                self._schema,
                {
                    name: _fill_unmatched(column[rows], lines[rows])
                    for name, column in columns.items()
                },
                rows.size,
                rows + first_line_number,
                {name: mask[rows] for name, mask in absent.items() if len(self._patterns) > 1},
            )

    def _check_whole_numbers(
        self, values: TextColumn, lines: TextColumn, first_line_number: int
    ) -> None:
        """Raise if a group has taken only a part of a number such as 1,200."""
        if (index := find_partial_number(values, lines, self._context.options.match)) is not None:
            raise SourceError(
                f"{self._context.label}, line {first_line_number + index:,}: --match takes only a "
                f"part of a number in {quote_text(lines[index : index + 1].tolist()[0])}. If the "
                "separator belongs to the number, put it in the group, as in ([0-9.,:]+). If it "
                "separates two numbers, put it in the pattern outside the group."
            )

    def _check_end_of_input(self) -> FormatItems:
        """Report an error message after the last match. Raise if a whole input has no match."""
        lines = [line for line in self._first_lines or () if not is_blank(line)]
        if lines and self._context.is_whole_input:
            hint = suggest_match("\n".join(lines).encode())
            raise SourceError(
                f"No line of {self._context.label} matches --match. Its lines are like "
                f"{quote_text(lines[len(lines) // 2])}. Try {hint}"
            )
        for line in self._last_lines if self._first_lines is None else ():
            if (skipped := classify_text_line(*line)).reason is SkipReason.ERROR_LINE:
                yield skipped


def _means_same_bytes(block: bytes, source: str) -> bool:
    """Return whether a search of the bytes of ``block`` finds what one of its characters would."""
    return block.isascii() or not re.search(r"\\[wWbBdDsS]|\{|(\.|\[\^.*\])(?![*+])|\(\?i", source)


def _search_lines(pattern: _Pattern, lines: TextColumn) -> list[TextColumn]:
    """Search ``lines`` with Python's ``re``, and return each group as spans of their block."""
    if not lines.size:
        return [lines] * pattern.compiled.groups
    text = lines.block[: lines.ends[-1]].decode(errors="surrogateescape")
    matches = list(map(pattern.compiled.search, text.split("\n")))
    groups = range(1, pattern.compiled.groups + 1)
    if lines.block.isascii():
        return lines.locate_groups(matches, groups)
    byte_offsets = np.flatnonzero(lines.data & 0xC0 != 0x80)  # Of each character
    by_character = TextColumn(lines.block, *byte_offsets.searchsorted([lines.starts, lines.ends]))
    offsets = np.append(byte_offsets, -1)
    located = by_character.locate_groups(matches, groups)
    return [TextColumn(lines.block, offsets[each.starts], offsets[each.ends]) for each in located]


def _find_failed_lines(pattern: _Pattern, lines: TextColumn, is_match: Bools) -> Bools:
    """Return which lines have the pattern's marker but do not match it."""
    is_failed = ~is_match if pattern.marker else np.zeros(lines.size, np.bool_)
    if pattern.marker and is_failed.any():
        [markers] = lines[~is_match].search(f"(?P<marker>{pattern.marker})")
        is_failed[~is_match] = markers.starts >= 0
    return is_failed


def _fill_unmatched(column: TextColumn, lines: TextColumn) -> TextColumn:
    """Make each cell that its group did not capture an empty one."""
    if not (is_unmatched := column.starts < 0).any():
        return column
    return TextColumn(
        column.block, *np.where(is_unmatched, lines.ends, [column.starts, column.ends])
    )
