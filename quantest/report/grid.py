"""A table's cells, before they are drawn for a terminal, Markdown or HTML."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto


class Role(Enum):
    """What a table's column holds. Its heading cannot tell, since users name some."""

    LABEL = auto()  # Text that says which row it is
    ESTIMATE = auto()  # The number to look at
    NUMBER = auto()  # One that belongs with it, such as a bound
    VERDICT = auto()
    DETAIL = auto()  # One that a narrow terminal may print apart


@dataclass(frozen=True)
class Field:
    """A column of a table. ``tag`` tells apart two with one heading."""

    heading: str
    role: Role
    tag: str = ""

    @property
    def is_text(self) -> bool:
        return self.role in (Role.LABEL, Role.VERDICT)


@dataclass(frozen=True)
class Grid:
    """A table. A long one may leave out its ``quiet`` rows, which need no attention."""

    fields: tuple[Field, ...]
    rows: tuple[tuple[str, ...], ...]
    quiet: frozenset[int] = frozenset()  # Their places
    why_quiet: str = "that pass"

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(field.heading for field in self.fields)

    def keeping(self, kept: Collection[Field]) -> Grid:
        """Keep the labels, and these other columns."""
        places = [i for i, f in enumerate(self.fields) if f.role is Role.LABEL or f in kept]
        rows = tuple(tuple(row[i] for i in places) for row in self.rows)
        return replace(self, fields=tuple(self.fields[i] for i in places), rows=rows)

    def split(self) -> tuple[Grid, Grid]:
        """Part the rows that need attention from the quiet ones."""
        loud = tuple(row for place, row in enumerate(self.rows) if place not in self.quiet)
        quiet = tuple(self.rows[place] for place in sorted(self.quiet))
        return Grid(self.fields, loud), Grid(self.fields, quiet)


def grid_of(rows: Sequence[Mapping[Field, str]]) -> Grid:
    """Make a table of rows that all have the same fields, without the columns that are empty."""
    fields = tuple(field for field in (rows[0] if rows else ()) if any(row[field] for row in rows))
    return Grid(fields, tuple(tuple(row[field] for field in fields) for row in rows))
