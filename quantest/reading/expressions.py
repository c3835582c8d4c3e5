"""Parses the arithmetic in --column, --where and --failed-when. Nothing is passed to ``eval``.

A column's name may itself hold operators, as response-time and ns/op do. So each operand is the
longest run of text that names a column, and only failing that a constant.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from quantest.reading.columns import find_named_column, is_positional, lookup
from quantest.reading.numbers import parse_number

_BOUNDARY = re.compile(r"[-+−/()]|(?<!\.)\*|\Z")  # A * after a point is a step of a JSON path.
_PRECEDENCE_LEVELS = ("+-", "*/")
_MAX_EXPRESSION_LENGTH = 500  # Bounds the recursion, and the number of candidate names


class ColumnReference(NamedTuple):
    name: str


class Operation(NamedTuple):
    operator: str
    left: Expression
    right: Expression


type Expression = ColumnReference | Operation | float


class ExpressionError(ValueError):
    """The text is no expression. ``operand`` is the part that is no column and no constant."""

    def __init__(self, operand: str) -> None:
        self.operand = operand


def parse_expression(
    text: str, names: Sequence[str], aliases: Mapping[str, str]
) -> tuple[str, Expression]:
    """Parse ``text`` over the columns ``names``, and return its canonical spelling and its tree.

    An integer is a column's number only if ``text`` names no column, as in ``5 - 4``.
    """
    if (name := lookup(text, names, aliases)) is not None:
        return name, ColumnReference(name)
    if len(text) > _MAX_EXPRESSION_LENGTH:
        raise ExpressionError(text)
    find_column = lookup if is_positional(text) else find_named_column
    parser = _Parser(text, lambda operand: find_column(operand, names, aliases))
    expression = parser.parse_level(0)
    if parser.rest or not list_columns(expression):
        raise ExpressionError(text)
    return "".join(parser.spelling), expression


def list_columns(expression: Expression) -> list[str]:
    """List the columns that ``expression`` refers to, from left to right."""
    if isinstance(expression, Operation):
        return [*list_columns(expression.left), *list_columns(expression.right)]
    return [expression.name] if isinstance(expression, ColumnReference) else []


def iter_candidate_names(text: str) -> Iterator[str]:
    """Yield each part of ``text`` that could name a column, for a format that has no schema yet."""
    yield text
    boundaries = [match.start() for match in _BOUNDARY.finditer(text[:_MAX_EXPRESSION_LENGTH])]
    for start in (-1, *boundaries):
        parts = (text[start + 1 : end].strip() for end in boundaries if end > start)
        yield from filter(None, parts)


class _Parser:
    """A recursive-descent parser. ``rest`` is the unread text, and ``spelling`` the read tokens."""

    def __init__(self, text: str, find_column: Callable[[str], str | None]) -> None:
        self.rest = text.strip()
        self.spelling: list[str] = []
        self._find_column = find_column

    def parse_level(self, level: int) -> Expression:
        """Parse operands that are joined by the operators of ``_PRECEDENCE_LEVELS[level]``."""
        if level == len(_PRECEDENCE_LEVELS):
            return self._parse_operand()
        left = self.parse_level(level + 1)
        while (operator := self.rest[:1].replace("−", "-")) and (
            operator in _PRECEDENCE_LEVELS[level]
        ):
            self._consume(1, f" {operator} ")
            left = Operation(operator, left, self.parse_level(level + 1))
        return left

    def _parse_operand(self) -> Expression:
        """Parse a column, a constant, a negated operand or an expression in parentheses."""
        ends = [match.start() for match in _BOUNDARY.finditer(self.rest)]
        for end in reversed(ends):
            if end and (name := self._find_column(self.rest[:end].strip())) is not None:
                self._consume(end, name)
                return ColumnReference(name)
        for end in ends:
            text = self.rest[:end].strip()
            if re.search(r"\d", text) and (constant := parse_number(text)) is not None:
                self._consume(end, text)
                return constant
        if self.rest.startswith(("-", "−")):
            self._consume(1, "-")
            return Operation("*", -1.0, self._parse_operand())
        if not self.rest.startswith("("):
            raise ExpressionError(re.split(" [-+*/] ", self.rest)[0])
        self._consume(1, "(")
        expression = self.parse_level(0)
        if not self.rest.startswith(")"):
            raise ExpressionError("".join(self.spelling) + self.rest)
        self._consume(1, ")")
        return expression

    def _consume(self, length: int, spelling: str) -> None:
        self.rest = self.rest[length:].lstrip()
        self.spelling.append(spelling)
