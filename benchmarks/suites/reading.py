"""Reading text: lists, tables, JSON and logs, beside DuckDB and Polars."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import ROOT, Command, Comparison, python, quantest

_DUCKDB = """
import duckdb
duckdb.sql("SET enable_progress_bar = false")
print(duckdb.sql({query!r}).fetchall())
"""
_POLARS = "import sys, polars as pl\nprint({})"
_LEVELS = (0.5, 0.9, 0.99)


def _written(scratch: Path, kind: str, rows: float, width: int = 1) -> Path:
    """In a child, so that its memory is not counted in the peaks that follow."""
    path = scratch / f"{kind}-{rows:g}x{width}"
    words = [sys.executable, "-m", "benchmarks.files", kind, path, str(int(rows)), str(width)]
    subprocess.run(words, check=True, cwd=ROOT)
    return path


def _is_installed(peer: str) -> bool:
    return bool(shutil.which(peer) if peer == "datamash" else find_spec(peer.lower()))


def _installed(*peers: Command) -> tuple[Command, ...]:
    return tuple(peer for peer in peers if _is_installed(peer.name))


def _duckdb(query: str, piped: Path | None = None) -> Command:
    return python("DuckDB", _DUCKDB.format(query=query), piped)


def _polars(expression: str, piped: Path | None = None) -> Command:
    return python("Polars", _POLARS.format(expression), piped)


def _numbers(scratch: Path) -> Iterator[Comparison]:
    path = _written(scratch, "table", 3e7)
    stdin = "read_csv('/dev/stdin', header = false, columns = {'x': 'DOUBLE'})"
    polars = "pl.read_csv({}, has_header=False).to_series().quantile(0.99, 'higher')"
    peers = _installed(
        _duckdb(f"SELECT quantile_disc(x, 0.99) FROM {stdin}", path),
        _polars(polars.format("sys.stdin.buffer"), path),
        Command("datamash", ("datamash", "perc:99", "1"), path),
    )
    goal = "≤ 1 × DuckDB, ≤ 0.2 × datamash"
    yield Comparison("3e7 numbers through a pipe", quantest("run --p 0.99", path), peers, goal)
    ours = replace(quantest("run --p 0.99"), redirected=path)
    peers = _installed(_polars(polars.format(repr(str(path)))))
    yield Comparison("3e7 numbers, redirected from a file", ours, peers, "≤ 1")
    path.unlink()


class Job(NamedTuple):
    """Sizes are rows and width. ``peer`` is made from the file's path."""

    title: str
    kind: str
    size: tuple[float, int]
    larger: tuple[float, int]
    options: str
    peer: Callable[[Path], Command]
    goal: str


JOBS = (
    Job(
        "One column of a 5e6 × 10 CSV",
        "table",
        (5e6, 10),
        (5e7, 10),
        "--column c3 --p 0.99",
        lambda path: _duckdb(f"SELECT quantile_disc(c3, 0.99) FROM read_csv('{path}')"),
        "≤ 1.3",
    ),
    Job(
        "3e6 rows of CSV by 200 groups, 3 levels",
        "groups",
        (3e6, 1),
        (3e7, 1),
        "--column ms --by endpoint",
        lambda path: _duckdb(
            f"SELECT endpoint, quantile_disc(ms, {list(_LEVELS)}) "
            f"FROM read_csv('{path}') GROUP BY 1"
        ),
        "≤ 1.5",
    ),
    Job(
        "One column of 5e6 JSON Lines",
        "json-lines",
        (5e6, 1),
        (5e7, 1),
        "--column ms --p 0.99",
        lambda path: _duckdb(f"SELECT quantile_disc(ms, 0.99) FROM read_json('{path}')"),
        "≤ 2",
    ),
    Job(
        "5e6 lines of a log, --match",
        "log",
        (5e6, 1),
        (5e7, 1),
        "--match 'took=([0-9.]+)' --p 0.99",
        lambda path: _polars(
            f"pl.read_csv('{path}', has_header=False, separator='\\x01', quote_char=None)"
            ".to_series().str.extract('took=([0-9.]+)').cast(pl.Float64).quantile(0.99, 'higher')"
        ),
        "≤ 1.5",
    ),
    Job(
        "CSV of 4,000 rows × 1,000 columns, 3 levels",
        "table",
        (4000, 1000),
        (4000, 10_000),
        "--format json",
        lambda path: _polars(
            f"[frame.quantile(p, 'higher') for frame in [pl.read_csv('{path}')] for p in {_LEVELS}]"
        ),
        "≤ 2.5",
    ),
)


def _files(scratch: Path, job: Job) -> Iterator[Comparison]:
    path = _written(scratch, job.kind, *job.size)
    ours = quantest(f"run '{path}' {job.options}", name="a tenth of it")
    yield Comparison(job.title, ours, _installed(job.peer(path)), f"{job.goal}, 300 MB", repeats=5)
    large = _written(scratch, job.kind, *job.larger)
    larger = quantest(f"run '{large}' {job.options}")
    peers = (ours, *_installed(job.peer(large))) if job.kind == "groups" else (ours,)
    yield Comparison("↳ ten times the size", larger, peers, "≤ 12, the same memory", repeats=1)
    path.unlink()
    large.unlink()


def comparisons(scratch: Path) -> Iterator[Comparison]:
    yield from _numbers(scratch)
    for job in JOBS:
        yield from _files(scratch, job)
    path = _written(scratch, "json-lines", 5e6)
    query = f"SELECT quantile_disc(ms, 0.99), quantile_disc(bytes, 0.99) FROM read_json('{path}')"
    ours = quantest(f"run '{path}' --p 0.99")
    yield Comparison("5e6 JSON Lines, no --column", ours, _installed(_duckdb(query)), "≤ 2")
    path = _written(scratch, "units", 5e6)
    query = (
        "SELECT quantile_disc(x[:-3]::DOUBLE * IF(x[-2:] = 'ms', 1000, 1), 0.99) "
        f"FROM read_csv('{path}', header = false, columns = {{'x': 'VARCHAR'}})"
    )
    ours = quantest(f"run '{path}' --p 0.99")
    yield Comparison("5e6 cells in ms or µs", ours, _installed(_duckdb(query)), "≤ 2")
    small, large = (_written(scratch, "new-keys", rows) for rows in (900, 9000))
    peer = quantest(f"run '{small}' --p 0.5", name="a tenth of it")
    ours = quantest(f"run '{large}' --p 0.5")
    yield Comparison("9,000 JSON Lines, each with a new key", ours, (peer,), "≤ 10", 1)
    path = _written(scratch, "json-array", 5.1e6)
    peer = python(
        "json, then NumPy", f"import json, numpy; numpy.quantile(json.load(open('{path}')), 0.99)"
    )
    yield Comparison(
        "A JSON array of 100 MB", quantest(f"run '{path}' --p 0.99"), (peer,), "500 MB", 1
    )


def notes(_scratch: Path) -> list[str]:
    return [
        f"{peer} is not installed, so its rows are left out."
        for peer in ("DuckDB", "Polars", "datamash")
        if not _is_installed(peer)
    ]
