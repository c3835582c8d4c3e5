"""Gatling's text simulation.log: a REQUEST line for each request, among lines of other kinds."""

import re

import numpy as np

from quantest.reading.context import FormatContext
from quantest.reading.rows import Column, FormatItems, Roles, RowBatch, Schema
from quantest.reading.text_columns import CodedColumn
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter

# Versions before 3.4 have a user's number, and before 3.0 a scenario, ahead of the group. An ERROR
# line is a request that could not be built, and its message starts with the request's name. A
# REQUEST line that is cut short is a failed one too.
_RECORD = (
    r"(?m)^(?:REQUEST\t(?:.*\t)?([^\t\n]*)\t([^\t\n]*)\t([0-9]+)\t([0-9]+)\t(OK|KO)"
    r"|ERROR\t(?:([^\t\n]*?): )?|REQUEST\t)"
)
_SCHEMA = Schema(
    ("request", "start", "end", "status", "group", "\0failed"),
    roles=Roles(
        values=("end - start",),
        main="end - start",
        group="request",
        scope="group",
        scope_is_path=True,
        failed="\0failed",
    ),
    units={"start": "ms", "end": "ms"},
)


def _read_batches(text: TextStream, context: FormatContext) -> FormatItems:
    """Yield a row for each request. One that has no name counts as the request before it."""
    latest_groups: dict[str, str] = {}
    latest_request = ""
    for block in text.iter_blocks():
        rows = []
        for group, request, start, end, status, failed_request in re.findall(
            _RECORD, block.decode(errors="replace")
        ):
            latest_request = request = request or failed_request or latest_request
            group = latest_groups[request] = group if status else latest_groups.get(request, "")
            rows.append(
                (request, float(start or "nan"), float(end or "nan"), status or "KO", group)
            )
        if rows:
            columns: dict[str, Column] = {
                name: np.array(cells) if name in _SCHEMA.units else CodedColumn.from_texts(cells)
                for name, cells in zip(_SCHEMA.names, zip(*rows, strict=True), strict=False)
            }
            columns["\0failed"] = np.array([status != "OK" for *_, status, _ in rows])
            yield RowBatch(_SCHEMA, columns, len(rows))


ADAPTERS = (
    ToolAdapter(
        "gatling",
        "Gatling",
        "end minus start of each request",
        (r"RUN\t|REQUEST\t", r"(?m)^(RUN\t.*\t\d{13}\t|REQUEST\t.*\t\d{13}\t\d{13}\t(OK|KO)\b)"),
        _read_batches,
    ),
)
