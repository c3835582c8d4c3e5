"""The arithmetic in --column, and the conditions of --where and --failed-when."""

import pytest

import quantest

TABLE = "a,b,c,response-time,a-b\n12,3,2,40,100\n20,4,5,60,200\n"


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("a - b - c", "a - b - c", [7, 11]),
        ("a+b*c", "a + b * c", [18, 40]),
        ("(a + b) / c", "(a + b) / c", [7.5, 4.8]),
        ("a / b / c", "a / b / c", [2, 1]),
        ("1200/A", "1200 / a", [100, 60]),
        ("a / 2", "a / 2", [6, 10]),
        ("-a * 1e-1", "-a * 1e-1", [pytest.approx(-1.2), -2]),
        ("response-time - a", "response-time - a", [28, 40]),
        ("a-b", "a-b", [100, 200]),
        ("1 - 2", "a - b", [9, 16]),
        ("1 / 1000", "a / 1000", [0.012, 0.02]),
    ],
)
def test_arithmetic_follows_precedence_and_real_names_win(read, text, name, values):
    assert read(TABLE, column=text).columns == {name: values}


@pytest.mark.parametrize(
    "text", ["a - d", "a +", "(a", "a b", "7.5 * 2.5", "__import__('os').getpid()", "(" * 600 + "a"]
)
def test_anything_else_is_a_usage_error(read, text):
    assert read(TABLE, column=text).error.startswith("usage: There is no column")


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ("t > 20", [3]),
        ("t>=20", [2, 3]),
        ("t < 20", [1]),
        ("t <= 20", [1, 2]),
        ("t == 20.0", [2]),
        ("op != get", [2, 4]),
        ("t / x >= 10", [1, 2, 3]),
        ("t > 9 * x + 1.5", [2, 3]),
        ("took > 0.5s", [2, 3]),
        ("at >= 2026-01-05T10:00:02", [3, 4]),
        ("op=a=b", [4]),
    ],
)
def test_where_compares(read, condition, values):
    text = (
        "x,t,op,took,at\n1,10,get,5ms,2026-01-05T10:00:00\n2,20,put,900ms,2026-01-05T10:00:01\n"
        "3,30,get,2s,2026-01-05T10:00:02\n4,NA,a=b,7ms,2026-01-05T10:00:03\n"
    )
    assert read(text, column="x", where=condition).values == values


def test_a_compared_column_is_still_estimated(read):
    assert read("ms\n1\n5\n9\n", where="ms > 2").values == [5, 9]


def test_a_comparison_with_a_unit_needs_the_columns_unit(read):
    assert "--unit" in read("t\n1\n900\n", where="t > 0.5s").error
    assert read("t\n1\n900\n", where="t > 0.5s", unit="ms").values == [900]


def test_a_constant_factor_drops_the_unit_in_a_name():
    result = quantest.estimate({"wait_us": [3000.0]}, column="wait_us / 1000", unit="ms", p=0.5)
    assert result["p50"].estimate == 3


def test_any_failed_when_marks_a_row_and_replaces_the_default_columns(saved):
    path = saved("ms,status,note\n1,200,\n2,404,\n3,503,\n4,200,retry\n5,refused,\n")
    options = {"failed_when": ["status >= 500", "note=retry"], "failed": "drop"}
    [column] = quantest.estimate(path, **options).columns
    assert (column.n, column.max, column.failed) == (2, 2, 3)


def test_a_failure_key_that_no_record_has_is_warned_of(read):
    assert read('{"ms": 1}\n', failed_when="error=timeout").codes == ["failed-runs"]
    assert read("ms\n1\n", failed_when="error=timeout").error.startswith("usage")


def test_a_condition_needs_an_operator():
    with pytest.raises(quantest.UsageError, match="KEY=VALUE"):
        quantest.estimate([1, 2], where="status")


@pytest.mark.parametrize(
    ("table", "text", "estimate", "unit"),
    [
        ("a,b\n2s,100ms\n", "2 * a + b", 4100, "ms"),
        ("a,b\n2s,100ms\n", "a / b", 20, None),
        ("a_s,b_s\n2,4\n", "(a_s + b_s) / 2", 3, "s"),
        ("a_s,b_s\n2,4\n", "1000 * (a_s + b_s)", 6000, None),
        ("a,b\n2026-01-05T10:00:00,2026-01-05T10:00:10\n", "(b - a) / 2", 5, "s"),
    ],
)
def test_a_product_keeps_its_unit_unless_the_constant_may_convert_it(
    saved, table, text, estimate, unit
):
    result = quantest.estimate(saved(table), column=text, p=0.5)
    assert (result.quantiles[0].estimate, result.columns[0].unit) == (estimate, unit)


def test_a_comparison_is_refused_if_its_operator_is_reversed(read):
    with pytest.raises(quantest.UsageError, match=">="):
        read("ms,status\n1,503\n", failed_when="status=>500")


def test_where_stops_at_a_cell_that_it_cannot_compare(read):
    table = "ms,bytes\n1,5000\n2,2kB\n3,6000\n"
    assert "'2kB'" in read(table, column="ms", where="bytes>=1000").error
    assert read(table, column="ms", where="bytes>=1000", skip_bad=True).values == [1, 3]


def test_a_pattern_that_a_condition_uses_is_not_estimated(read):
    patterns = [r"status=(?P<status>\d+)", r"took (?P<ms>\d+)"]
    reading = read("status=200 took 5\n" * 3, match=patterns, failed_when="status>=500")
    assert reading.columns == {"ms": [5] * 3} and "3 of 3 lines" in reading.messages
