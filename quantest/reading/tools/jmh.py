"""JMH's -rf json: a record for each benchmark and mode, with an array for each fork."""

from collections.abc import Iterator
from typing import Any

from quantest.reading.formats.json_paths import flatten_arrays, format_key
from quantest.reading.tools.adapter import ToolAdapter
from quantest.reading.tools.runs import Run, build_json_reader, build_roles, list_records


def _iter_runs(document: Any) -> Iterator[Run]:
    """Yield each fork of each metric. A benchmark is identified by its name and parameters."""
    for record in list_records(document, ""):
        name = "/".join(filter(None, map(format_key, map(record.get, ("benchmark", "params")))))
        threads = format_key(record.get("threads"))
        [secondary] = list_records(record, "secondaryMetrics") or [{}]
        metrics = {
            format_key(record.get("mode")) or "score": record.get("primaryMetric"),
            **secondary,
        }
        for measure, metric in metrics.items():
            # The percentiles of the sample mode are listed as metrics too.
            if type(metric) is not dict or measure.lstrip("·").startswith(("p0.", "p1.")):
                continue
            unit, forks = format_key(metric.get("scoreUnit")), metric.get("rawData")
            for number, fork in enumerate(forks or metric.get("rawDataHistogram") or [], 1):
                values = flatten_arrays([fork])
                counts = None if forks else values[1::2]
                values = values if counts is None else values[: 2 * len(counts) : 2]
                yield Run(record, name, measure, values, threads, unit, number, counts)


ADAPTERS = (
    ToolAdapter(
        "jmh",
        "JMH",
        "each benchmark's iterations, with its forks as replications",
        (r'"primaryMetric"\s*:', r'"benchmark"\s*:'),
        build_json_reader(_iter_runs, build_roles("thrpt|avgt|sample|ss|score")),
        is_json=True,
    ),
)
