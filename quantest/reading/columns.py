"""Resolves the column that an option names."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from quantest.errors import UsageError

_POSITION = re.compile(r"-?\d{1,9}")
_MAX_LISTED_NAMES = 40
_MAX_QUOTED_LENGTH = 80
# Columns that mark failed rows where no tool and no --failed-when does, each under its rule
FAILURE_COLUMN = re.compile(
    r"(?i)(?:.*\.)?(?:(?P<http_status>(?:http[-_ ]?)?status(?:[-_ ]?code)?|response[-_ ]?code)"
    r"|(?P<error>error(?:\.(?:message|msg|name|type|code|kind|reason|description|stack))?)"
    r"|(?P<success>success)|(?P<exit_code>(?:exit|return)[-_ ]?(?:code|status)))"
)


def normalize_name(text: str) -> str:
    """Strip a name or key of its padding, and put each accent in composed form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()


def quote_text(text: str) -> str:
    """Quote the user's ``text`` for a message, shortened if it is long."""
    return repr(text if len(text) <= _MAX_QUOTED_LENGTH else text[:_MAX_QUOTED_LENGTH] + "…")


def format_name_list(names: Iterable[str]) -> str:
    """List ``names`` for a message, without the internal ones that start with a NUL."""
    public = [name for name in names if not name.startswith("\0")]
    ellipsis = ", …" if len(public) > _MAX_LISTED_NAMES else ""
    return ", ".join(map(quote_text, public[:_MAX_LISTED_NAMES])) + ellipsis


def is_positional(column_spec: str) -> bool:
    """Return whether ``column_spec`` needs no header: it has only column numbers and operators."""
    return re.fullmatch(r"[-+*/()\d.\s]+", column_spec) is not None


def parse_column_index(column_spec: str, column_count: int) -> int | None:
    """Convert the 1-based or negative ``column_spec`` to a 0-based index, or None if it is none."""
    if not _POSITION.fullmatch(column_spec) or not 0 < abs(int(column_spec)) <= column_count:
        return None
    return int(column_spec) - 1 if int(column_spec) > 0 else column_count + int(column_spec)


def find_named_column(
    column_spec: str, names: Sequence[str], aliases: Mapping[str, str]
) -> str | None:
    """Match ``column_spec`` to one of ``names`` exactly, or else regardless of case and padding."""
    if column_spec in aliases or column_spec in names:
        return aliases.get(column_spec, column_spec)
    folded = normalize_name(column_spec).casefold()
    matches = [name for name in names if normalize_name(name).casefold() == folded]
    return matches[0] if len(matches) == 1 else None


def lookup(column_spec: str, names: Sequence[str], aliases: Mapping[str, str]) -> str | None:
    """Find the column that ``column_spec`` names or numbers. A real name wins over a number."""
    if (name := find_named_column(column_spec, names, aliases)) is not None:
        return name
    index = parse_column_index(column_spec, len(names))
    return None if index is None else names[index]


def check_unique_name(column_spec: str, names: Sequence[str]) -> None:
    """Raise if the header has ``column_spec`` several times, so that it names no one column."""
    if f"{column_spec} (2)" in names:
        numbers = [
            str(number)
            for number, name in enumerate(names, 1)
            if re.fullmatch(rf"{re.escape(column_spec)}( \(\d+\))?", name)
        ]
        raise UsageError(
            f"The columns {', '.join(numbers)} are all named {column_spec!r}. Choose by number, "
            f"as in --column {numbers[0]}. To pool several, add --flatten."
        )
