"""Resolves the options against a schema: which columns are needed, and for what."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from quantest.core.batch import COUNT
from quantest.core.source_options import Condition, ReadOptions, Selection
from quantest.errors import UsageError
from quantest.reading.columns import (
    FAILURE_COLUMN,
    check_unique_name,
    format_name_list,
    is_positional,
    lookup,
)
from quantest.reading.expressions import (
    ColumnReference,
    Expression,
    ExpressionError,
    Operation,
    list_columns,
    parse_expression,
)
from quantest.reading.quantities import Quantity, parse_quantity, parse_timestamp
from quantest.reading.rows import Schema

_MAX_LABEL_COLUMNS = 24  # Sampled, to check for mixed rows


class BoundCondition(NamedTuple):
    """A ``condition`` on the column or arithmetic ``left``. Equalities have no ``right``."""

    condition: Condition
    left: Expression
    right: Expression | Quantity | None


@dataclass(frozen=True, eq=False)
class Plan:
    """The part that each needed column plays. Columns go by their names in ``schema``.

    Attributes
    ----------
    values, extras
        What is estimated, by its reported name; and the controls, weights and counts.
    measures
        The measures that --column chooses, where rows name theirs. Empty means all.
    failure_columns
        The columns that mark failed rows, each with its rule in ``FAILURE_COLUMN``.
    unit_columns
        For a column of numbers, the one that holds the unit of each row.
    unresolved
        What the options name and an extensible schema lacks so far.
    """

    schema: Schema
    values: Mapping[str, Expression]
    extras: Mapping[str, str]
    measures: Sequence[str]
    where: Sequence[BoundCondition]
    failed_when: Sequence[BoundCondition]
    failure_columns: Mapping[str, str]
    by: Sequence[str]
    groups_are_benchmarks: bool
    replicate_by: str | None
    unit_columns: Mapping[str, str]
    unresolved: Sequence[str]

    @cached_property
    def expressions(self) -> list[Expression]:
        """All the arithmetic: of the values, and of both sides of each numeric comparison."""
        comparisons = [each for each in (*self.where, *self.failed_when) if each.right is not None]
        sides = [side for each in comparisons for side in (each.left, each.right)]
        extras = map(ColumnReference, self.extras.values())
        return [
            *self.values.values(),
            *extras,
            *(s for s in sides if not isinstance(s, Quantity | None)),
        ]

    @cached_property
    def number_columns(self) -> list[str]:
        """The columns to read as numbers."""
        return list(dict.fromkeys(n for each in self.expressions for n in list_columns(each)))

    @cached_property
    def tick_columns(self) -> set[str]:
        """The columns that may hold timestamps or long integers: those subtracted or compared."""
        compared = (each.left for each in (*self.where, *self.failed_when))
        operations = (each for each in self.expressions if isinstance(each, Operation))
        return {name for each in (*compared, *operations) for name in list_columns(each)}

    @cached_property
    def key_columns(self) -> list[str]:
        """The columns to read as keys or flags."""
        roles = self.schema.roles
        equalities = (each for each in (*self.where, *self.failed_when) if each.right is None)
        names = (
            *(name for each in equalities for name in list_columns(each.left)),
            *(*self.by, self.replicate_by, *self.unit_columns.values(), *self.failure_columns),
            *(roles.measure, roles.group, roles.scope, roles.secondary, roles.failed),
        )
        return [name for name in dict.fromkeys(names) if name is not None]

    @cached_property
    def label_columns(self) -> list[str]:
        """Some of the columns that no option uses, which may split the values into unlike kinds."""
        used = {*self.number_columns, *self.key_columns} - self.failure_columns.keys()
        unused = [name for name in self.schema.names if name not in used]
        unused.sort(key=self.schema.numeric.__contains__)
        return unused[:_MAX_LABEL_COLUMNS] if self.schema.roles.main is None else []

    @cached_property
    def needs_alignment(self) -> bool:
        """Whether the columns must have one length, as they need not if each stands alone."""
        has_arithmetic = any(isinstance(each, Operation) for each in self.values.values())
        has_keys = self.where or self.failed_when or self.by or self.replicate_by
        return bool(has_arithmetic or has_keys or self.extras)


def build_plan(
    schema: Schema,
    selection: Selection,
    options: ReadOptions,
    numeric: Collection[str],
    unit_columns: Mapping[str, str],
) -> Plan:
    """Resolve the options. ``numeric`` has the columns that are read if --column names none."""
    resolver, roles = _Resolver(schema, options), schema.roles
    extras = {given: resolver.find_column(given) for given in selection.extras}
    if roles.count in schema.names:
        extras[COUNT] = str(roles.count)
    where = list(map(resolver.bind_condition, selection.where))
    failed_when = list(map(resolver.bind_condition, selection.failed_when))
    by = list(map(resolver.find_column, selection.by))
    groups_are_benchmarks = roles.group is not None and not (by or selection.pools_groups)
    replicate_by = roles.replication if roles.replication in {*schema.names} - {*by} else None
    if selection.replicate_by is not None:
        replicate_by = resolver.find_column(selection.replicate_by)
    conditions = (*(each for each in where if each.right is None), *failed_when)
    keys = {*extras.values(), *by, replicate_by}
    keys.update(name for each in conditions for name in list_columns(each.left))
    if selection.columns and roles.measure is None:
        texts = [name for text in selection.columns for name in schema.families.get(text, [text])]
        values = dict(map(resolver.parse, texts))
    elif roles.values is not None:
        # A tool's other columns are read once an assertion names them.
        named = (lookup(name, schema.names, {}) for name in options.asserted if not roles.measure)
        unused = [name for name in roles.values if name not in keys] or roles.values
        values = dict(map(resolver.parse, (*unused, *filter(None, named))))
    else:
        values = {n: ColumnReference(n) for n in schema.names if n in numeric and n not in keys}
    has_own_marks = selection.failed_when or roles.main is not None
    matches = map(FAILURE_COLUMN.fullmatch, () if has_own_marks else schema.names)
    operands = {name for expression in values.values() for name in list_columns(expression)}
    return Plan(
        schema,
        values,
        extras,
        selection.columns if roles.measure else (),
        where,
        failed_when,
        {match[0]: str(match.lastgroup) for match in matches if match},
        [resolver.find_column(str(roles.group))] if groups_are_benchmarks else by,
        groups_are_benchmarks,
        replicate_by,
        {name: unit for name in operands if (unit := roles.unit or unit_columns.get(name))},
        resolver.unresolved,
    )


def build_missing_column_error(name: str, schema: Schema, options: ReadOptions) -> UsageError:
    """Return the error for an option that names no column of ``schema``."""
    message = f"There is no column {name!r}. The columns are {format_name_list(schema.names)}."
    if not schema.has_header and options.header is None and not is_positional(name):
        message += " No header was found: try --header or --delimiter."
    if schema.roles.main is not None:
        message += " To read the file as plain data, use --from none."
    return UsageError(message)


class _Resolver:
    """Looks names up in ``schema``. One that it may yet gain is a column that no row has."""

    def __init__(self, schema: Schema, options: ReadOptions) -> None:
        self.unresolved: list[str] = []
        self._schema, self._options = schema, options

    def find_column(self, text: str) -> str:
        name = lookup(text, self._schema.names, self._schema.aliases)
        if name is not None and not is_positional(text):
            check_unique_name(name, self._schema.names)
        return self._defer(text, text) if name is None else name

    def parse(self, text: str) -> tuple[str, Expression]:
        """Return the reported name and the tree of the column or arithmetic in ``text``."""
        try:
            name, expression = parse_expression(text, self._schema.names, self._schema.aliases)
        except ExpressionError as error:
            return text, ColumnReference(self._defer(text, error.operand or text))
        for column in () if is_positional(text) else list_columns(expression):
            check_unique_name(column, self._schema.names)
        return name, expression

    def bind_condition(self, condition: Condition) -> BoundCondition:
        if condition.is_equality:
            return BoundCondition(condition, ColumnReference(self.find_column(condition.key)), None)
        right: Expression | Quantity | None = parse_quantity(condition.value)
        if (nanoseconds := parse_timestamp(condition.value)) is not None:
            right = Quantity(nanoseconds / 1e9, None)
        left = self.parse(condition.key)[1]
        return BoundCondition(condition, left, right or self.parse(condition.value)[1])

    def _defer(self, text: str, missing_name: str) -> str:
        if not self._schema.is_extensible:
            raise build_missing_column_error(missing_name, self._schema, self._options)
        self.unresolved.append(text)
        return text
