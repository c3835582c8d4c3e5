"""What an adapter is, and how the one for an input is found."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from quantest.core import source_options
from quantest.reading.context import FormatContext
from quantest.reading.rows import Column, FormatItems, LazyColumns, RowBatch
from quantest.reading.text_stream import TextStream

_MAX_HEAD_LENGTH = 1 << 17  # Every tool shows itself within so many bytes.


@dataclass(frozen=True)
class ToolAdapter:
    """Reads one output format of one tool.

    Attributes
    ----------
    name, title
        The tool's name for --from, and for messages.
    summary
        What is read, in words.
    signatures
        Regular expressions that the first lines of the output all contain.
    read_batches
        Yields the rows, with a schema whose ``roles`` say what the columns mean.
    is_json
        The signatures apply only to text that starts as JSON does.
    no_samples_hint
        How to make the tool write samples, if its output may lack them.
    """

    name: str
    title: str
    summary: str
    signatures: Sequence[str]
    read_batches: Callable[[TextStream, FormatContext], FormatItems]
    is_json: bool = False
    no_samples_hint: str = ""


def iter_adapters(tool_name: str | None) -> Iterator[ToolAdapter]:
    """Yield the adapters that ``tool_name``, the value of --from, allows."""
    for name in source_options.TOOLS:
        if tool_name in (None, name):
            yield from import_module(f"{__package__}.{name.replace('-', '_')}").ADAPTERS


def find_adapter(head: bytes, tool_name: str | None, *, is_json: bool) -> ToolAdapter | None:
    """Return the adapter of the tool that wrote the text that starts with ``head``."""
    text = head[:_MAX_HEAD_LENGTH].decode(errors="replace")
    for adapter in iter_adapters(tool_name) if re.search("[a-zA-DF-Z]", text) else ():
        if adapter.is_json == is_json and all(re.search(each, text) for each in adapter.signatures):
            return adapter
    return None


def build_header_signature(*names: str) -> tuple[str, ...]:
    """Return the signatures of a header line with ``names``, in any order, case and delimiter."""
    cells = "".join(rf"(?=(?:.*[,;|\t])? *\"?{name}\"? *(?:[,;|\t]|$))" for name in names)
    return f"(?i){names[0]}", rf"(?im)^(?!#){cells}"  # The first is quick to rule out.


def annotate_rows(rows: RowBatch, columns: Mapping[str, Column], **schema_changes: Any) -> RowBatch:
    """Return ``rows`` with further ``columns``, and with other fields in their schema."""
    names = tuple(dict.fromkeys([*rows.schema.names, *columns]))
    available = {*rows.columns, *columns}
    return replace(
        rows,
        schema=replace(rows.schema, names=names, **schema_changes),
        columns=LazyColumns(available, lambda n: columns[n] if n in columns else rows.columns[n]),
    )
