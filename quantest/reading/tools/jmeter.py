"""JMeter's CSV log: a row for each request, and for each transaction of several requests."""

import numpy as np

from quantest.errors import SourceError
from quantest.reading.columns import find_named_column
from quantest.reading.context import FormatContext
from quantest.reading.formats.delimited import read_delimited
from quantest.reading.keys import encode_keys
from quantest.reading.rows import Column, FormatItems, Roles, RowBatch
from quantest.reading.text_columns import TextColumn
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter, annotate_rows, build_header_signature

_TIME_COLUMNS = ("elapsed", "latency", "connect", "idletime")
_TRANSACTION_MESSAGE = "Number of samples in transaction"
_ROLES = Roles(
    ("elapsed",), "(?i)elapsed", group="label", secondary="\0transaction", failed="\0failed"
)


def _read_batches(text: TextStream, context: FormatContext) -> FormatItems:
    for item in read_delimited(text, context):
        yield _annotate(item, context.label) if isinstance(item, RowBatch) else item


def _annotate(rows: RowBatch, label: str) -> RowBatch:
    """Flag the failed rows and the transactions, and refuse rows that sum several requests."""
    names = rows.schema.names
    flags: dict[str, Column] = {}
    if name := find_named_column("success", names, {}):
        is_success = encode_keys(rows.columns[name]).test_cells(
            lambda t: t.lower() in ("true", "1")
        )
        flags["\0failed"] = ~is_success
    if name := find_named_column("responseMessage", names, {}):
        messages = rows.columns[name]
        flags["\0transaction"] = np.zeros(rows.row_count, np.bool_)
        if isinstance(messages, TextColumn) and _TRANSACTION_MESSAGE.encode() in messages.block:
            flags["\0transaction"] = (
                messages.search(f"^(?P<m>{_TRANSACTION_MESSAGE})")[0].starts >= 0
            )
    if name := find_named_column("SampleCount", names, {}):
        is_sum = encode_keys(rows.columns[name]).test_cells(lambda t: t.isdecimal() and int(t) > 1)
        if is_sum.any():
            raise SourceError(
                f"{label} has rows with a SampleCount above 1, whose elapsed is a sum over several "
                "requests. Run JMeter with mode=Standard or mode=StrippedBatch to log each one."
            )
    units = {name: "ms" for name in names if name.lower() in _TIME_COLUMNS}
    return annotate_rows(rows, flags, roles=_ROLES, units=units)


ADAPTERS = (
    ToolAdapter(
        "jmeter",
        "JMeter",
        "the elapsed time of each label",
        build_header_signature("elapsed", "time[ _]?stamp", "label"),
        _read_batches,
    ),
)
