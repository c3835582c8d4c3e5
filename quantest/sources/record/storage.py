"""The record's file: a header and then entries, locked against a second run, and only appended to.

docs/record.md describes the format. Every version must stay readable.
"""

import json
import os
import re
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from quantest.errors import SourceError, UsageError

VERSION = 2
RECORD_PREFIX = b"# quantest record "  # Of every version
_FIRST_LINE = re.compile(RECORD_PREFIX + rb"(\d+)\r?\n")
_MARKER = re.compile(
    rb"# batch (\d+) (more|end) rows (\d+) crc32 ([0-9a-f]{8})(?: (\{.*\}))?\r?\n", re.ASCII
)
_LOCK_TIMEOUT_SECONDS = 2.0  # A fork of a killed run may hold the lock for a moment.
_SYNC_SECONDS = 1.0  # The most that a power cut loses
_MAX_HEADER_BYTES = 1 << 24
_LOCKED_OFFSET = 1 << 40  # Beyond any content, since a lock on Windows also blocks readers.


class Entry(NamedTuple):
    """Some ``lines`` of CSV, and the fields of the marker that follows them."""

    batch_index: int
    is_last: bool
    row_count: int
    lines: list[bytes]
    metadata: dict[str, Any]


def create_refusal(path: Path, reason: str) -> UsageError:
    """Return the error for a record that cannot be resumed."""
    return UsageError(
        f"{path} {reason}, so it is left unchanged. To use its values as they are: "
        f"quantest run {path}"
    )


def read_header(file: IO[bytes], path: Path) -> dict[str, Any] | None:
    """Read a record's header and add its ``version``. Return None for an empty file."""
    if not (first_line := file.readline(64)):
        return None
    if match := _FIRST_LINE.fullmatch(first_line):
        if (version := int(match[1])) > VERSION:
            raise UsageError(
                f"{path} is a record of version {version}, from a newer quantest. Upgrade."
            )
        with suppress(ValueError, RecursionError):
            header = json.loads(file.readline(_MAX_HEADER_BYTES)[2:])
            if isinstance(header, dict) and isinstance(header.get("seed"), int):
                return header | {"version": version}
    raise UsageError(f"{path} is not a quantest record, so it is unchanged. Name another file.")


def peek_header(path: Path) -> dict[str, Any] | None:
    """Read a record's header without locking it. Return None if there is no record yet."""
    if not path.exists():
        return None
    if not path.is_file():
        raise UsageError(f"{path} is not a regular file, so it cannot be a record.")
    try:
        with path.open("rb") as file:
            return read_header(file, path)
    except OSError as error:
        raise UsageError(f"Cannot read the record {path}: {error.strerror}.") from error


class RecordFile:
    """The open record ``file``, positioned at its start."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self._path, self._file = path, file
        self.header = read_header(file, path)
        self._start = self._end = file.tell()  # Of the intact entries
        self._may_have_torn_tail = True
        self._synced_at = time.monotonic()

    def iter_entries(self) -> Iterator[Entry]:
        """Yield the intact entries. Only the last may be damaged, as by a torn write."""
        self._file.seek(self._start)
        lines, expected_index, is_damaged = list[bytes](), 0, False
        for line in self._file:
            if not line.startswith(b"#"):
                lines.append(line[:-2] + b"\n" if line.endswith(b"\r\n") else line)
            elif match := _MARKER.fullmatch(line):
                if is_damaged:
                    raise create_refusal(
                        self._path, f"was changed or damaged at batch {expected_index}"
                    )
                try:
                    metadata = json.loads(match[5] or b"{}")
                except ValueError:
                    continue
                entry = Entry(int(match[1]), match[2] == b"end", int(match[3]), lines, metadata)
                is_intact, lines = zlib.crc32(b"".join(lines)) == int(match[4], 16), []
                is_damaged = not is_intact or entry.batch_index != expected_index
                if not is_damaged:
                    self._end = max(self._end, self._file.tell())
                    expected_index += entry.is_last
                    yield entry

    def write_header(self, header: dict[str, Any]) -> None:
        self._append(RECORD_PREFIX + f"{VERSION}\n# {json.dumps(header)}\n".encode())

    def write_entry(self, entry: Entry) -> None:
        """Append ``entry`` to the last intact one that ``iter_entries`` has yielded."""
        body, metadata = b"".join(entry.lines), f" {json.dumps(entry.metadata)}"
        marker = (
            f"# batch {entry.batch_index} {'end' if entry.is_last else 'more'} rows "
            f"{entry.row_count} crc32 {zlib.crc32(body):08x}{metadata if entry.metadata else ''}\n"
        )
        self._append(body + marker.encode())

    def _append(self, data: bytes) -> None:
        descriptor = self._file.fileno()
        if self._may_have_torn_tail:
            # A torn write is a prefix of one entry. It therefore ends inside a line, or has no more
            # lines than ``data``, which is that entry drawn again.
            self._file.seek(self._end)
            tail = self._file.read()
            if tail.endswith(b"\n") and (count := tail.count(b"\n")) > data.count(b"\n"):
                raise create_refusal(
                    self._path, f"has no valid batch marker in its last {count:,} lines"
                )
        try:
            if self._may_have_torn_tail:
                os.ftruncate(descriptor, self._end)
                self._may_have_torn_tail = False
            unwritten = memoryview(data)
            while unwritten:
                unwritten = unwritten[os.write(descriptor, unwritten) :]
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                os.fsync(descriptor)
                self._synced_at = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                os.ftruncate(descriptor, self._end)
            raise SourceError(
                f"Cannot write the record {self._path}: {error.strerror}. What it holds is safe: "
                "free some space, then run the same command to resume."
            ) from error
        self._end += len(data)


@contextmanager
def open_locked(path: Path) -> Iterator[RecordFile]:
    """Open or create a record, and lock it against other runs until the block ends."""
    try:
        file = path.open("a+b")
    except OSError as error:
        raise UsageError(f"Cannot open the record {path}: {error.strerror}.") from error
    with file:
        deadline = time.monotonic() + _LOCK_TIMEOUT_SECONDS
        while True:
            try:
                _set_lock(file, is_locked=True)
                break
            except BlockingIOError, PermissionError:
                if time.monotonic() > deadline:
                    raise UsageError(
                        f"{path} is in use by another run. Wait for that, or name another file."
                    ) from None
                time.sleep(0.02)
            except OSError as error:
                raise UsageError(
                    f"Cannot lock the record {path}: {error.strerror}. Keep it on a local disk."
                ) from error
        try:
            file.seek(0)
            yield RecordFile(path, file)
        finally:
            with suppress(OSError):
                os.fsync(file.fileno())
            with suppress(OSError):  # Closing would not unlock it while a fork shares the file.
                _set_lock(file, is_locked=False)


def _set_lock(file: IO[bytes], *, is_locked: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(_LOCKED_OFFSET)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if is_locked else msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN)
