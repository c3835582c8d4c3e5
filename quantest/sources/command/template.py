"""Splits a command line into words, checks it, and fills in its placeholders."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from quantest.errors import UsageError

_SHELL_OPERATORS = set("| || && & ; < > >> 2> 2>&1 2>/dev/null".split())  # noqa: SIM905
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def split_command(text: str, flag: str) -> list[str]:
    """Split ``text`` as a POSIX shell would, and reject shell operators. ``flag`` is its option."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape = ""  # A backslash separates the parts of a path.
    try:
        words = list(lexer)
    except ValueError as error:
        raise UsageError(f"Cannot split {flag} {text!r} into words: {error}.") from None
    if not words:
        raise UsageError(f"{flag} is empty. Give a command.")
    operators = set[str]()
    with suppress(ValueError):  # This second split keeps quotes, so a quoted '|' is no operator.
        operators = _SHELL_OPERATORS.intersection(words, shlex.split(text, posix=False))
    if operators:
        raise UsageError(
            f"{flag} runs without a shell, so {min(operators)} would be passed as an argument. "
            f"Quote it if that is meant, or use: sh -c {shlex.quote(text)}"
        )
    return words


def fill_placeholders(word: str, values: Mapping[str, str]) -> str:
    """Replace each {KEY} that ``values`` has. Other braces, and those in a value, stay."""
    return _PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), word)


def find_program(program: str, *directories: Path | None) -> str | None:
    """Return the path of ``program``: relative to one of ``directories``, or else as usual."""
    is_relative = os.path.dirname(program) or sys.platform == "win32"
    candidates = [
        str(directory / program) for directory in directories if directory and is_relative
    ]
    path = next(filter(None, map(shutil.which, [*candidates, program])), None)
    return path and str(Path(path).absolute())


def check_program(program: str, workdir: Path | None) -> None:
    """Raise ``UsageError`` if ``program`` cannot be run."""
    if "{" in program or find_program(program, workdir):
        return
    hint = "Check its spelling and PATH."
    if (path := Path(workdir or "", program)).is_file():
        hint = (
            f"Write ./{program}." if os.access(path, os.X_OK) else "Make it executable: chmod +x."
        )
    elif "=" in program:
        hint = "To set a variable, start the command with env."
    raise UsageError(f"There is no program {program!r} to run. {hint}")
