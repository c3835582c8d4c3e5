"""pytest-benchmark's JSON: a record for each test, with the time of each round."""

from typing import Any

from quantest.diagnostics import Diagnostic
from quantest.reading.formats.json_paths import flatten_arrays, format_key, get_value
from quantest.reading.tools.adapter import ToolAdapter
from quantest.reading.tools.runs import Run, RunItems, build_json_reader, build_roles, list_records


def _iter_runs(document: Any) -> RunItems:
    """Yield the rounds of each test, and say so if a round is the mean of several calls."""
    iteration_counts = [1]
    for test in list_records(document, "benchmarks"):
        times = flatten_arrays([get_value(test, "stats.data") or []])
        name, path = format_key(test.get("name")), format_key(test.get("fullname"))
        yield Run(test, name, "time", times, scope=path, unit="s")
        if type(count := get_value(test, "stats.iterations")) is int:
            iteration_counts.append(count)
    if max(iteration_counts) > 1:
        yield Diagnostic(None, "averaged-rounds", {"iteration_count": max(iteration_counts)})


ADAPTERS = (
    ToolAdapter(
        "pytest-benchmark",
        "pytest-benchmark",
        "the rounds of each test",
        (r'"benchmarks"\s*:\s*\[', r'"stats"\s*:\s*\{', r'"(fullname|machine_info)"\s*:'),
        build_json_reader(_iter_runs, build_roles("time")),
        is_json=True,
        no_samples_hint="Save them with --benchmark-json, or add --benchmark-save-data.",
    ),
)
