"""The CPU time of reading with each fast path, and with that path switched off."""

import time
from pathlib import Path
from unittest import mock


def _decline(*_args: object, **_kwargs: object) -> None:
    return None


# The fast path, what replaces it, the kind of file with its rows and width, and the options
_JOBS = (
    ("text_columns._MIN_ARROW_BYTES", 1 << 62, ("table", 4_000_000, 1), {}),
    ("formats.json_records.parse_by_template", _decline, ("json-lines", 2_000_000, 1), {}),
    ("formats.json_records.parse_by_schema", _decline, ("json-events", 1_000_000, 1), {}),
    ("formats.patterns._translate_to_re2", _decline, ("log", 500_000, 1), {"match": r"took=(\S+)"}),
)


def _measure_cpu_time(data: bytes, options: dict[str, str]) -> float:
    """Return the least CPU time of three readings, in seconds."""
    from quantest.diagnostics import DiagnosticLog
    from quantest.reading.byte_stream import CHUNK_BYTES
    from quantest.reading.reader import StreamReader
    from quantest.request.options import parse_options

    request, times = parse_options(options), []
    chunks = [data[start : start + CHUNK_BYTES] for start in range(0, len(data), CHUNK_BYTES)]
    for _ in range(3):
        log = DiagnosticLog()
        reader = StreamReader("input", request.selection, request.reading, log, whole=True)
        start_time = time.process_time()
        for _ in reader.read_batches(iter(chunks)):
            pass
        times.append(time.process_time() - start_time)
    return min(times)


def notes(_scratch: Path) -> list[str]:
    from benchmarks.files import parts

    lines = ["| Fast path | Input | Times the CPU without it |", "|---|---|--:|"]
    for target, replacement, file, options in _JOBS:
        data = b"".join(parts(*file))
        fast_time = _measure_cpu_time(data, options)
        with mock.patch(f"quantest.reading.{target}", replacement):
            ratio = _measure_cpu_time(data, options) / fast_time
        lines.append(f"| {target} | {file} | {ratio:.2f} |")
    return lines
