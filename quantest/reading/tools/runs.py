"""For a tool that writes a record for each benchmark: its measurements, as rows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from quantest.core.batch import LONE_COLUMN
from quantest.diagnostics import Diagnostic
from quantest.reading.context import FormatContext
from quantest.reading.formats.json_blocks import build_column
from quantest.reading.formats.json_paths import format_key, get_value
from quantest.reading.formats.json_records import iter_json_values
from quantest.reading.rows import Column, FormatItems, Roles, RowBatch, Schema, SkippedLines
from quantest.reading.text_columns import CodedColumn
from quantest.reading.text_stream import TextStream

type RunItems = Iterable[Run | SkippedLines | Diagnostic]


@dataclass(frozen=True)
class Run:
    """The ``values`` of one measure of one benchmark. --where and --by take keys from ``record``.

    ``counts`` and ``failed`` have an entry for each value.
    """

    record: Mapping[str, Any]
    benchmark: str
    measure: str
    values: Sequence[Any]
    scope: str = ""
    unit: str = ""
    fork: int | None = None
    counts: Sequence[float] | None = None
    failed: Sequence[bool] | None = None


def build_roles(main: str, *, has_arbitrary_names: bool = False) -> Roles:
    """Return the roles of the columns that runs become. ``main`` matches the main measures."""
    return Roles(
        values=(LONE_COLUMN,),
        main=main,
        measure="\0measure",
        group="\0benchmark",
        scope="\0scope",
        has_arbitrary_names=has_arbitrary_names,
        unit="\0unit",
        replication="\0fork",
        count="\0counts",
        failed="\0failed",
    )


def build_json_reader(
    iter_runs: Callable[[Any], RunItems], roles: Roles
) -> Callable[[TextStream, FormatContext], FormatItems]:
    """Return an adapter's reader, given the runs of each JSON document and its ``roles``."""

    def read_batches(text: TextStream, context: FormatContext) -> FormatItems:
        for document in iter_json_values(text, context):
            is_skipped = isinstance(document, SkippedLines)
            yield from convert_runs(
                [document] if is_skipped else iter_runs(document), context, roles
            )

    return read_batches


def list_records(document: Any, key: str) -> list[dict[str, Any]]:
    """List the objects in the array that ``document`` has under ``key``, or that it is."""
    records = get_value(document, key) if key else document
    records = records if type(records) is list else [records]
    return [record for record in records if type(record) is dict]


def convert_runs(
    items: RunItems, context: FormatContext, roles: Roles, rates: Mapping[str, bool] | None = None
) -> FormatItems:
    """Join consecutive runs that have the same columns into batches, and pass on all else."""

    def get_shape(item: Run | SkippedLines | Diagnostic) -> tuple[bool, ...] | None:
        is_run = isinstance(item, Run)
        return (item.fork is None, item.counts is None, item.failed is None) if is_run else None  # type: ignore[union-attr]

    for _, group in groupby(items, get_shape):
        alike = list(group)
        if runs := [item for item in alike if isinstance(item, Run) and item.values]:
            yield _build_batch(runs, context, roles, dict(rates or {}))
        yield from (item for item in alike if not isinstance(item, Run))


def _build_batch(
    runs: list[Run], context: FormatContext, roles: Roles, rates: Mapping[str, bool]
) -> RowBatch:
    """Put ``runs`` end to end, with a column for each of their fields and each requested key."""
    run_indices = np.arange(len(runs)).repeat([len(run.values) for run in runs])
    keys = {
        f"\0{name}": [str(getattr(run, name)) for run in runs]
        for name in ("benchmark", "scope", "measure", "unit", "fork")
        if getattr(runs[0], name) is not None
    }
    for name in context.request.key_names:
        values = [get_value(run.record, name) for run in runs]
        if any(value is not None for value in values):
            keys[name] = list(map(format_key, values))
    columns: dict[str, Column] = {
        name: CodedColumn.from_texts(texts)[run_indices] for name, texts in keys.items()
    }
    columns[LONE_COLUMN] = build_column([value for run in runs for value in run.values])
    for name in (name for name in ("counts", "failed") if getattr(runs[0], name) is not None):
        columns[f"\0{name}"] = np.concatenate([getattr(run, name) for run in runs])
    names = tuple(dict.fromkeys([*columns, *runs[0].record]))
    schema = Schema(names, roles=roles, rates=rates, is_extensible=True)
    return RowBatch(schema, columns, run_indices.size)
