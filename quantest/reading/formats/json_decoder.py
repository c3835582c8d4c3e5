"""Decodes a stream of JSON values: lines, documents, or several of either in a row."""

import json
import re
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from quantest.errors import SourceError
from quantest.reading.context import FormatContext
from quantest.reading.formats.json_paths import MAX_DEPTH
from quantest.reading.formats.line_kinds import MAX_TEXT_LINES, classify_text_line, is_comment
from quantest.reading.rows import SkippedLines

MAX_DOCUMENT_BYTES = 1 << 27
_MAX_UNINTERRUPTED_BYTES = 1 << 22
# A line that opens an object, or an array that is more than a list of scalars on that line
JSON_START = re.compile(
    rb"""(?mx)(?<!,\n)^[ \t]*(?: \{\s*(?:["}]|\Z) | \[\s*(?:\{|\Z)
    | \[(?:\s*\[|[ \t]*\n|(?![^\n]*\][ \t]*$))[\s\[]*(?:["{]|[-\w.+]+\s*(?:,|\][,\]\s]*[\[\]])) )"""
)
_SPACE = re.compile(r"[\s\x1e]*")
_C_CONSTANT = r'("(?:[^"\\]|\\.)*+")|(?<![\w.])(?:-?(?i:nan)|(-?)(?i:inf(?:inity)?))(?![\w.])'
_DECODER = json.JSONDecoder()


class DecodedValues(NamedTuple):
    """Top-level values, and the line that each starts on."""

    values: list[Any]
    line_numbers: list[int]


class JsonDecoder:
    """Takes blocks of text, and holds back whatever is not yet a whole value."""

    def __init__(self, context: FormatContext, line_number: int) -> None:
        self.line_number = line_number  # Of the text that is held back, or else of the next block
        self._context = context
        self._buffer = bytearray()
        self._text_lines: list[tuple[int, str]] = []  # Since the last value

    @property
    def is_between_values(self) -> bool:
        """Whether nothing is held back, so that the next block can be parsed by itself."""
        return not (self._buffer or self._text_lines)

    def decode_block(self, block: bytes) -> Iterator[DecodedValues | SkippedLines]:
        """Decode the values that ``block`` completes. An empty ``block`` ends the input."""
        is_first_line = b"\n" not in self._buffer[:1024]
        self._buffer += block
        if len(self._buffer) > MAX_DOCUMENT_BYTES:
            raise SourceError(
                f"{self._context.label} has a JSON document that is unfinished or exceeds the "
                f"limit of {MAX_DOCUMENT_BYTES >> 20} MiB. Save it as JSON Lines."
            )
        # A document that spans lines is decoded once a line closes it.
        may_close = is_first_line or re.search(rb"\n[\]}]\n", b"\n" + block)
        if not block or (may_close and block.endswith(b"\n")):
            yield from self._decode_buffer(is_last=not block)
        if not block:
            yield from (classify_text_line(*line) for line in self._text_lines)

    def _decode_buffer(self, *, is_last: bool) -> Iterator[DecodedValues | SkippedLines]:
        """Decode the buffer, keeping the values ahead of any invalid line."""
        text, self._buffer = self._buffer.decode(errors="replace"), bytearray()
        decoded, offset, has_standard_constants = DecodedValues([], []), 0, False
        is_large = len(text) > _MAX_UNINTERRUPTED_BYTES
        decoder = _build_cancellable_decoder(self._context.cancellation) if is_large else _DECODER
        while (start := _skip_space(text, offset)) < len(text):
            self.line_number += text.count("\n", offset, start)
            problem = None
            try:
                value, offset = (
                    decoder.raw_decode(text, start) if text[start] in "{[" else (None, 0)
                )
            except RecursionError:
                raise build_depth_error(self._context.label) from None
            except ValueError as error:
                position = getattr(error, "pos", start)
                if not has_standard_constants and re.match(r"(?i)-?(nan|inf)", text[position:][:4]):
                    rest = re.sub(_C_CONSTANT, _respell_constant, text[start:])
                    text, offset, has_standard_constants = rest, 0, True
                    continue
                if not is_last and _skip_space(text, position) == len(text):
                    self._buffer += text[start:].encode()
                    break
                value, problem = None, self._explain_error(text, start, position, error)
            if value is None:
                offset = text.index("\n", start)
                if not is_comment(line := text[start:offset]):
                    self._text_lines.append((self.line_number, line))
            if self._text_lines and (problem or value or len(self._text_lines) > MAX_TEXT_LINES):
                if decoded.values and not self._context.options.skip_bad:
                    yield decoded
                lines, self._text_lines = self._text_lines, []
                for number, line in lines:
                    yield self._context.reject_line(number, line, problem or "is not valid JSON.")
            if value is not None:
                decoded.values.append(value)
                decoded.line_numbers.append(self.line_number)
                self.line_number += text.count("\n", start, offset)
        else:
            self.line_number += text.count("\n", offset)
        del text  # It is as large as the values.
        if decoded.values:
            yield decoded

    def _explain_error(self, text: str, start: int, position: int, error: ValueError) -> str:
        """Describe a syntax error in a line. One in a document is fatal, and is raised."""
        problem = f"is not valid JSON: {getattr(error, 'msg', error)}."
        if text[start : text.index("\n", start)].rstrip().endswith(("{", "[", ",")):
            line_number = self.line_number + text.count("\n", start, position)
            raise SourceError(
                f"{self._context.label}, line {line_number:,}: the document {problem}"
            )
        return problem


def decode_first_value(head: bytes) -> Any:
    """Return the JSON value that ``head`` starts with, or None if it is unfinished or invalid."""
    try:
        return _DECODER.raw_decode(head.decode(errors="replace").lstrip())[0]
    except ValueError, RecursionError:
        return None


def build_depth_error(label: str) -> SourceError:
    return SourceError(f"{label} has JSON that is nested deeper than the limit of {MAX_DEPTH}.")


def _build_cancellable_decoder(cancellation: threading.Event) -> json.JSONDecoder:
    """Return a decoder whose hooks let other threads run, and raise after ``cancellation``."""
    is_cancelled = cancellation.is_set

    def check_record(record: dict[str, Any]) -> dict[str, Any]:
        if is_cancelled():
            raise CancelledError
        return record

    def parse_float(text: str) -> float:
        if is_cancelled():
            raise CancelledError
        return float(text)

    return json.JSONDecoder(object_hook=check_record, parse_float=parse_float)


def _skip_space(text: str, offset: int) -> int:
    match = _SPACE.match(text, offset)
    return match.end() if match else offset


def _respell_constant(match: re.Match[str]) -> str:
    """Turn the nan, -NaN and inf that C prints into Python's spellings, and keep a string."""
    return match[1] or ("NaN" if match[2] is None else f"{match[2]}Infinity")
