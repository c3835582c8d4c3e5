"""Writes a report or a plot to a file, which is replaced atomically."""

import os
import shutil
from pathlib import Path

from quantest.errors import UsageError


def check_writable(path: Path) -> None:
    """Raise ``UsageError`` if ``path`` cannot be written."""
    if is_stream(path):
        return
    directory = path.resolve().parent
    if path.is_dir():
        raise UsageError(f"Cannot write {path}: it is a directory.")
    if not directory.is_dir() or not os.access(directory, os.W_OK):
        raise UsageError(f"Cannot write {path}: its directory is missing or read-only.")


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file by renaming a temporary one, so that a failure leaves the old one intact."""
    if is_stream(path):
        with path.open("ab") as stream:
            stream.write(content)
        return
    path = path.resolve()
    temporary_path = path.with_name(f".{path.name[:100]}.{os.urandom(4).hex()}.tmp")
    try:
        with temporary_path.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary_path)
        temporary_path.replace(path)
    finally:
        temporary_path.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    """Say whether a path is a device or pipe, such as /dev/stdout, which must not be replaced."""
    is_special = path.exists() and not path.is_file() and not path.is_dir()
    return is_special or str(path).startswith(("/dev/std", "/dev/fd/"))
