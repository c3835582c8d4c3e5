"""The bytes of an input, decompressed, as a blocking stream."""

import io
import os
import select
import stat
import sys
import tempfile
from collections.abc import Buffer, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from quantest.core.halting import HEARTBEAT_SECONDS
from quantest.errors import SourceError

CHUNK_BYTES = 3 << 19  # Larger blocks save little time, and each queue holds several.
_PIPE_BYTES = 1 << 20  # The most that Linux grants by default
MAX_COPY_BYTES = 1 << 32  # Of a temporary file, so that endless input cannot fill the disk
_SIGNATURE_BYTES = 8  # Enough to tell every format apart
_COMPRESSION_SIGNATURES = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd")


def iter_chunks(descriptor: int) -> Generator[bytes]:
    """Yield the bytes of ``descriptor`` to their end, and an empty chunk on each idle heartbeat."""
    mode = os.fstat(descriptor).st_mode
    if stat.S_ISREG(mode) or sys.platform == "win32":
        yield from iter(lambda: os.read(descriptor, CHUNK_BYTES), b"")
        return
    if stat.S_ISFIFO(mode) and sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # A larger buffer lets the producer run on while a block is parsed.
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    poller = select.poll()  # Unlike select, poll takes descriptors of any number.
    poller.register(descriptor, select.POLLIN)
    while True:
        if not poller.poll(HEARTBEAT_SECONDS * 1000):
            yield b""
        elif chunk := os.read(descriptor, CHUNK_BYTES):
            yield chunk
        else:
            return


class ByteStream(io.RawIOBase):
    """A stream over non-empty ``chunks`` that ends, rather than raises, when their producer fails.

    The failure is kept in ``error``, so that what came before it can still be parsed. ``file``,
    if given, is a seekable file of the same bytes.
    """

    def __init__(self, chunks: Iterator[bytes], label: str, file: BinaryIO | None = None) -> None:
        self.label, self.file = label, file
        self.error: SourceError | None = None
        self._chunks = chunks
        self._pushed_back = b""

    def readable(self) -> bool:
        return True

    def read_chunk(self) -> bytes:
        """Return the next bytes that are available, or none at the end."""
        chunk, self._pushed_back = self._pushed_back, b""
        try:
            return chunk or next(self._chunks, b"")
        except SourceError as error:
            self.error = error
            return b""

    def push_back(self, data: bytes) -> None:
        self._pushed_back = data + self._pushed_back

    def readinto(self, buffer: Buffer) -> int:
        view = memoryview(buffer).cast("B")
        chunk = self.read_chunk()
        size = min(len(view), len(chunk))
        view[:size] = chunk[:size]
        self.push_back(chunk[size:])
        return size

    def read_exactly(self, size: int) -> bytes:
        """Return the next ``size`` bytes, or all that are left."""
        data = bytearray()
        while len(data) < size and (chunk := self.read_chunk()):
            data += chunk
        self.push_back(bytes(data[size:]))
        return bytes(data[:size])

    def peek(self, size: int = _SIGNATURE_BYTES) -> bytes:
        """Return the first ``size`` bytes without consuming them.

        It does not wait beyond the end of a line of text, since the next may be long in coming.
        """
        data = b""
        while len(data) < size and not (data.isascii() and (b"\n" in data or b"\r" in data)):
            if not (chunk := self.read_chunk()):
                break
            data += chunk
        self.push_back(data)
        return data[:size]

    @contextmanager
    def open_seekable(self) -> Iterator[BinaryIO]:
        """Give the stream's file, or else a temporary copy of the bytes that are left."""
        if self.file is not None:
            yield self.file
            return
        with tempfile.TemporaryFile(prefix="quantest-") as copy:
            while chunk := self.read_chunk():
                if copy.tell() + len(chunk) > MAX_COPY_BYTES:
                    raise SourceError(
                        f"{self.label} cannot be streamed, and exceeds the limit of "
                        f"{MAX_COPY_BYTES >> 30} GiB for a temporary copy. Save it uncompressed, "
                        "and give its path."
                    )
                copy.write(chunk)
            copy.seek(0)
            yield copy


def decompress_stream(stream: ByteStream) -> ByteStream:
    """Return the decompressed content of ``stream``, or ``stream`` itself if it is plain."""
    if not stream.peek().startswith(_COMPRESSION_SIGNATURES):
        return stream

    def iter_decompressed() -> Iterator[bytes]:
        from xopen import xopen

        try:
            file: Any = xopen(stream, "rb", threads=0)  # type: ignore[call-overload]
            yield from iter(lambda: file.read1(CHUNK_BYTES), b"")
        except Exception as error:  # Each codec has an exception class of its own.
            problem = f"{stream.label} is a damaged or unfinished compressed file: {error}."
            raise stream.error or SourceError(problem) from None
        if stream.error is not None:
            raise stream.error

    return ByteStream(iter_decompressed(), stream.label)
