"""Input that parses, but is no sample of one quantity."""

import json

import numpy as np
import pytest

PERCENTILES = {"min": 1, "max": 480, "mean": 37.2, "p50": 12, "p95": 180}
SUMMARIES = {
    "percentile columns": "Name,Count,Median Time,Average Time,Max Time,50%,95%\n"
    + "/list,900,40,48.5,360,40,120\n/buy,30,700,840.5,6300,700,2100\n",
    "mean and spread": "Method,Mean,Error,StdDev\n"
    + "a,379.6 ns,4.2 ns,5.4 ns\nb,16.8 ns,1.8 ns,2.4 ns\n",
    "json": json.dumps({"aggregate": PERCENTILES, "intervals": [PERCENTILES] * 3}, indent=1),
    "prometheus": '# TYPE wait histogram\nwait_bucket{le="1"} 70\nwait_bucket{le="+Inf"} 90\n',
    "hyperfine": "command,time_wall_clock_unit,time_wall_clock_mean\na,s,0.21\nb,s,0.31\n",
}


@pytest.mark.parametrize("name", SUMMARIES)
def test_a_table_of_summaries_is_refused_unless_read_as_it_is(read, name):
    assert "--from none" in read(SUMMARIES[name]).error
    assert "--from none" not in read(SUMMARIES[name], tool="none").error


def test_a_named_column_of_summaries_is_read(read):
    assert read(SUMMARIES["mean and spread"], column="Mean").values == [379.6, 16.8]


def test_statistics_of_each_replication_are_samples(read):
    assert read("run,mean_wait,max_wait,p95_wait\n1,2.5,9,7\n2,2.7,8,6\n").error == ""


def test_a_table_of_percentiles_is_refused_even_with_a_column(read):
    text = "Value Percentile TotalCount\n1 0.0 1\n2 0.5 50\n9 0.9 90\n30 1.0 100\n"
    assert "table of percentiles" in read(text, column="Value").error
    assert read(text, column="Value", tool="none").values == [1, 2, 9, 30]


def test_a_histogram_needs_counts(read):
    text = "us,count\n1,900\n2,90\n3,9\n4,1\n"
    assert "--column us --counts count" in read(text).error
    assert read(text, column="us", counts="count").extras == {"count": [900, 90, 9, 1]}


def test_a_time_series_is_no_histogram(read):
    queue_lengths = np.random.default_rng(1).poisson(0.7, 200)
    assert read("".join(f"{t}\t{n}\n" for t, n in enumerate([*queue_lengths, 0]))).error == ""


def test_cumulative_counts_are_refused(read):
    text = "le,count\n0.1,700\n0.5,930\n+Inf,1000\n"
    assert "cumulative" in read(text, column="le", counts="count").error


def test_a_numeric_key_that_splits_the_values_is_named(read):
    rng = np.random.default_rng(1)
    rows = (f"{density},{rng.normal(4 * density, 3):.2f}\n" for density in (10, 40, 70) * 10)
    reading = read("density,burned\n" + "".join(rows), column="burned")
    assert reading.codes == ["mixed-rows"] and "--by density" in reading.messages


@pytest.mark.parametrize(
    ("line", "pattern"), [("took 900.25 ms", r"(\d+) ms"), ("took 0:10:30", "took ([0-9.]+)")]
)
def test_a_pattern_that_takes_a_part_of_a_number_is_refused(read, line, pattern):
    assert "part of a number" in read(f"{line}\n", match=pattern).error


def test_a_pattern_may_split_a_number_at_a_separator_that_it_spells(read):
    assert read("worker 3.17 done\n", match=r"\d+\.(\d+)").values == [17]


@pytest.mark.parametrize(
    "banner", ["Starting simulation\nseed is set to default\n", '@ title "Energies"\n@ view all\n']
)
def test_a_line_of_a_banner_is_no_header(read, banner):
    row = "1 2.5\n" if "seed" in banner else "1 2.5 7\n"
    assert read(banner + row * 5, column="2").columns == {"2": [2.5] * 5}
