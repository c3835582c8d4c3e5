"""A byte stream as blocks of whole lines, in UTF-8 with line feeds and no terminal colours."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from quantest.errors import SourceError
from quantest.reading.background import map_in_threads
from quantest.reading.byte_stream import ByteStream

MAX_LINE_BYTES = 1 << 22
MAX_HEAD_BYTES = 1 << 24
_SAMPLE_BYTES = 1 << 16  # Enough to tell the encodings apart
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_TERMINAL_ESCAPE = re.compile(rb"\x1b\[[0-?]*[ -/]*[@-~]")
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x06\x0e-\x19]")


class TextStream:
    """Blocks of text, of which the first are held in ``head`` until their format is known.

    A block ends with a line feed, unless it is a part of a line longer than ``MAX_LINE_BYTES``.

    Attributes
    ----------
    first_line_number
        The line that ``head`` starts with.
    is_exhausted
        Whether ``head`` holds all the text.
    """

    def __init__(
        self, stream: ByteStream, encoding: str | None, skip_lines: int, *, uses_threads: bool
    ) -> None:
        self.label = stream.label
        self.head, self.is_exhausted = b"", False
        self.first_line_number = 1 + skip_lines
        self._uses_threads = uses_threads
        blocks = _iter_blocks(_iter_utf8(stream, encoding), stream)
        self._blocks = _skip_lines(blocks, skip_lines)

    def extend_head(self) -> None:
        """Append blocks to ``head``, up to the first that has more than comments."""
        for block in self._blocks:
            self.head += block
            if re.search(rb"(?m)^[^#\n]", block) or len(self.head) > MAX_HEAD_BYTES:
                return
        self.is_exhausted = True

    def iter_blocks(self, offset: int = 0) -> Iterator[bytes]:
        """Yield the text from ``offset`` in ``head`` on."""
        return chain(filter(None, [self.head[offset:]]), self._blocks)

    def drop_head(self, offset: int) -> None:
        """Forget the first ``offset`` bytes of ``head``, which end with a line."""
        self.first_line_number += self.head.count(b"\n", 0, offset)
        self.head = self.head[offset:]

    def filter_blocks(self, transform: Callable[[Iterator[bytes]], Iterator[bytes]]) -> None:
        """Pass all the text through ``transform``, and empty ``head``."""
        self._blocks = transform(self.iter_blocks())
        self.head, self.is_exhausted = b"", False

    def map_blocks[Result](
        self, function: Callable[[bytes], Result], blocks: Iterable[bytes]
    ) -> Iterator[Result]:
        """Apply the stateless ``function`` to each of ``blocks``, in parallel where that pays."""
        is_parallel = self._uses_threads and not self.is_exhausted
        return map_in_threads(function, blocks) if is_parallel else map(function, blocks)

    def check_line_length(self, block: bytes, line_number: int) -> None:
        """Raise if ``block``, which starts at ``line_number``, ends inside an overlong line."""
        if not block.endswith(b"\n"):
            raise SourceError(
                f"{self.label}, line {line_number + block.count(b'\n'):,}: the line is longer than "
                f"the limit of {MAX_LINE_BYTES >> 20} MiB. If it lists numbers, use --flatten."
            )


def _iter_utf8(stream: ByteStream, encoding: str | None) -> Iterator[bytes]:
    """Transcode ``stream`` to UTF-8. ASCII needs no ``encoding``, so detection waits for more."""
    chunks = iter(stream.read_chunk, b"")
    for chunk in chunks:
        if encoding or not chunk.isascii() or b"\0" in chunk:
            while b"\n" not in chunk and len(chunk) < _SAMPLE_BYTES and (more := next(chunks, b"")):
                chunk += more
            encoding = encoding or _detect_encoding(chunk, stream.label)
            for text in codecs.iterdecode(chain([chunk], chunks), encoding, "backslashreplace"):
                yield text.replace("\ufeff", "").encode(errors="replace")
            return
        yield chunk


def _detect_encoding(chunk: bytes, label: str) -> str:
    """Name the encoding of ``chunk``, going by its first lines that are not ASCII."""
    from charset_normalizer import from_bytes

    if b"\0" in chunk:
        sample = chunk[: min(len(chunk), _SAMPLE_BYTES) // 4 * 4]
    else:
        lines = chunk.splitlines(keepends=True)
        sample = b"".join([line for line in lines[:-1] or lines if not line.isascii()][:100])
    candidates = _ENCODINGS if b"\0" in chunk else ["utf_8", "cp1252"]
    matches = from_bytes(sample, cp_isolation=candidates, threshold=10.0)
    # A few bytes that are valid UTF-8 may score better as cp1252, but seldom are.
    is_utf8 = b"\0" not in chunk and any(each.encoding == "utf_8" for each in matches)
    match = matches["utf_8"] if is_utf8 else matches.best()
    if match is None or _CONTROL_CHARACTER.search(match.output()):
        raise SourceError(
            f"{label} is binary data in no known format, or text in an unknown encoding. "
            "For raw floats use --binary f8 or --binary f4, and for text --encoding."
        )
    return "utf_8" if match.encoding == "ascii" else match.encoding


def _iter_blocks(chunks: Iterator[bytes], stream: ByteStream) -> Iterator[bytes]:
    """Cut ``chunks`` at line ends. A last line is dropped if ``stream`` failed inside it."""
    remainder, follows_carriage_return, is_inside_line = b"", False, False
    for chunk in chunks:
        chunk = chunk.removeprefix(b"\n") if follows_carriage_return else chunk
        follows_carriage_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if end or len(remainder) + len(chunk) > MAX_LINE_BYTES:
            is_inside_line, end = not end, end or len(chunk)
            yield _strip_escapes(b"".join((remainder, memoryview(chunk)[:end])))
            remainder = chunk[end:]
        else:
            remainder += chunk
    if (remainder or is_inside_line) and stream.error is None:
        yield _strip_escapes(remainder.removesuffix(b"\x1a") + b"\n")


def _strip_escapes(block: bytes) -> bytes:
    return _TERMINAL_ESCAPE.sub(b"", block) if b"\x1b" in block else block


def _skip_lines(blocks: Iterator[bytes], line_count: int) -> Iterator[bytes]:
    """Yield ``blocks`` without their first ``line_count`` lines."""
    while line_count and (block := next(blocks, b"")):
        *skipped, rest = block.split(b"\n", line_count)
        line_count -= len(skipped)
        if rest and not line_count:
            yield rest
    yield from blocks
