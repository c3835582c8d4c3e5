"""Google Benchmark's JSON and CSV: a record for each repetition, and then their aggregates."""

import re
from typing import Any

from quantest.reading.context import FormatContext
from quantest.reading.formats.fields import split_record
from quantest.reading.formats.json_paths import format_key
from quantest.reading.rows import FormatItems, SkippedLines, SkipReason
from quantest.reading.text_stream import TextStream
from quantest.reading.tools.adapter import ToolAdapter, build_header_signature
from quantest.reading.tools.runs import (
    Run,
    RunItems,
    build_json_reader,
    build_roles,
    convert_runs,
    list_records,
)

_MEASURES = ("real_time", "cpu_time")
_ROLES = build_roles(_MEASURES[0])
_HEADER_SIGNATURES = build_header_signature("real_time", "name", "iterations", "time_unit")


def _iter_runs(records: list[dict[str, Any]]) -> RunItems:
    """Yield the times of each repetition, and report each benchmark that failed."""
    # CSV has no run_type. An aggregate is named after its benchmark, as BM_a_stddev or BM_a_max
    # are, and gives the number of repetitions as its iterations.
    repetition_counts = {
        match[1]: record.get("iterations")
        for record in records
        if (match := re.fullmatch("(.*)_(median|stddev|BigO)", format_key(record.get("name"))))
    }
    for record in records:
        name = format_key(record.get("run_name", record.get("name")))
        is_aggregate = any(
            repetition_counts.get(name[: underscore.start()], -1) == record.get("iterations")
            for underscore in re.finditer("_", name)
        )
        if format_key(record.get("error_occurred")).lower() == "true":
            yield SkippedLines(SkipReason.FAILED_BENCHMARK, 1, text=name)
        elif record.get("run_type", "aggregate" * is_aggregate) != "aggregate":
            unit = format_key(record.get("time_unit"))
            is_skipped = record.get("skipped") or not record.get("iterations", True)
            for measure in () if is_skipped else _MEASURES:
                yield Run(record, name, measure, [record.get(measure)], unit=unit)


def _read_csv(text: TextStream, context: FormatContext) -> FormatItems:
    """Read the CSV, in which a failed benchmark's row lacks the columns of the counters."""
    content = b"".join(text.iter_blocks()).decode(errors="replace")
    start = re.search(_HEADER_SIGNATURES[-1], content)
    header, *lines = content[start.start() if start else 0 :].splitlines()
    delimiter = max(",;\t|", key=header.count)
    names = split_record(header.lower(), delimiter)
    rows = (split_record(line, delimiter) for line in lines if delimiter in line)
    records = [dict(zip(names, row, strict=False)) for row in rows if row[0] not in ("", names[0])]
    return convert_runs(_iter_runs(records), context, _ROLES)


_TEXTS = (
    "google-benchmark",
    "Google Benchmark",
    "each benchmark's repetitions, without their aggregates",
)
_HINT = "Run it without --benchmark_report_aggregates_only."
ADAPTERS = (
    ToolAdapter(
        *_TEXTS,
        (r'"benchmarks"\s*:\s*\[', r'"(real_time|run_type)"\s*:', r'"name"\s*:'),
        build_json_reader(
            lambda document: _iter_runs(list_records(document, "benchmarks")), _ROLES
        ),
        is_json=True,
        no_samples_hint=_HINT,
    ),
    ToolAdapter(*_TEXTS, _HEADER_SIGNATURES, _read_csv, no_samples_hint=_HINT),
)
