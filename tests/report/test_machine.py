"""JSON and CSV, as the command line prints them."""

import csv
import io
import json

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def parse_csv(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(params=["column", "group"])
def hostile_arguments(request, saved, hostile_names):
    """Arguments for a run that has one row for each hostile name."""
    samples = "[1.0, 3.0, 2.0]"
    if request.param == "column":
        table, flags = f"dict.fromkeys({hostile_names!r}, {samples})", []
    else:
        table = f"{{'name': {hostile_names!r} * 3, 'value': {samples} * {len(hostile_names)}}}"
        flags = ["--by", "name"]
    saved(f"table = {table}", "model.py")
    return ["model.py:table", "-p", 0.99, *flags]


def test_json_is_strict_and_tells_unbounded_from_infinite(cli):
    process = cli("-p", "0.1,0.5,0.9", "--moments", "--format", "json", stdin="4\n-inf\n5\ninf\n")
    document = json.loads(process.out, parse_constant=pytest.fail)
    assert [row["estimate"] for row in document["quantiles"]] == ["-inf", 4, "inf"]
    assert (document["quantiles"][1]["lower"], document["quantiles"][1]["upper"]) == (None, None)


def test_json_keeps_names_exactly(cli, hostile_arguments, hostile_names):
    process = cli(*hostile_arguments, "--format", "json")
    assert [row.get("group", row["column"]) for row in process.json["quantiles"]] == hostile_names
    assert process.out.replace("\n", "").isprintable()


def test_csv_starts_with_the_fixed_columns_and_keeps_every_digit(cli, values, tmp_path):
    np.save(tmp_path / "values.npy", values)
    text = cli("values.npy", "-p", "0.5,0.9999", "--moments", "--format", "csv").out
    assert text.startswith("column,p,estimate,lower,upper,confidence,n,method,precision_met")
    assert "statistic" not in text
    median, far = parse_csv(text)
    assert float(median["estimate"]) == sorted(values)[499]
    assert float(median["mean"]) == pytest.approx(values.mean())
    assert (far["upper"], far["precision_met"], far["exact"]) == ("", "", "true")


def test_csv_names_are_no_formulas_and_break_no_rows(cli, hostile_arguments, hostile_names):
    text = cli(*hostile_arguments, "--format", "csv").out
    names = [row.get("group", row["column"]) for row in parse_csv(text)]
    assert len(names) == len(hostile_names) == text.count("\n") - 1
    assert {"'=1+1", "' @SUM(A1)", 'quote",comma'} <= set(names)
    assert not any(name.lstrip().startswith(tuple("=+-@")) for name in names)


def test_csv_names_other_statistics_in_its_last_column(cli):
    flags = ["--by", "g", "-p", 0.5, "--mean", "--above", 1, "--format", "csv"]
    rows = parse_csv(cli(*flags, stdin="x,g\n1,a\n3,a\n2,b\n5,b\n").out)
    assert list(rows[0])[-2:] == ["group", "statistic"]
    expected = [("0.5", ""), ("", "mean"), ("", "above(1)")]
    assert [(row["p"], row["statistic"]) for row in rows[1:4]] == expected


def test_csv_of_a_comparison_has_rows_for_the_contrasts(cli, values, tmp_path):
    for name, side in {"a": values, "b": -values[::-1], "c": 2 * values}.items():
        np.save(tmp_path / f"{name}.npy", side)
    flags = ["-p", 0.5, "--format", "csv"]
    rows = parse_csv(cli("compare", "a.npy", "b.npy", *flags).out)
    assert [row["source"] for row in rows] == ["A", "B", "diff", "ratio"]
    a, b, diff, ratio = (float(row["estimate"]) for row in rows)
    assert (diff, ratio) == pytest.approx((b - a, b / a))

    rows = parse_csv(cli("compare", "a.npy", "b.npy", "c.npy", *flags).out)
    expected = [("diff", "B"), ("ratio", "B"), ("diff", "C"), ("ratio", "C")]
    assert [(row["source"], row["compared"]) for row in rows[3:]] == expected
