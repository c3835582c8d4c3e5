"""k6's --out csv and --out json: a row for each value of each metric."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from quantest.core.arrays import Bools
from quantest.reading.context import ColumnRequest, FormatContext
from quantest.reading.formats.delimited import read_delimited
from quantest.reading.formats.json_records import JsonParser
from quantest.reading.keys import encode_keys, match_keys
from quantest.reading.numbers import parse_number
from quantest.reading.rows import (
    Column,
    FormatItems,
    Roles,
    RowBatch,
    SkippedLines,
    SkipReason,
    take_rows,
)
from quantest.reading.text_columns import CodedColumn
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter, annotate_rows, build_header_signature

_MAIN_METRIC, _GRPC_METRIC = "http_req_duration", "grpc_req_duration"
_HTTP_TIMES = (
    "(browser_)?http_req_(duration|blocked|connecting|tls_handshaking|sending|waiting|receiving)"
)
_OTHER_TIMES = (
    "(iteration|group|grpc_req|ws_session)_duration|ws_(connecting|ping)"
    "|browser_web_vital_(?!cls).*"
)
_MAX_LOST_PER_ROW = 1_000_000  # Each takes memory.
_TAG_PREFIX = "data.tags."


class _MetricRows:
    """Gives k6's rows their units and failure flags, in either format."""

    def __init__(self, value_column: str, metric_column: str, tag_prefix: str) -> None:
        self.declared_times: set[str] = set()
        self._tag_prefix = tag_prefix
        self._roles = Roles(
            (value_column,), _MAIN_METRIC, metric_column, unit="\0unit", failed="\0failed"
        )
        self._value_column, self._metric_column = value_column, metric_column

    def annotate_items(self, items: FormatItems) -> FormatItems:
        for item in items:
            has_values = isinstance(item, RowBatch) and self._value_column in item.columns
            if isinstance(item, RowBatch) and has_values:
                yield from self._annotate(item)
            elif not isinstance(item, RowBatch):
                yield item

    def _annotate(self, rows: RowBatch) -> FormatItems:
        """Yield the rows of the test itself, and a failed request for each one that has no row."""
        is_setup = self._get_tag(rows, "group").test_cells(
            lambda group: re.match("::(setup|teardown)(::|$)", group)
        )
        if is_setup.any():
            yield SkippedLines(SkipReason.SETUP, int(is_setup.sum()))
            rows = take_rows(rows, np.flatnonzero(~is_setup))
        metrics = encode_keys(rows.columns[self._metric_column])
        is_failed, is_unpaired = self._find_failures(rows, metrics)
        yield self._add_columns(rows, metrics, {"\0failed": is_failed})
        lost = np.flatnonzero(is_unpaired | metrics.test_cells("dropped_iterations".__eq__))
        if lost.size:
            # The declaration of the metric has no value.
            counts = encode_keys(rows.columns[self._value_column][lost]).tolist()
            numbers = np.nan_to_num([parse_number(text) or 0 for text in counts])
            lost = lost.repeat(numbers.clip(0, _MAX_LOST_PER_ROW).astype(np.int64))
            # Each takes the metric and the tags of the nearest request, to count in some group.
            requests = np.flatnonzero(metrics.test_cells((_MAIN_METRIC, _GRPC_METRIC).__contains__))
            nearest = requests[(requests.searchsorted(lost) - 1).clip(0)] if requests.size else lost
            metrics = metrics[nearest] if requests.size else CodedColumn(0 * lost, [_MAIN_METRIC])
            columns = {self._value_column: np.full(lost.size, np.nan), "\0failed": lost >= 0}
            yield self._add_columns(take_rows(rows, nearest), metrics, columns)

    def _add_columns(
        self, rows: RowBatch, metrics: CodedColumn, columns: Mapping[str, Column]
    ) -> RowBatch:
        """Add the roles, the units and the tags' short names to ``rows``, and ``columns`` too."""
        units = [
            "ms"
            * bool(
                name in self.declared_times or re.fullmatch(f"{_HTTP_TIMES}|{_OTHER_TIMES}", name)
            )
            for name in metrics.texts
        ]
        added = {
            self._metric_column: metrics,
            "\0unit": CodedColumn(metrics.codes, units),
            **columns,
        }
        tags = {
            n.removeprefix(_TAG_PREFIX): n for n in rows.schema.names if n.startswith(_TAG_PREFIX)
        }
        return annotate_rows(
            rows, added, roles=self._roles, aliases={**rows.schema.aliases, **tags}
        )

    def _find_failures(self, rows: RowBatch, metrics: CodedColumn) -> tuple[Bools, Bools]:
        """Flag the times of failed requests, and each http_req_failed whose request is not here.

        Any tag may be switched off, so the first that a request has decides: expected_response,
        then status, and then the row of http_req_failed that follows its times.
        """
        expected, status = self._get_tag(rows, "expected_response"), self._get_tag(rows, "status")
        has_expected, has_status = expected.test_cells(bool), status.test_cells(bool)
        is_failed = np.where(
            has_expected,
            expected.test_cells(lambda text: text.lower() == "false"),
            status.test_cells(lambda text: text and not 200 <= (parse_number(text) or 0) < 400),
        )
        is_marker = ~has_expected & ~has_status & metrics.test_cells("http_req_failed".__eq__)
        request_numbers = metrics.test_cells(_MAIN_METRIC.__eq__).cumsum()
        if is_marker.any():
            is_marker &= match_keys(rows.columns[self._value_column], "1")
            is_failed |= np.isin(request_numbers, request_numbers[is_marker])
        is_failed &= metrics.test_cells(lambda name: re.fullmatch(_HTTP_TIMES, name))
        is_grpc_error = status.test_cells(lambda text: text not in ("", "0"))
        is_failed |= is_grpc_error & metrics.test_cells(_GRPC_METRIC.__eq__)
        return is_failed, is_marker & (request_numbers == 0)

    def _get_tag(self, rows: RowBatch, tag: str) -> CodedColumn:
        """Return the values of ``tag``, with the empty text where a row lacks it."""
        if (name := self._tag_prefix + tag) not in rows.columns:
            return CodedColumn(np.zeros(rows.row_count, np.int64), [""])
        column = encode_keys(rows.columns[name])
        return replace(column, texts=["" if text == "nan" else text for text in column.texts])


def _read_csv(text: TextStream, context: FormatContext) -> FormatItems:
    return _MetricRows("metric_value", "metric_name", "").annotate_items(
        read_delimited(text, context)
    )


def _read_json(text: TextStream, context: FormatContext) -> FormatItems:
    """Read the points, and learn from the declarations of metrics which of them are times."""
    metric_rows = _MetricRows("data.value", "metric", _TAG_PREFIX)

    def scan_declarations(blocks: Iterator[bytes]) -> Iterator[bytes]:
        for block in blocks:
            for line in block.splitlines() if b"contains" in block else ():
                with suppress(ValueError, KeyError, TypeError):
                    if b'"contains"' in line and json.loads(line)["data"]["contains"] == "time":
                        metric_rows.declared_times.add(json.loads(line)["metric"])
            yield block

    text.filter_blocks(scan_declarations)
    tags = (*context.request.key_names, "group", "status", "expected_response")
    paths = (tag if re.match(r"data\.|(metric|type)$", tag) else _TAG_PREFIX + tag for tag in tags)
    request = ColumnRequest(
        ("data.value",), ("metric", *paths), reads_all=False, is_exhaustive=True
    )
    return metric_rows.annotate_items(
        JsonParser(text, replace(context, request=request)).read_batches()
    )


_TEXTS = "k6", "k6", f"each metric apart, and {_MAIN_METRIC} as the main one"
_JSON_SIGNATURES = r'"type": ?"(Metric|Point)"', r'"metric": ?"', r'"data": ?\{'
ADAPTERS = (
    ToolAdapter(
        *_TEXTS, build_header_signature("metric_value", "metric_name", "timestamp"), _read_csv
    ),
    ToolAdapter(*_TEXTS, _JSON_SIGNATURES, _read_json, is_json=True),
)
