"""``python -m benchmarks.files KIND PATH ROWS WIDTH`` writes a file to time the reading of."""

import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

_VALUES = 500_000  # In one part


def _lines(*pieces: object) -> bytes:
    texts = [p if isinstance(p, str) else pa.array(p).cast(pa.string()) for p in pieces]
    lines = compute.binary_join_element_wise(*texts, "")
    return lines.buffers()[2].to_pybytes()[: compute.sum(compute.binary_length(lines)).as_py()]


def _part(kind: str, rows: int, width: int, rng: np.random.Generator) -> bytes:
    if kind == "table":
        table = pa.table({f"c{i}": rng.exponential(size=rows) for i in range(width)})
        csv.write_csv(
            table, text := pa.BufferOutputStream(), csv.WriteOptions(include_header=False)
        )
        return text.getvalue().to_pybytes()
    if kind == "json-array":
        return _lines(rng.exponential(size=rows), ",")
    ms, endpoint = rng.lognormal(3, 0.7, rows).round(3), rng.integers(200, size=rows)
    size = rng.integers(100, 100_000, rows)
    if kind == "groups":
        return _lines("/api/item", endpoint, ",", ms, ",", size, "\n")
    if kind == "json-lines":
        return _lines(
            '{"endpoint": "/api/item', endpoint, '", "ms": ', ms, ', "bytes": ', size, "}\n"
        )
    if kind == "json-events":  # Every other record has a further key.
        tags = np.where(size % 2, ', "cached": true', "")
        return _lines('{"ms": ', ms, ', "bytes": ', size, tags, "}\n")
    if kind == "new-keys":
        return _lines('{"ms": ', ms, ', "request_', np.arange(rows), '": 1}\n')
    if kind == "units":
        return _lines(ms, np.where(size % 2, "ms", "us"), "\n")
    start = "2026-01-05T10:00:00Z INFO GET /api/item"
    return _lines(start, endpoint, " status=200 took=", ms, " bytes=", size, "\n")


def parts(kind: str, rows: int, width: int) -> Iterator[bytes]:
    rng, step = np.random.default_rng(1), min(rows, max(400, _VALUES // width))
    if kind == "table" and width > 1:
        yield ",".join(f"c{i}" for i in range(width)).encode() + b"\n"
    yield {"groups": b"endpoint,ms,bytes\n", "json-array": b"["}.get(kind, b"")
    for done in range(0, rows, step):
        yield _part(kind, min(step, rows - done), width, rng)
    yield b"1]\n" if kind == "json-array" else b""


if __name__ == "__main__":
    kind, path, rows, width = sys.argv[1:]
    with open(path, "wb") as file:
        file.writelines(parts(kind, int(rows), int(width)))
