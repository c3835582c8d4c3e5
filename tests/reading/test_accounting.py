"""Every row is used, structure, filtered, failed or unread, and one rule says if a pass stands."""

import json
import math
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import quantest
from quantest.core.halting import StopSignals
from quantest.methods import registry
from tests.helpers import codes, verdict

ROW_COUNT = 240
VALUES = np.random.default_rng(1).uniform(10, 20, ROW_COUNT).round(2).tolist()
CELLS = {"missing": None, "word": "timeout"}


def build_rows(kinds):
    """Build a table whose row i is ordinary unless ``kinds[i]`` says otherwise."""
    return [
        {
            "ms": CELLS.get(kinds.get(index), value),
            "op": "skip" if kinds.get(index) == "filtered" else "get",
            "status": 503 if kinds.get(index) == "marked" else 200,
        }
        for index, value in enumerate(VALUES)
    ]


def iter_sources(rows, directory):
    """Yield the table as each kind of source, with any options that the kind needs."""

    def save(name, text):
        (directory / name).write_text(text)
        return directory / name

    def format_table(delimiter):
        lines = [rows[0], *(row.values() for row in rows)]
        cells = (["NA" if cell is None else str(cell) for cell in line] for line in lines)
        return "".join(delimiter.join(line) + "\n" for line in cells)

    for name, delimiter in {"csv": ",", "tsv": "\t", "txt": " "}.items():
        yield name, save(name, format_table(delimiter)), {}
    yield "json lines", save("jsonl", "".join(json.dumps(row) + "\n" for row in rows)), {}
    yield "json", save("json", json.dumps(rows, indent=1)), {}
    log = "".join("op={op} status={status} ms={ms}\n".format_map(row) for row in rows)
    yield (
        "log",
        save("log", log),
        {"match": r"op=(?P<op>\w+) status=(?P<status>\d+) ms=(?P<ms>\S+)"},
    )
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    texts = [cell and str(cell) for cell in columns["ms"]]
    typed = columns | ({"ms": texts} if "timeout" in texts else {})
    parquet.write_table(pa.table(typed), directory / "parquet", row_group_size=70)
    yield "parquet", directory / "parquet", {}
    book = openpyxl.Workbook()
    for line in (rows[0].keys(), *(row.values() for row in rows)):
        book.active.append(list(line))
    book.save(directory / "xlsx")
    yield "workbook", directory / "xlsx", {}
    yield "frame", pd.DataFrame(columns), {}
    yield "sampler", iter(rows), {"n": sum(row["op"] == "get" for row in rows)}
    yield "command", None, {"cmd": f"cat {directory / 'csv'}", "replications": 1}


@st.composite
def row_kinds(draw):
    """Put runs of rows of each kind anywhere, the first and the last row included."""
    kinds = {}
    for _ in range(draw(st.integers(1, 4))):
        length = draw(st.sampled_from([1, 2, 40]))
        last_start = ROW_COUNT - length
        start = draw(st.sampled_from([0, last_start]) | st.integers(0, last_start))
        kind = draw(st.sampled_from(["missing", "word", "marked", "filtered"]))
        kinds |= dict.fromkeys(range(start, start + length), kind)
    return kinds


@pytest.mark.slow
@settings(max_examples=40)
@given(row_kinds(), st.sampled_from([None, "worst", "drop", "keep"]))
def test_the_classes_add_up_and_every_format_gives_one_verdict(kinds, policy):
    counts = Counter(kinds.values())
    marked = counts["marked"] + counts["word"]
    expected = {
        None: (counts["missing"], marked, counts["missing"]),
        "worst": (0, marked + counts["missing"], 0),
        "drop": (counts["missing"], marked, counts["missing"] + marked),
        "keep": (counts["missing"], marked, counts["missing"] + counts["word"]),
    }
    missing, failed, left_out = expected[policy]
    options = {"column": "ms", "where": "op=get", "failed": policy, "method": "binomial"}
    verdicts = {}
    with tempfile.TemporaryDirectory() as directory:
        for name, source, own in iter_sources(build_rows(kinds), Path(directory)):
            try:
                result = quantest.estimate(source, assertions="p90 < 25", **options, **own)
            except quantest.SourceError as error:
                assert counts["word"] and not policy and "'timeout'" in str(error), name
                continue
            [column] = result.columns
            assert policy or not counts["word"], name
            assert column.n + left_out + counts["filtered"] == ROW_COUNT, name
            assert (column.missing, column.failed or 0) == (missing, failed), name
            verdicts[name] = verdict(result)
    assert len(set(verdicts.values())) <= 1, verdicts
    failed_share = (counts["missing"] + marked) / (ROW_COUNT - counts["filtered"])
    if verdicts and policy in (None, "worst") and not 0.04 < failed_share < 0.1:
        assert (verdicts["csv"] == "pass") == (failed_share <= 0.04)


def draw_with_timeouts(n, rng):
    latencies = rng.exponential(100, n)
    return np.where(latencies > 150, np.nan, latencies)


@pytest.mark.parametrize(
    ("policy", "expected"), [(None, "undecided"), ("worst", "fail"), ("drop", "pass")]
)
def test_a_samplers_nan_is_a_failed_row(policy, expected):
    options = {"assertions": "p99 < 200", "failed": policy, "seed": 1, "max_samples": 1e5}
    assert verdict(quantest.estimate(draw_with_timeouts, **options)) == expected


PLAIN_METHODS = [
    name for name in registry.NAMES if name not in ("control", "weighted", "rare", "sobol")
]


@pytest.mark.parametrize("method", PLAIN_METHODS)
def test_a_late_missing_value_is_checked_as_the_worst_under_every_method(method):
    values = np.random.default_rng(1).exponential(size=150_000)
    values[140_000:140_003] = np.nan
    options = {"assertions": "p50 < 2", "method": method}
    healthy, result = (quantest.estimate(each, **options) for each in (values[:140_000], values))
    assert verdict(result) == verdict(healthy)


@pytest.mark.parametrize(
    ("assertion", "missing_count", "expected"),
    [("p10 > 5", 2, "pass"), ("p10 > 5", 60, "undecided"), ("below(5) < 10%", 60, "undecided")],
)
def test_the_worst_value_under_a_lower_limit_is_the_lowest(assertion, missing_count, expected):
    values = np.random.default_rng(1).permutation([*VALUES, *[math.nan] * missing_count])
    assert verdict(quantest.estimate(values, assertions=assertion)) == expected


def test_an_unfinished_row_fails_its_difference(saved):
    rows = [f"{i},{'NA' if i % 5 == 0 else i + ms}\n" for i, ms in enumerate(VALUES)]
    path = saved("start,end\n" + "".join(rows))
    result = quantest.estimate(path, column="end - start", assertions="p90 < 30")
    assert (verdict(result), result.columns[0].missing) == ("undecided", 48)


@pytest.mark.parametrize("placeholder", ["n/a", "timeout"])
@pytest.mark.parametrize("row", ["{},0\n", '{{"ms": {}, "retries": 0}}\n'])
def test_a_column_is_numeric_whatever_its_first_blocks_hold(saved, row, placeholder):
    is_json = "ms" in row
    first_rows = row.format(json.dumps(placeholder) if is_json else placeholder) * 600_000
    path = saved("ms,retries\n" * (not is_json) + first_rows + row.format(700.5) * 600_001)
    columns = {each.name: each for each in quantest.estimate(path, p=0.5).columns}
    assert (columns["ms"].n, columns["ms"].missing) == (600_001, 600_000)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status-code", 200, 503),
        ("responseCode", 302, 404),
        ("success", True, False),
        ("error", "", "no route"),
        ("exit_code", 0, 139),
        ("status", "200 OK", "503 Service Unavailable"),
        ("status", 200, "timeout"),
        ("success", "t", "f"),
        ("error", "<nil>", "EOF"),
        ("ExitCode", "0:0", "0:9"),
    ],
)
def test_common_columns_mark_failed_rows(saved, name, good, bad):
    rows = [{"ms": ms, name: bad if index % 2 else good} for index, ms in enumerate(VALUES)]
    for source in (rows, saved("\n".join(map(json.dumps, rows)))):
        result = quantest.estimate(source, column="ms", assertions="p90 < 25")
        assert (verdict(result), result.columns[0].failed) == ("undecided", 120)


@pytest.mark.parametrize("failure", [{"ms": 11.5}, {}])
def test_an_error_that_is_an_object_marks_its_record(saved, failure):
    records = [{"ms": ms} for ms in VALUES] + [failure | {"error": {"message": "lost"}}] * 80
    path = saved("\n".join(map(json.dumps, records)))
    result = quantest.estimate(path, column="ms", assertions="p90 < 25")
    assert (verdict(result), result.columns[0].failed) == ("undecided", 80)


@pytest.mark.parametrize("failure", [{}, {"ms": 0.5, "error": TimeoutError()}])
def test_a_call_fails_with_no_fields_or_with_an_exception_that_has_no_message(failure):
    def simulate(rng):
        return failure if rng.random() < 0.4 else {"ms": rng.random(), "error": None}

    assert verdict(quantest.estimate(simulate, n=300, seed=1, assertions="p90 < 2")) == "undecided"


@pytest.mark.parametrize(
    ("header", "failed_row", "row"),
    [
        ("op,ms\n", "get,NA\n", "get,{}\n"),
        ("op,ms,error\n", "get,,refused\n", "get,{},\n"),
        ("ms\n", "timeout\n", "{}\n"),
        ("", "get,NA\n", "get,{}\n"),
    ],
)
def test_failed_rows_at_the_top_are_no_preamble(read, header, failed_row, row):
    reading = read(header + failed_row * 60 + "".join(map(row.format, VALUES)), failed="worst")
    assert reading.columns == {"ms" if header else "2": [None] * 60 + VALUES}


def test_an_empty_cell_in_a_sheet_of_one_column_is_missing(tmp_path):
    workbook = openpyxl.Workbook()
    for cell in ("ms", 1.5, None, "#DIV/0!", 2.5):
        workbook.active.append([cell])
    workbook.save(tmp_path / "times.xlsx")
    [column] = quantest.estimate(tmp_path / "times.xlsx").columns
    assert (column.n, column.missing) == (2, 2)


@pytest.mark.parametrize("errors", [VALUES, [f"{value}%" for value in VALUES]])
def test_a_measured_error_marks_no_row(saved, errors):
    path = saved(pd.DataFrame({"ms": VALUES, "error": errors}).to_csv(index=False))
    result = quantest.estimate(path, assertions="p90 < 25")
    assert (verdict(result), [column.missing for column in result.columns]) == ("pass", [0, 0])


def test_a_failure_flag_of_a_call_covers_all_its_values():
    def simulate(rng):
        return {"wait": rng.random(5), "success": bool(rng.random() < 0.5)}

    result = quantest.estimate(simulate, column="wait", replications=40, seed=1, failed="drop")
    [column] = result.columns
    assert column.failed % 5 == 0 and column.n + column.failed == 200 and 0 < column.n < 200


def test_a_record_that_lacks_the_key_is_structure_unless_it_failed(read):
    reading = read('{"ms": 1}\n{"event": "gc"}\n{"error": "timeout"}\n{"ms": 2}\n', column="ms")
    assert reading.values == [1, None, 2]


@pytest.mark.parametrize("column", ["ms", None])
@pytest.mark.parametrize("position", range(3))
def test_a_failed_record_counts_when_it_arrives_alone(read, position, column):
    lines = [b'{"ms": 1.5}\n', b'{"ms": 2.5}\n']
    lines.insert(position, b'{"error": "timeout"}\n')
    assert read(lines, column=column).columns["ms"].count(None) == 1


@pytest.mark.parametrize(("index", "expected"), [(100, "pass"), (ROW_COUNT, "undecided")])
def test_only_an_error_after_the_last_match_blocks_a_pass(saved, index, expected):
    lines = [f"took {ms} ms\n" for ms in VALUES]
    lines.insert(index, "--> FOAM FATAL ERROR:\n")
    result = quantest.estimate(saved("".join(lines)), match=r"took (\S+)", assertions="p90 < 25")
    assert verdict(result) == expected


TABLE = "Step Temp Press\n" + "".join(f"{i} {300 + ms} 1.5\n" for i, ms in enumerate(VALUES))


@pytest.mark.parametrize(
    ("footer", "expected"),
    [
        ("Loop time of 12.5 on 1 procs\n0 errors\nStandard error: 0.3\n", "pass"),
        ("\nAtom X Y Z\n1 5 6 7\n2 5 6 7\n", "pass"),
        ("\nStep Volume KinEng Temp\n1 9 9 400\n2 9 9 400\n", "undecided"),
        ("ERROR: Lost atoms (src/thermo.cpp:526)\nLast command: run 30000\n", "undecided"),
        ("Traceback (most recent call last):\n  File x\nValueError: bad\n", "undecided"),
        ("Segmentation fault\n", "undecided"),
        ("forrtl: severe (174): SIGSEGV\n", "undecided"),
        ("thread 'main' panicked at src/main.rs:2:5:\n", "undecided"),
        ("Connection refused\n" * 100, "undecided"),
        ("\nSimulation terminated normally\nError estimate: 0.02\n", "pass"),
    ],
)
def test_unread_input_blocks_a_pass_until_it_is_accepted(saved, footer, expected):
    options = {"column": "Temp", "assertions": "p90 < 330"}
    result = quantest.estimate(saved(TABLE + footer), **options)
    assert (result.n, verdict(result)) == (ROW_COUNT, expected)
    assert verdict(quantest.estimate(saved(TABLE + footer), skip_bad=True, **options)) == "pass"


def test_an_error_line_after_json_lines_blocks_a_pass(read):
    assert read('{"ms": 1}\n{"ms": 2}\nFatal: out of memory\n').blocks_pass


def test_the_rest_of_a_file_is_unread_when_the_time_limit_ends_the_run(saved, monkeypatch):
    path = saved("".join(f"{ms}\n" for ms in VALUES) * 6000)
    polls = iter(range(10**6))
    reason = property(lambda _: "max-time" if next(polls) > 4 else None)
    monkeypatch.setattr(StopSignals, "reason", reason)
    monkeypatch.setattr("quantest.reading.background.HEARTBEAT_SECONDS", 60)
    result = quantest.estimate(path, assertions="p90 < 25", skip_bad=True)
    assert 0 < result.n < 6000 * ROW_COUNT
    assert (verdict(result), "skipped-lines" in codes(result)) == ("undecided", True)
