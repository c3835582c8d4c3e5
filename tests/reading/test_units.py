import math
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quantest
from quantest.core.units import converted, unit_in_name
from quantest.report import render


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("850µs\n1.2ms\n2.1s\n00:01:10\n", {"unit": "ms"}, [0.85, 1.2, 2100, 70_000]),
        ("1.005s\n5ms\n0\nNA\n", {}, [1.005, 0.005, 0, None]),
        ("12 ms\n13 ms\n1 s\n", {}, [12, 13, 1000]),
        ("t\n1m30s\n2m\n1h\nPT1M0.5S\n0:01.5\n", {}, [90, 120, 3600, 60.5, 1.5]),
        (
            'job,t\na,"1 day, 0:00:01"\nb,1-00:00:02\nc,0 days 00:00:03\n',
            {"column": "t"},
            [86401, 86402, 3],
        ),
        ("t;x\n1,5 ms;a\n2 s;b\n", {"column": "t"}, [1.5, 2000]),
        ("op,t,unit\na,1.5,ms\nb,2,s\n", {"column": "t"}, [1.5, 2000]),
        ("5\n1s\n", {"unit": "ms"}, [5, 1000]),
        (
            'n,npv\n1,"$1,200"\n2,($300.25)\n3,$(4.00)\n4,-$5\n5,7\n6,$ -\n',
            {"column": "npv"},
            [1200, -300.25, -4, -5, 7, 0],
        ),
        ("n;v\n1;1.200,50 €\n2;-3,00 €\n", {"column": "v"}, [1200.5, -3]),
        ("v\n(12)\n13\n", {}, [-12, 13]),
        ("name,50%,95%\na,12.5%,1\nb,-3%,2\n", {"column": "50%"}, [12.5, -3]),
        ('{"t": "12ms"}\n{"t": "1.5s"}\n', {"column": "t"}, [12, 1500]),
        (
            "a took 13ms\nb took 2.6 s\nc took 1m1s\n",
            {"match": "took ([0-9.]+)"},
            [13, 2600, 61_000],
        ),
        ("a took 30s\nc took 1m1s\n", {"match": "([0-9.]+)s"}, [30, 61]),
        ("in 40s\nin 2m 9s\nin 1h 1m\n", {"match": r"in (\d+)"}, [40, 129, 3660]),
        ("in 1 minute, 39 seconds\nin 4 seconds\n", {"match": r"(\d+) sec"}, [99, 4]),
        (
            "100m 10.3s\n24h, 2 seconds\n",
            {"match": r" ([\d.]+) ?s"},
            [10.3, 2],
        ),
        ("lag;id\n-1 day, 23:59:59;a\n-2 days +23:00:00.5;b\n", {}, [-1, -89999.5]),
        ("ran 5 minutes 0 seconds\n", {"match": r"(\d+) minutes"}, [300]),
        ("item,unit,price\na,hour,50\nb,day,300\n", {}, [50, 300]),
        ("ms\n30s\n12\n13\n", {"skip_bad": True}, [12, 13]),
        ("ms\n30s\n12\n13\n", {"skip_bad": True, "column": "ms"}, [12, 13]),
        ("t\n3s\n4s\n12\n5s\n", {"skip_bad": True}, [3, 4, 5]),
        ("ms,cpu\n12,80%\n13,70%\n", {"tool": "none"}, [12, 13]),
        ("a 5 s\nb 20 ms\n" * 2, {"tool": "none", "by": "1"}, [5, 20] * 2),
        ("runs 12 min 3s max 9s\n", {"match": r"min (\d+)"}, [3]),
        ("at,unit,value\n1,ms,5\n2,s,5\n", {"column": "value"}, [5, 5000]),
        ("t,unit,score\n5,ms,7\n5,s,7\n", {"column": "t"}, [5, 5000]),
        ("t,unit,score\n5,ms,7\n5,s,7\n", {"column": "score"}, [7, 7]),
        ("op,unit,t\na,ms,5\nb,s,5\n", {"column": "t"}, [5, 5000]),
        ("total_s,wait_ms\n2,500\n", {"column": "total_s - wait_ms"}, [1500]),
        ("from,to\n2026-01-05,2026-01-06 00:00:01\n", {"column": "to - from"}, [86401]),
        ("n;v\n1;1.200 €\n2;3,50 €\n", {"column": "v"}, [1200, 3.5]),
        ("avg 12 min 3\navg 2 ms/op\n", {"match": r"avg (\d+) min"}, [12, None]),
    ],
)
def test_values_as_people_write_them(read, text, options, values):
    reading = read(text, **options)
    assert (reading.error, reading.values) == ("", values)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("12ms\n13ms\n14\n15ms\n", "--unit"),
        ("12\n13ms\n14\n", "--unit"),
        ("t\n12%\n13%\n0.14\n15%\n", "alike"),
        ("t\n$1\n$2\n€3\n$4\n", "is in €"),
        ("t\n1ms\n2ms\n3%\n4ms\n", "is in %"),
        ("id,t\n1,5m\n2,6m\n", "--unit min"),
        ("id,t\n1,01:10\n2,02:20\n", "hours and minutes"),
        ("id,t\n1,5kB\n2,6kB\n", "?kB"),
    ],
)
def test_what_could_be_on_any_scale_is_refused(read, text, words):
    assert words in read(text, column="t" if "t" in text[:5] else ()).error


def test_the_time_of_day_is_not_taken_for_a_duration(read):
    assert list(read("at,ms\n10:00:01,5\n10:00:02,6\n").columns) == ["ms"]


@given(st.integers(1, 10**9), st.integers(-6, 3))
def test_a_conversion_keeps_the_decimal_digits(digits, power):
    seconds, milliseconds = float(f"{digits}e{power}"), float(f"{digits}e{power + 3}")
    assert converted(seconds, "s", "ms") == milliseconds
    assert converted(np.array([seconds, math.inf, 0]), "s", "ms").tolist() == [
        milliseconds,
        math.inf,
        0,
    ]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("wait_ms", "ms"),
        ("Time (s)", "s"),
        ("latencyMs", "ms"),
        ("temp_min", None),
        ("items", None),
        ("ops/s", None),
        ("req_per_s", None),
    ],
)
def test_a_unit_in_a_name(name, unit):
    assert unit_in_name(name) == unit


def test_limits_and_widths_take_units(saved):
    path = saved("".join(f"{x:.4f}s\n" for x in np.random.default_rng(1).uniform(1, 2, 5000)))
    claims = ["p50 < 1600ms", "p50 > 0.02min", "p50 < 1.6"]
    result = quantest.estimate(path, p=0.5, assertions=claims)
    assert [each.verdict for each in result.assertions] == ["pass"] * 3
    assert result.to_dict()["columns"][0]["unit"] == "s"
    assert "p50    s " in render(result, "table")
    assert (
        quantest.estimate(path, p=0.5, width="100ms").n
        == quantest.estimate(path, p=0.5, width=0.1).n
        < 5000
    )


@pytest.mark.parametrize(
    ("text", "claim", "words"),
    [
        ("1ms\n2s\n", "p50 < 100", "several units"),
        ("1\n2\n", "p50 < 100ms", "not known"),
        ("$1\n$2\n", "p50 < 100ms", r"is in \$"),
    ],
)
def test_a_limit_that_is_unclear_is_refused_with_the_result(saved, text, claim, words):
    with pytest.raises(quantest.UsageError, match=words) as caught:
        quantest.estimate(saved(text * 50), assertions=claim)
    assert caught.value.result.n == 100


def test_unit_settles_a_bare_limit_and_converts_what_a_name_or_a_type_declares(saved):
    mixed = quantest.estimate(saved("1ms\n2s\n" * 50), p=0.9, unit="ms", assertions="p90 < 2001")
    assert mixed.assertions[0].verdict == "pass"
    for source in ({"wait_s": [1.5]}, [timedelta(seconds=1.5)], [1500]):
        result = quantest.estimate(source, p=0.5, unit="ms")
        assert (result.quantiles[0].estimate, result.columns[0].unit) == (1500, "ms")


def test_files_and_sides_meet_in_one_unit(saved):
    a, b = saved("1500ms\n" * 20, "a"), saved("3s\n" * 20, "b")
    assert quantest.compare(a, b, p=0.5).differences[0].ratio.estimate == 2
    assert quantest.estimate([a, b], p=0.9).quantiles[0].estimate == 3000
    with pytest.raises(quantest.UsageError, match="several units"):
        quantest.estimate([a, b], assertions="p50 < 5")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (
            "Progress 10%\nProgress 50%\nProgress 100%\nstep ms\n1 5\n2 6\n",
            {"step": [1, 2], "ms": [5, 6]},
        ),
        ("5\n6\n7\n\nreal\t0m1.002s\nuser\t0m0.9s\n", {"value": [5, 6, 7]}),
        ("n,kind\n1,s\n2,h\n", {"n": [1, 2]}),
    ],
    ids=["progress", "time's report", "labels"],
)
def test_what_only_looks_like_units_changes_nothing(read, text, columns):
    reading = read(text)
    assert (reading.error, reading.columns) == ("", columns)


def test_a_limit_with_a_unit_speaks_of_the_columns_that_have_one(saved):
    path = saved("bytes,took\n" + "9000,12ms\n9100,13ms\n" * 50)
    assert quantest.estimate(path, assertions="p50 < 1s").assertions[0].verdict == "pass"


@pytest.mark.parametrize(
    ("text", "options", "median", "unit"),
    [
        ("3,00 €\n4,50 €\n12,25 €\n", {}, 4.5, "€"),
        ("price\n3,00 €\n4,50 €\n12,25 €\n", {"column": "price"}, 4.5, "€"),
        ("12 USD\n13 USD\n14 USD\n", {}, 13, "USD"),
        ("12.5 %\n13 %\n14 %\n", {}, 13, "%"),
        ("id,price\n1,20 €\n2,30 €\n3,45 €\n", {"column": "price"}, 30, "€"),
        ("took 20.5 ms\n" + "took 3.25 s\n" * 2, {"match": r"took (\d+)"}, 3250, "ms"),
        ('{"t": 9, "unit": "ms"}\n' + '{"t": 2, "unit": "s"}\n' * 2, {}, 2000, "ms"),
        ('{"unit": "kg", "t": 9}\n{"unit": "kg", "t": 9}\n', {}, 9, None),
    ],
)
def test_a_unit_that_stands_apart(saved, text, options, median, unit):
    result = quantest.estimate(saved(text), p=0.5, **options)
    assert (result["p50"].estimate, result.columns[0].unit) == (median, unit)


@pytest.mark.parametrize("row", ["{},{},{}\n", '{{"op": "{}", "t": {}, "unit": "{}"}}\n'])
@pytest.mark.parametrize("rows", [3, 30_000])
def test_each_group_keeps_its_own_unit(saved, row, rows):
    text = "op,t,unit\n" * ("op" not in row)
    text += (row.format("get", 9, "ms") + row.format("put", 2, "s")) * rows
    options = {"column": "t", "by": "op", "p": 0.5}
    assert [q.estimate for q in quantest.estimate(saved(text), **options).quantiles] == [9, 2]
    mixed = saved(text + row.format("get", 1, "s"))
    with pytest.raises(quantest.UsageError, match="several units"):
        quantest.estimate(mixed, assertions="p50 < 10", **options)
    result = quantest.estimate(mixed, unit="ms", **options)
    assert [each.max for each in result.columns] == [1000, 2000]


@pytest.mark.parametrize("pattern", ["([0-9.]+)ms", "took ([0-9.]+)"])
@pytest.mark.parametrize("before", [0, 50_000])
def test_part_of_a_duration_does_not_pass(saved, before, pattern):
    log = saved("took 20.5ms\n" * before + "took 20.5ms\ntook 1,200.5ms\n" * 50)
    with pytest.raises(quantest.SourceError, match="only a part of a number"):
        quantest.estimate(log, match=pattern, unit="ms", assertions="p50 < 5000")


def test_sizes_in_several_units_do_not_pass_as_one_column(saved):
    log, claim = saved("size=40KB\nsize=5MB\n" * 20), {"assertions": "p50 < 100"}
    with pytest.raises(quantest.SourceError, match="is in MB, but other values are in KB"):
        quantest.estimate(log, match=r"=(\d+)", **claim)
    apart = quantest.estimate(log, match=r"=(\d+)(\w+)", by="2", **claim)
    assert apart.assertions[0].verdict == "pass"


def test_a_difference_in_memory_heeds_the_units_in_its_names():
    table = {"total_s": np.array([2, 2]), "wait_ms": np.array([500, 500])}
    assert quantest.estimate(table, column="total_s - wait_ms", p=0.5)["p50"].estimate == 1500


def test_a_last_bucket_with_a_name_is_no_footer(saved):
    rows, options = "ms,count\n1,100\n2,50\n", {"counts": "count", "p": 0.5}
    assert quantest.estimate(saved(rows + "Total,150\n"), **options).n == 150
    with pytest.raises(quantest.SourceError, match="'More'"):
        quantest.estimate(saved(rows + "More,40\n"), **options)


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [("$5\n", "€5\n", "Convert one"), ("t_ms\n20\n", "t_s\n0.04\n", "--unit")],
)
def test_sides_in_other_units_are_not_divided(saved, a, b, words):
    with pytest.raises(quantest.UsageError, match=words):
        quantest.compare(saved(a, "a"), saved(b, "b"), p=0.5)


def test_the_points_of_a_sweep_share_a_unit():
    result = quantest.estimate(cmd="echo {x}", sweep="x=900ms,1.1s", n=2, p=0.5)
    assert [row.estimate for row in result.quantiles] == [900, 1100]


def test_a_named_column_is_found_under_a_later_header(saved):
    blocks = (f"Step Time({unit})\n" + f"1 {x}\n" * 200 for unit, x in (("ms", 20), ("s", 3)))
    result = quantest.estimate(saved("\n".join(blocks)), column="Time(s)", p=0.5)
    assert (result.n, result["p50"].estimate) == (200, 3)


def test_decimals_that_come_late_in_a_long_log_are_not_lost(saved):
    log = saved("took 20 ms\n" * 100_000 + "took 3.25 s\n" + "took 20 ms\n" * 100_000)
    assert quantest.estimate(log, match=r"took (\d+)", p=0.5).columns[0].max == 3250
