"""Finding the table, choosing its values, and noticing what would be dropped or pooled."""

import json
import shlex
from datetime import datetime, timedelta
from unittest import mock

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import quantest
from tests.helpers import codes


def get_message(result, code):
    return next(notice.message for notice in result.warnings if notice.code == code)


def get_medians(result):
    return {row.group or row.column: row.estimate for row in result.quantiles if row.p == 0.5}


@pytest.fixture
def run(tmp_path):
    def estimate(text, **options):
        (tmp_path / "input").write_text(text)
        return quantest.estimate(tmp_path / "input", **options)

    return estimate


ROWS = "".join(f"{i} {i % 7}.5 2.0\n" for i in range(12))
VALUES = [i % 7 + 0.5 for i in range(12)]
ECHO = "".join(f"fix 1 all npt temp {x} 2.4 ${{td}}\n" for x in ("${T}", "2.4", "2.4", "2.4"))
SETTINGS = "version 2\nattr repetition 0\nattr runnumber 0\nattr seedset 0\n"
BLOCK = f"Step Temp Press\n{ROWS}Loop time of 0.5 on 1 procs\n\nNlocal: 4000 ave\n"


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        (ECHO + BLOCK, {"column": "Temp"}, VALUES),
        (BLOCK + "run 10\n" * 80 + BLOCK, {"column": "Temp"}, VALUES * 2),
        (BLOCK + "\nAtom X Y\n1 50 60\n2 50 60\n" + BLOCK, {"column": "Temp"}, VALUES * 2),
        ("Atom X\n1 50\n2 50\n\n" + BLOCK, {"column": "Temp"}, VALUES),
        (
            BLOCK + "Step Press Temp\n1 50 60\n\n" + BLOCK,
            {"column": "Temp"},
            [*VALUES, 60, *VALUES],
        ),
        (BLOCK + "Step Temp Press Volume\n1 50 60 70\n", {"column": "Temp"}, [*VALUES, 50]),
        ("a,x,b\n1,5,9\n\na,b,x\n1,9,6\nx,a,b\n7,1,9\n", {"column": "x"}, [5, 6, 7]),
        ("id,x,b\n1,5,9\n2,6,9\n\nstat,x,b\nfirst,5,9\nboth,11,18\n", {"column": "x"}, [5, 6]),
        ("Device: tps read\nsda 5 94\nsdb 6 93\n", {"column": "tps"}, [5, 6]),
        ("took 2 s here\ntook 5 min here\ntook 1m\n", {"match": r"took (\d+)"}, [2, 300, 60]),
        ("x=1.5\nx=1.5e+04 y\n", {"match": "x=([0-9.]+)"}, [1.5, 15000]),
        ("t,x\n1,5\nrun,2,of,2\nt,x\n2,6\n", {"column": "x"}, [5, 6]),
        (SETTINGS + ROWS.replace("\n", " 9\n"), {"column": "4"}, [9] * 12),
        (
            "U\t1\t7\n" * 5 + "R\ta\t5\tOK\nU\t1\t7\nR\tb\t6\tOK\n",
            {"column": "3", "where": {"1": "R"}},
            [5, 6],
        ),
        (
            "a GET /x 0.1\na GET /y from cache 0.2\na PUT /z 0.3\na GET /x 0.4\n",
            {"column": "-1"},
            [0.1, 0.2, 0.3, 0.4],
        ),
        ("a,b,c\n1,2,3\n", {"column": "-2"}, [2]),
        ("a,-1,b\n1,2,3\n", {"column": "-1", "header": True}, [2]),
        ("start,end\n1617110480.075,1617110480.09\n", {"column": "end - start"}, [0.015]),
        ("a,b,b-a\n1,5,9\n", {"column": "b-a"}, [9]),
        (
            "from,to\n2026-01-05T10:00:00Z,2026-01-05T11:00:01.5+01:00\n",
            {"column": "to - from"},
            [1.5],
        ),
        ('{"t": {"a": 1, "b": 4.5}}\n', {"column": "t.b - t.a"}, [3.5]),
        ('{"a": -NaN, "b": "nan", "x": inf}\n{"a": -nan, "x": 2}\n', {"column": "x"}, [np.inf, 2]),
    ],
)
def test_the_values_that_were_meant(read, text, options, values):
    reading = read(text, **options)
    assert (reading.error, reading.values) == ("", values)


def test_a_bad_row_is_no_gap(read):
    assert "line 3" in read("t,x\n1,5\n2,6,7\n3,8\n", column="x").error
    assert "line 3" in read("t,x\n1,5\n2,6,7\n", column="x").error


@pytest.mark.parametrize("preamble", ["100 3\n0.5 8\n", SETTINGS, ECHO])
def test_in_a_file_the_longest_run_is_the_table(run, preamble):
    result = run(preamble + ROWS.replace("\n", " 9\n"), p=0.5)
    assert [column.n for column in result.columns] == [12] * 4
    assert codes(result)[0] == "skipped-lines"


def test_several_keys_and_differences_work_on_every_kind_of_table(run, tmp_path):
    began = datetime(2026, 1, 5)
    table = {
        "op": ["a", "a", "b"],
        "size": [1, 2, 1],
        "start": [1.0, 1.0, 2.0],
        "end": [2.0, 4.0, 9.0],
    }
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    dated = table | {
        key: [began + timedelta(seconds=x) for x in table[key]] for key in ("start", "end")
    }
    parquet.write_table(pa.table(dated), tmp_path / "dated")
    options = {"column": "end - start", "by": ["op", "size"], "p": 0.5}
    for result in (
        run("op,size,start,end\na,1,1,2\na,2,1,4\nb,1,2,9\n", **options),
        run(json.dumps(rows), **options),
        *(quantest.estimate(source, **options) for source in (table, dated, tmp_path / "dated")),
    ):
        assert get_medians(result) == {"a/1": 1, "a/2": 3, "b/1": 7}


FAST = "".join(f"GET /a took {10 + i * 7 % 30}ms\n" for i in range(100))


@pytest.mark.parametrize(
    ("log", "pattern"),
    [
        (FAST + "POST /api/slow/thing took 2.6s\n", "([-0-9.]+) ?ms"),
        ("GET /a took 2.6s\n" + FAST, r"took (\d+)ms"),
        (FAST + "GET /a took forever\n", r"took (\d+)"),
        (FAST + "WARN the pool is dry, and a wait took 3s\n", r"took (\d+)ms"),
        (FAST.replace("took ", "") + "POST /orders 3s\n", r"(\d+)ms"),
        ("real\t0m19.4s\n" * 100 + "real\t1m2.5s\n", r"real\s+0m([0-9.]+)s"),
        ('GET urt="0.04"\n' * 100 + 'GET urt="30.0, 0.01"\n', 'urt="([0-9.]+)"'),
        ("10:00:01 12ms\n" * 100 + "10:00:02 1.5s\n", r"(\d+)ms"),
    ],
)
def test_lines_dropped_for_their_value_stop_a_pass(run, log, pattern):
    result = run(log * 9, match=pattern, assertions="p99.5 < 100")
    assert (result.assertions[0].verdict, result.notes) == (
        "undecided",
        ("--match took 900 of 909 lines.",),
    )
    assert "in 9 lines" in get_message(result, "unmatched-lines")
    assert (
        run(log * 9, match=pattern, assertions="p99.5 < 100", skip_bad=True).assertions[0].verdict
        == "pass"
    )


@pytest.mark.parametrize(
    ("log", "values"),
    [
        (
            "64 bytes from 10.0.0.1: seq=1 time=0.5 ms\n64 bytes from 10.0.0.1: seq=2 time=1.5 s\n",
            (0.5, 1500),
        ),
        ("BUILD SUCCESSFUL in 2m 9s\nBUILD SUCCESSFUL in 1m 4s\n", (64, 129)),
        ("run 1 of 2 gave loss: -3.5 today\nrun 2 of 2 gave loss: 4 today\n", (-3.5, 4)),
    ],
)
def test_following_a_hint_gives_the_right_values(run, log, values):
    with pytest.raises(quantest.SourceError) as caught:
        run(log)
    pattern = shlex.split(str(caught.value).partition("--match ")[2])[0].removesuffix(",")
    column = run(log, match=pattern).columns[0]
    assert (column.min, column.max) == values


def build_long_table(key, names, scales, value="value"):
    rng = np.random.default_rng(1)
    picks = rng.integers(len(names), size=600)
    values = (np.array(scales)[picks] * rng.uniform(1, 1.5, 600)).round(3)
    return {key: np.array(names)[picks].tolist(), value: values.tolist()}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "lines", "document", "parquet"])
@pytest.mark.parametrize(
    ("table", "warned", "verdict"),
    [
        (build_long_table("metric", ["duration", "sending"], [900, 1]), True, "refused"),
        (build_long_table("name", ["duration", "failed"], [900, 0]), True, "refused"),
        (build_long_table("endpoint", ["/report", "/health"], [900, 1]), True, "pass"),
        (build_long_table("host", ["a", "b"], [1, 1.2], "ms"), False, "pass"),
        (build_long_table("unit", ["ICU", "ER"], [1, 1.2]), False, "pass"),
        (build_long_table("business_unit", ["EU", "US"], [100, 500], "revenue"), True, "pass"),
        (build_long_table("name", ["cpu", "latency"], [40, 900]), True, "refused"),
        (build_long_table("status", ["ok", "failed"], [900, 0]), True, "undecided"),
        (build_long_table("variable", ["run1", "run2"], [1, 1]), False, "pass"),
        (build_long_table("unit", ["ICU", "ER"], [9, 1], "days"), True, "pass"),
        (build_long_table("name", ["/report", "/health"], [900, 1]), True, "pass"),
    ],
    ids=[
        "metrics",
        "metrics by their values",
        "endpoints",
        "alike",
        "wards",
        "regions",
        "names",
        "failures",
        "melted runs",
        "wards apart",
        "paths",
    ],
)
def test_a_key_that_splits_the_values_is_named(tmp_path, form, table, warned, verdict):
    (key, _), path = table, tmp_path / "input"
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    texts = {
        "csv": "\n".join(",".join(map(str, row)) for row in [table, *map(dict.values, rows)]),
        "lines": "\n".join(map(json.dumps, rows)),
        "document": json.dumps({"rows": rows}),
    }
    parquet.write_table(pa.table(table), path) if form == "parquet" else path.write_text(
        texts[form]
    )
    key = f"rows.{key}" if form == "document" else key
    if verdict == "refused":
        with pytest.raises(quantest.SourceError, match=f"different metrics.*--by {key},"):
            quantest.estimate(path)
        assert quantest.estimate(path, by="none").n == 600
        return
    result = quantest.estimate(path, assertions="p50 < 5000")
    assert ("mixed-rows" in codes(result), result.assertions[0].verdict) == (warned, verdict)
    assert not warned or f"--by {key}," in get_message(result, "mixed-rows")
    assert "mixed-rows" not in codes(quantest.estimate(path, by=key))


@pytest.mark.parametrize("options", [{}, {"where": "metric=duration"}])
def test_beside_a_key_for_the_metric_a_name_is_an_endpoint(run, options):
    text = "metric,name,value\n" + "duration,/fast,50\nduration,/slow,900\n" * 300
    result = run(text, method="binomial", assertions="p50 < 5000", **options)
    assert ("mixed-rows" in codes(result), result.assertions[0].verdict) == (True, "pass")


@pytest.mark.parametrize("row", ["{},{}\n", '{{"metric": "{}", "value": {}}}\n'])
def test_a_metric_that_starts_late_in_a_large_file_is_noticed(run, row):
    text = (
        "metric,value\n" * ("{{" not in row)
        + row.format("a", 1.5) * 200_000
        + row.format("b", 900.5) * 30_000
    )
    with pytest.raises(quantest.SourceError, match="different metrics"):
        run(text, column="value", p=0.5)


@pytest.mark.slow
def test_a_very_wide_table_gives_each_column_its_own_result(tmp_path):
    values = np.random.default_rng(1).exponential(size=(150, 520)).round(6)
    np.savetxt(tmp_path / "wide.csv", values, "%.6f", ",")
    wide = quantest.estimate(tmp_path / "wide.csv", p=0.5)
    assert [row.estimate for row in wide.quantiles] == np.sort(values, axis=0)[74].tolist()
    alone = quantest.estimate(values[:, -1], p=0.5).quantiles[0]
    assert (wide.quantiles[-1].lower, wide.quantiles[-1].upper) == (alone.lower, alone.upper)
    with mock.patch("quantest.stages.spooled.SPOOL_VALUES", 20_000):
        assert quantest.estimate(tmp_path / "wide.csv", p=0.5).quantiles == wide.quantiles


def test_a_workbook_is_read_as_its_table_would_be(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the trial"])
    runs, other = book.create_sheet("Runs"), book.create_sheet("Other")
    for row in (["Trial of May"], [], ["op", "cost", "took"]):
        runs.append(row)
    for i in range(1, 10):
        runs.append(["a\tb", i * 1.1, timedelta(minutes=i)])
    runs.append(["Total", 49.5, timedelta(minutes=45)])
    other.append([7])
    book.save(path := tmp_path / "trial.xlsx")
    assert get_medians(quantest.estimate(path, p=0.5, sheet="Runs")) == {"cost": 5.5, "took": 300}
    assert get_medians(quantest.estimate(path, p=0.5, column="cost")) == {"cost": 5.5}
    with pytest.raises(quantest.SourceError, match=r"'Runs', 'Other'\. Choose one with --sheet"):
        quantest.estimate(path)
    assert get_medians(quantest.estimate(path, sheet="other")) == {"value": 7}
    with pytest.raises(quantest.UsageError, match="It has 'Sheet', 'Runs', 'Other'"):
        quantest.estimate(path, sheet="May")
    with (
        mock.patch.dict("sys.modules", python_calamine=None),
        pytest.raises(quantest.UsageError, match="excel extra"),
    ):
        quantest.estimate(path)


@pytest.mark.parametrize(
    ("others", "pattern"),
    [
        ("GET /b took 900ms\n", r"GET /a took (\d+)ms"),
        ("POST /a took 900ms\n", r"GET .*? took (\d+)ms"),
        ("GET /a size 900\nserver started\n", r"(\d+)ms"),
    ],
)
def test_lines_without_the_literal_prefix_are_no_failures(run, others, pattern):
    result = run(others * 50 + FAST, match=pattern, assertions="p90 < 100")
    assert (result.assertions[0].verdict, result.columns[0].missing) == ("pass", 0)


@pytest.mark.parametrize(
    ("text", "pattern"),
    [("took=20\ntook=1,209.5\n", "took=([0-9.]+)"), ("took 2,109 ms\n", "([0-9]+) ms")],
)
def test_a_pattern_that_takes_part_of_a_number_is_refused(read, text, pattern):
    assert "only a part of a number" in read(text, match=pattern).error


def test_each_repeated_pattern_gives_a_column(read):
    patterns = [r"peak: (?P<peak>\d+)", r"mean: (?P<mean>\d+)"]
    reading = read("peak: 9\nmean: 4\npeak: n/a\nmean: 5\n", match=patterns)
    assert reading.columns == {"peak": [9, None], "mean": [4, 5]}


def test_rows_ahead_of_a_longer_table_block_a_pass(read):
    text = "a,500\n" * 20 + "a,5,x\n" * 60
    assert read(text, column=2).blocks_pass and not read(text, column=2, skip_bad=True).blocks_pass
