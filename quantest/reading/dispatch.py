"""Tells an input's format from its content, and starts that format's parser."""

import re
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from quantest.core.source_options import NO_TOOL, ReadOptions
from quantest.diagnostics import Diagnostic
from quantest.errors import SourceError, UsageError
from quantest.reading.byte_stream import ByteStream
from quantest.reading.context import FormatContext
from quantest.reading.formats.delimited import DelimitedParser, find_dialect
from quantest.reading.formats.json_decoder import JSON_START, decode_first_value
from quantest.reading.formats.line_kinds import iter_preamble
from quantest.reading.rows import FormatItems, RowBatch
from quantest.reading.selection.checks import check_report
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter, find_adapter

TEXT_OPTIONS = ("delimiter", "header", "match", "decimal", "encoding", "skip_lines")
_LAYOUT_OPTIONS = (*TEXT_OPTIONS, "sheet", "binary", "chain_axis")
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GATLING_BINARY_LOG = rb"\0\0\0\0[\x05-\x20]3\.\d"  # A record of type 0, and then the version
_MAX_BANNER_BYTES = 1 << 13  # Of text ahead of JSON
_TOOL_HEAD_BYTES = 1 << 17  # So much of a JSON document shows which tool wrote it.


class BinaryFormat(NamedTuple):
    """A format that its first bytes identify. ``module`` has its ``read_batches``."""

    title: str
    signatures: tuple[bytes, ...]
    module: str
    options: tuple[str, ...] = ()


BINARY_FORMATS = [
    BinaryFormat("a .npy file", (b"\x93NUMPY",), "npy", ("chain_axis",)),
    BinaryFormat("a Parquet file", (b"PAR1\x15",), "parquet"),
    BinaryFormat("a NetCDF file", (b"\x89HDF", b"CDF\1", b"CDF\2", b"CDF\5"), "netcdf"),
]


def read_items(stream: ByteStream, context: FormatContext, *, uses_threads: bool) -> FormatItems:
    """Yield the rows and the skipped lines of ``stream``, whatever its format."""
    options, label, signature = context.options, context.label, stream.peek()
    for known in (each for each in BINARY_FORMATS if signature.startswith(each.signatures)):
        refuse_options(
            options, set(_LAYOUT_OPTIONS) - set(known.options), f"{label} is {known.title}"
        )
        _check_tool_option(None, context)
        yield from import_module(f"{__package__}.formats.{known.module}").read_batches(
            stream, context
        )
        return
    refuse_options(options, ["chain_axis"], f"{label} is no .npy file")
    if options.binary:
        from quantest.reading.formats.npy import read_raw_floats

        yield from read_raw_floats(stream, context)
        return
    if re.match(_GATLING_BINARY_LOG, signature):
        raise SourceError(
            f"{label} is Gatling's binary log, whose format is private to each version. Use a "
            "version that writes text, or log each request's time as CSV."
        )
    if signature.startswith(b"#!/"):
        raise SourceError(f"{label} is a script. To sample what it prints, use --cmd.")
    encoding = options.encoding
    if signature.startswith(_WORKBOOK_SIGNATURES):
        from quantest.reading.formats.workbook import convert_to_text

        refuse_options(options, ["delimiter", "encoding"], f"{label} is a workbook")
        stream, encoding = ByteStream(convert_to_text(stream, context), label), "utf-8"
        context = replace(context, options=replace(options, delimiter="\t"))
    else:
        refuse_options(options, ["sheet"], f"{label} is no workbook")
    text = TextStream(stream, encoding, options.skip_lines or 0, uses_threads=uses_threads)
    try:
        yield from _read_text(text, context)
    except SourceError as error:  # A failure of the stream explains whatever it has led to.
        raise stream.error or error from None
    if stream.error is not None:
        raise stream.error


def refuse_options(options: ReadOptions, names: Iterable[str], reason: str) -> None:
    """Raise if any of the options ``names`` was given. ``reason`` says why they do not apply."""
    for name in sorted(names):
        if (value := getattr(options, name)) not in (None, ()):
            flag = "no-header" if value is False else name.replace("_", "-")
            raise UsageError(f"{reason}, so --{flag} does not apply. Drop it.")


def _read_text(text: TextStream, context: FormatContext) -> FormatItems:
    """Wait until the first lines show a tool's output, JSON or a table, and parse that."""
    options = context.options
    if options.match:
        from quantest.reading.formats.patterns import PatternParser

        yield from PatternParser(text, context).read_batches()
        return
    while not text.is_exhausted:
        text.extend_head()
        json_start = None if options.delimiter else _find_json_start(text)
        if json_start is not None and not _has_json_head(text, json_start):
            continue
        adapter = find_adapter(text.head, options.tool, is_json=json_start is not None)
        if json_start is not None:
            yield from iter_preamble(text.head[:json_start], text.first_line_number)
            text.drop_head(json_start)
        if adapter is not None:
            yield from _read_tool_output(adapter, text, context)
            return
        if options.tool is None and context.request.reads_all:
            check_report(text.head, text.label)
        if json_start is not None:
            from quantest.reading.formats.json_records import JsonParser

            _check_tool_option(adapter, context)
            yield from JsonParser(text, context).read_batches()
            return
        if (dialect := find_dialect(text, context)) is not None:
            _check_tool_option(adapter, context)
            yield from DelimitedParser(text, dialect, context).read_batches()
            return


def _find_json_start(text: TextStream) -> int | None:
    """Return the offset in the head at which JSON starts, unless that is only a table's banner."""
    head = text.head[:_TOOL_HEAD_BYTES]
    if not (b"{" in head or b"[" in head) or not (match := JSON_START.search(head)):
        return None
    row_count = len(re.findall(rb"(?m)^[^\n{}\[\]:=]*\d[^\n{}\[\]:=]*$", head))
    is_banner = (
        b"{" in match[0]
        and head.count(b"{") * 4 < row_count
        and decode_first_value(head[match.start() :].partition(b"\n")[0])
    )
    return None if is_banner or match.start() > _MAX_BANNER_BYTES else match.start()


def _has_json_head(text: TextStream, start: int) -> bool:
    """Return whether the head has enough of the JSON at ``start`` to tell which tool wrote it."""
    if text.is_exhausted or len(text.head) >= _TOOL_HEAD_BYTES:
        return True
    first_value = decode_first_value(text.head[start:])
    is_go_event = type(first_value) is dict and "Action" in first_value  # Benchmarks come later.
    return first_value is not None and not is_go_event


def _check_tool_option(adapter: ToolAdapter | None, context: FormatContext) -> None:
    if adapter is None and (tool := context.options.tool) not in (None, NO_TOOL):
        raise SourceError(
            f"{context.label} does not look like the output of {tool}. Drop --from, and choose "
            "its values with --column."
        )


def _read_tool_output(
    adapter: ToolAdapter, text: TextStream, context: FormatContext
) -> FormatItems:
    """Yield what ``adapter`` reads, and raise if a whole input has no samples."""
    yield Diagnostic(None, "tool-output", {"title": adapter.title, "summary": adapter.summary})
    has_rows = False
    for item in adapter.read_batches(text, context):
        has_rows |= isinstance(item, RowBatch)
        yield item
    if context.is_whole_input and not has_rows:
        problem = f"{context.label} is {adapter.title} output with no samples."
        raise SourceError(f"{problem} {adapter.no_samples_hint}".strip())
