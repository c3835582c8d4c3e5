"""Refuses an output path that would overwrite an input, a sampler's code or a record."""

import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import all_suffixes
from pathlib import Path

from quantest.errors import UsageError
from quantest.report.destination import check_writable, is_stream
from quantest.request.options import Request
from quantest.sources.record.storage import RECORD_PREFIX
from quantest.sources.specs import CommandLine, list_file_names

_STDIN_DESCRIPTOR = 0


def list_input_paths(specs: Sequence[object], request: Request) -> list[str]:
    """List the absolute path of everything on the command line that may name an input file."""
    drawing = request.drawing
    commands = [spec.text for spec in specs if isinstance(spec, CommandLine)]
    names = [
        *(name for spec in specs for name in list_file_names(spec)),
        *(word for command in (*commands, *drawing.prepare) for word in _split_command(command)),
        *drawing.args.values(),
        drawing.record,
        drawing.result_file,
    ]
    return [os.path.abspath(name) for name in names if isinstance(name, str | Path)]


def _split_command(command: str) -> Iterator[str]:
    """Yield each word of ``command``, and the value of each word of the form KEY=VALUE."""
    with suppress(ValueError):  # The source reports a command that cannot be split.
        for word in shlex.split(command):
            yield from (word, word.partition("=")[2])


def check_output_path(path: Path, input_paths: Sequence[str]) -> None:
    """Raise ``UsageError`` if ``path`` cannot be written, or if writing it would lose data."""
    check_writable(path)
    if not is_stream(path) and (role := _get_protected_role(path, input_paths)):
        raise UsageError(f"Cannot write {path}: it is {role}. Choose another output path.")


def _get_protected_role(path: Path, input_paths: Sequence[str]) -> str | None:
    """Describe why ``path`` must not be replaced, or return None if it may be."""
    if any(_is_same_file(path, input_path) for input_path in input_paths):
        return "an input of this run"
    if not path.exists():
        return None
    if os.path.samestat(path.stat(), os.fstat(_STDIN_DESCRIPTOR)):
        return "the standard input of this run"
    # Any module is protected, since a sampler's imports are not known before it has run.
    if path.resolve().suffix in all_suffixes():
        return "a Python module"
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(RECORD_PREFIX)) == RECORD_PREFIX:
            return "a quantest record"
    return None


def _is_same_file(path: Path, other: str) -> bool:
    """Compare by inode if both files exist, and otherwise by resolved path."""
    if path.exists() and os.path.exists(other):
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)
