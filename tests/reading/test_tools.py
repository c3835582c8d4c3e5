"""Small look-alikes of what each tool writes."""

import json

import numpy as np
import pytest

import quantest
from quantest.core.source_options import TOOLS
from quantest.reading.tools.adapter import iter_adapters
from quantest.report import render

NOISE = (
    np.random.default_rng(1).permutation(np.linspace(0.9, 1.1, 21)).round(2).tolist()
)  # Median 1
METRICS = [
    (name, round(size * x, 3))
    for x in NOISE
    for name, size in (("vus", 5), ("http_req_duration", 200), ("data_received", 9000))
]
K6_CSV = "metric_name,timestamp,metric_value,name,status\n" + "".join(
    f"{m},1700000000,{x},/a,200\n" for m, x in METRICS
)
K6_JSON = json.dumps({"type": "Metric", "data": {"type": "gauge"}, "metric": "vus"}) + "".join(
    "\n" + json.dumps({"type": "Point", "data": {"value": x, "tags": {"name": "/a"}}, "metric": m})
    for m, x in METRICS
)
HYPERFINE = json.dumps(
    {
        "results": [
            {"command": c, "mean": s, "stddev": 0.1, "times": [s * x for x in NOISE]}
            for c, s in (("old", 1), ("new", 2))
        ]
    },
    indent=2,
)
GO = "goos: linux\n" + "".join(
    f"pkg: {package}\n"
    + "".join(f"BenchmarkSum-8 \t 1000\t {size * x:.0f} ns/op\t 64 B/op\n" for x in NOISE)
    + "PASS\nok  \tx\t1.2s\n"
    for package, size in (("one", 100), ("two", 900))
)
RUNS = [
    {
        "name": "BM_mean",
        "run_name": "BM_mean",
        "run_type": "iteration",
        "real_time": 100 * x,
        "cpu_time": 90 * x,
        "time_unit": "ns",
    }
    for x in NOISE
]
SUMMARY = {
    **RUNS[0],
    "name": "BM_mean_stddev",
    "run_type": "aggregate",
    "real_time": 3,
    "cpu_time": 3,
}
FAILED = {**RUNS[0], "error_occurred": True, "real_time": 0, "cpu_time": 0}
GOOGLE = json.dumps({"context": {"num_cpus": 2}, "benchmarks": [*RUNS, SUMMARY, FAILED]}, indent=1)
GOOGLE_CSV = (
    "Run on 2 CPUs\nname,iterations,real_time,cpu_time,time_unit\n"
    + "".join(f'"BM_a",9,{100 * x},{90 * x},ns\n' for x in NOISE)
    + '"BM_a_stddev",9,3,3,ns\n'
)
JMH = json.dumps(
    [
        {
            "benchmark": "sum",
            "mode": "avgt",
            "params": {"size": "10"},
            "primaryMetric": {
                "scoreUnit": "us/op",
                "rawData": [NOISE[:7], NOISE[7:14], NOISE[14:]],
            },
        },
        {
            "benchmark": "sum",
            "mode": "sample",
            "primaryMetric": {
                "scoreUnit": "ms/op",
                "rawDataHistogram": [[[[1, 5], [3, 40]]], [[[3, 9]], [[8, 1]]]],
            },
        },
    ]
)
PYTEST = json.dumps(
    {
        "machine_info": {"cpu": {"count": 2}},
        "benchmarks": [
            {
                "name": "test_a",
                "fullname": f"{file}::test_a",
                "stats": {"min": 0.9, "data": [s * x for x in NOISE]},
            }
            for file, s in (("x.py", 1), ("y.py", 2))
        ],
    }
)
JMETER = "timeStamp,elapsed,label,Latency\n" + "".join(
    f"{1700000000000 + 1000 * i + 1500 * (i % 2)},{200 * x:.0f},home,50\n"
    for i, x in enumerate(NOISE * 5)
)
GATLING = "RUN\tSim\tsim\t1700000000000\t \t3.5.1\nUSER\tSim\tSTART\t1700000000000\n" + "".join(
    f"REQUEST\t\thome\t1700000000000\t{1700000000000 + round(200 * x)}\tOK\t \n" for x in NOISE
)
STAN = (
    "# method = sample (Default)\n#   num_warmup = 5\n#   save_warmup = true\n"
    "#   thin = 2\nlp__,mu\n"
    + "-90,60\n" * 3
    + "# Adaptation terminated\n"
    + "".join(f"-1,{x}\n" for x in NOISE)
)


def get_medians(result):
    units = {(each.name, each.group): each.unit for each in result.columns}
    return {
        (r.column, r.group): (r.estimate, r.n, units[r.column, r.group])
        for r in result.quantiles
        if r.p == 0.5
    }


K6_ROWS = {
    ("vus", None): (5, 21, None),
    ("http_req_duration", None): (200, 21, "ms"),
    ("data_received", None): (9000, 21, None),
}
CASES = [
    ("k6", K6_CSV, K6_ROWS),
    ("k6", K6_JSON, K6_ROWS),
    ("hyperfine", HYPERFINE, {("times", "old"): (1, 21, "s"), ("times", "new"): (2, 21, "s")}),
    (
        "go",
        GO,
        {
            ("ns/op", "BenchmarkSum-8"): (100, 21, "ns"),
            ("B/op", "BenchmarkSum-8"): (64, 21, None),
            ("ns/op", "BenchmarkSum-8 (two)"): (900, 21, "ns"),
            ("B/op", "BenchmarkSum-8 (two)"): (64, 21, None),
        },
    ),
    (
        "google-benchmark",
        GOOGLE,
        {("real_time", "BM_mean"): (100, 21, "ns"), ("cpu_time", "BM_mean"): (90, 21, "ns")},
    ),
    (
        "google-benchmark",
        GOOGLE_CSV,
        {("real_time", "BM_a"): (100, 21, "ns"), ("cpu_time", "BM_a"): (90, 21, "ns")},
    ),
    ("jmh", JMH, {("avgt", "sum/10"): (1, 21, "us"), ("sample", "sum"): (3, 55, "ms")}),
    (
        "pytest-benchmark",
        PYTEST,
        {("time", "test_a"): (1, 21, "s"), ("time", "y.py::test_a"): (2, 21, "s")},
    ),
    ("jmeter", JMETER, {("elapsed", "home"): (200, 105, "ms")}),
    ("gatling", GATLING, {("end - start", "home"): (200, 21, "ms")}),
    (
        "gatling",
        GATLING.replace("REQUEST\t", "REQUEST\tSim\t7\t"),
        {("end - start", "home"): (200, 21, "ms")},
    ),
    ("stan", STAN, {("mu", None): (1, 21, None)}),
]


def test_every_tool_has_an_entry_and_a_case():
    assert set(TOOLS) == {tool.name for tool in iter_adapters(None)} == {case[0] for case in CASES}


@pytest.mark.parametrize(("tool", "text", "rows"), CASES, ids=[case[0] for case in CASES])
def test_a_tools_own_reading(saved, tool, text, rows):
    path = saved(text)
    assert get_medians(quantest.estimate(path, tool=tool)) == rows
    unasked = quantest.estimate(path)
    assert " output" in unasked.notes[0]
    assert get_medians(unasked) == rows
    with pytest.raises(quantest.SourceError, match="does not look like"):
        quantest.estimate(saved("a,b\n1,2\n"), tool=tool)


@pytest.mark.slow
def test_a_clock_beside_the_measure_does_not_set_the_exit_code(cli, saved):
    assert cli("run", saved(JMETER), "--from", "none").code == 0
    assert cli("run", saved(JMETER), "--column", "timeStamp").code == 3


@pytest.mark.parametrize(
    ("text", "options", "n"),
    [
        (STAN, {"column": "mu"}, 21),
        (STAN.replace("lp__,", "Log density;").replace(",", ";"), {"column": "mu"}, 21),
        (STAN, {"column": "mu", "tool": "none"}, 24),
        (GOOGLE, {"column": "cpu_time"}, 21),
        (K6_JSON, {"column": "http_req_duration"}, 21),
        (K6_CSV, {"tool": "k6", "column": "vus", "by": "name", "where": "status=200"}, 21),
        (GO, {"tool": "go", "column": "ns/op", "where": "pkg=two"}, 21),
        (GATLING, {"column": "end - start"}, 21),
    ],
    ids=lambda value: "",
)
def test_with_columns_chosen_what_is_no_sample_is_still_left_out(saved, text, options, n):
    (column,) = quantest.estimate(saved(text), **options).columns
    assert (column.n, column.missing) == (n, 0)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [("p50 < 0.25s", "pass"), ("p50 < 100", "fail"), ("p50(data_received) < 250", "fail")],
)
def test_an_assertion_speaks_of_the_main_measure(saved, claim, verdict):
    assert quantest.estimate(saved(K6_CSV), assertions=claim).assertions[0].verdict == verdict


def test_a_tag_of_k6_is_named_alone_and_keeps_the_metrics_apart(saved):
    result = quantest.estimate(saved(K6_JSON), by="name", assertions="p50 < 0.25s")
    assert [(each.name, each.group) for each in result.columns if each.main] == [
        ("http_req_duration", "/a")
    ]
    assert result.assertions[0].verdict == "pass"
    options = {"column": "data.value", "by": "data.tags.name", "where": "metric=vus"}
    plain = quantest.estimate(saved(K6_JSON), tool="none", **options)
    assert [(each.name, each.group) for each in plain.columns] == [("data.value", "/a")]


@pytest.mark.parametrize("text", [GOOGLE, GO + "BenchmarkSlow-8 \t--- FAIL: BenchmarkSlow-8\n"])
def test_a_benchmark_that_failed_stops_a_pass(saved, text):
    for accepted, verdict in ((False, "undecided"), (True, "pass")):
        result = quantest.estimate(saved(text), assertions="p50 < 1s", skip_bad=accepted)
        assert result.assertions[0].verdict == verdict
        assert any("failed" in notice.message for notice in result.warnings)


def test_what_is_not_there_is_an_error(saved):
    with pytest.raises(quantest.UsageError, match="main measure, which is not there"):
        quantest.estimate(saved(K6_CSV.replace("http_", "grpc_")), assertions="p50 < 9")
    with pytest.raises(quantest.UsageError, match="no measure 'latency'"):
        quantest.estimate(saved(K6_CSV), column="latency")
    with pytest.raises(quantest.SourceError, match="aggregates_only"):
        quantest.estimate(saved(json.dumps({"benchmarks": [SUMMARY]})))


def test_a_target_does_not_end_the_reading_before_the_last_benchmark(saved):
    assert quantest.estimate(saved(GO * 20), p=0.5, rel_width=0.5).n == 20 * 84


def rotate_stan_draws(shift):
    """Return STAN with its draws in another order, since a copy of a chain is rejected."""
    start, separator, draws = STAN.partition("# Adaptation terminated\n")
    lines = draws.splitlines(keepends=True)
    return start + separator + "".join(lines[shift:] + lines[:shift])


def test_forks_and_files_are_replications(saved):
    forks = quantest.estimate(saved(JMH), p=0.5).quantiles
    files = [saved(STAN, "1"), saved(rotate_stan_draws(1), "2")]
    chains = quantest.estimate(files, p=0.5, tool="stan").quantiles
    assert [row.details["replications"] for row in (*forks, *chains)] == [3, 2, 2]


def test_one_file_compares_its_benchmarks_and_two_compare_by_name(saved):
    assert render(quantest.compare(saved(HYPERFINE)), "table").startswith(
        "B (new) is 2.00× as slow"
    )
    slower = saved(GO.replace(" ns/op", "0 ns/op"), "slower")
    result = quantest.compare(saved(GO), slower, p=0.5, assertions="ratio(p50) > 5")
    assert [row.ratio.estimate for row in result.differences] == [10, 1, 10, 1]
    assert result.assertions[0].verdict == "pass"


def test_a_go_benchmark_that_prints_is_still_read(tmp_path):
    lines = "BenchmarkA-8 \t 100\t 5 ns/op\nBenchmarkB-8 \tconnected to db\n 100\t 900 ns/op\n"
    (tmp_path / "go").write_text(lines * 3)
    rows = quantest.estimate(tmp_path / "go", p=0.5).quantiles
    assert [(row.group, row.n, row.estimate) for row in rows] == [
        ("BenchmarkA-8", 3, 5),
        ("BenchmarkB-8", 3, 900),
    ]


def test_google_benchmarks_csv_has_a_banner_and_may_name_a_mean(tmp_path):
    banner = "Run on (8 X 2400 MHz CPU s)\nCPU Caches:\n" + "  L1 Data 32 KiB (x4)\n" * 4
    names = ["a", "a", "a_mean", "a_median", "a_stddev", "rolling_mean", "rolling_mean"]
    rows = "".join(f'"{name}",100,5,5,ns\n' for name in names)
    (tmp_path / "in").write_text(f"{banner}name,iterations,real_time,cpu_time,time_unit\n{rows}")
    columns = quantest.estimate(tmp_path / "in").columns
    assert {(each.group, each.n) for each in columns} == {("a", 2), ("rolling_mean", 2)}


def test_a_summary_that_is_not_shown_is_not_warned_of(saved):
    table = str(quantest.estimate(saved(HYPERFINE), p=0.5))
    assert "stddev" not in table and "Warning" not in table


def test_benchmarks_that_changed_places_are_compared_by_name(tmp_path):
    results = json.loads(HYPERFINE)["results"]
    (tmp_path / "a").write_text(HYPERFINE)
    (tmp_path / "b").write_text(json.dumps({"results": results[::-1]}))
    differences = quantest.compare(tmp_path / "a", tmp_path / "b", p=0.5).differences
    assert [each.ratio.estimate for each in differences if "times" in each.column] == [1, 1]


def test_joined_stan_files_lose_every_warm_up(saved):
    joined = "".join(map(rotate_stan_draws, range(3)))
    [one] = quantest.estimate(saved(STAN), tool="stan", p=0.99).quantiles[:1]
    [three] = quantest.estimate(saved(joined), tool="stan", p=0.99).quantiles[:1]
    assert (three.n, three.estimate) == (3 * one.n, one.estimate)


def test_a_logs_own_names_choose_its_reading(saved):
    result = quantest.estimate(saved(GATLING), by="status", p=0.5)
    assert (result.columns[0].name, result.columns[0].group) == ("end - start", "OK")


def test_a_file_saved_without_its_rounds_says_how_to_get_them(saved):
    with pytest.raises(quantest.SourceError, match="--benchmark-save-data"):
        quantest.estimate(saved(PYTEST.replace('"data"', '"outliers"')))


def test_a_plain_path_in_a_tools_file_names_the_upgrade_step(saved):
    with pytest.raises(quantest.UsageError, match=r"It has 'times'.*--from none"):
        quantest.estimate(saved(HYPERFINE), column="results.0.times")
    assert quantest.estimate(saved(HYPERFINE), column="results.0.times", tool="none").n == 21
