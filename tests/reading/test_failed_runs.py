"""No gate passes on runs that failed, on halved throughput, or on unrelated benchmarks."""

import json
import re

import numpy as np
import pytest

import quantest
from quantest.core.units import is_rate
from tests.helpers import codes, verdict

START = 1_700_000_000_000


def requests(n, failed):
    """Yield each request's time in ms and whether it went well. One that fails is quick."""
    rng = np.random.default_rng(3)
    is_failed = rng.permutation(n) < failed
    times = np.where(is_failed, 2, rng.integers(100, 300, n))
    return zip(times.tolist(), (~is_failed).tolist(), strict=True)


def jmeter(rows):
    lines = (f"{START + i},{ms},home,{str(ok).lower()}\n" for i, (ms, ok) in enumerate(rows))
    return "timeStamp,elapsed,label,success\n" + "".join(lines)


def k6_csv(rows):
    lines = (
        f"http_req_duration,1,{ms},{str(ok).lower()}\nhttp_req_failed,1,{int(not ok)},{ok}\n"
        for ms, ok in rows
    )
    return "metric_name,timestamp,metric_value,expected_response\n" + "".join(lines)


def k6_point(metric, value, **tags):
    return json.dumps({"type": "Point", "metric": metric, "data": {"value": value, "tags": tags}})


def k6_json(rows):
    points = (
        k6_point("http_req_duration", ms, expected_response=str(ok).lower()) for ms, ok in rows
    )
    return "\n".join(points)


def gatling(rows, group=""):
    lines = (
        f"REQUEST\t{group}\tsubmit\t{START}\t{START + ms}\t{'OK' if ok else 'KO'}\t \n"
        for ms, ok in rows
    )
    return "".join(lines)


def hyperfine_result(command, rows):
    times, went_well = zip(*rows, strict=True)
    exit_codes = [0 if ok else 1 for ok in went_well]
    return {"command": command, "times": [ms / 1000 for ms in times], "exit_codes": exit_codes}


def hyperfine(rows):
    return json.dumps({"results": [hyperfine_result("build", rows)]})


def suite(**factors):
    """Write hyperfine's results for commands that take so many times as long as usual."""
    results = [
        hyperfine_result(command, [(factor * ms, ok) for ms, ok in requests(60, 0)])
        for command, factor in factors.items()
    ]
    return json.dumps({"results": results})


def go(package, size):
    times = np.random.default_rng(size).normal(size, size / 100, 20)
    return f"pkg: {package}\n" + "".join(
        f"BenchmarkEncode-8 \t 100\t {t:.1f} ns/op\n" for t in times
    )


def jmh(**rates):
    rng = np.random.default_rng(5)
    records = [
        {
            "benchmark": name,
            "mode": "thrpt",
            "primaryMetric": {
                "scoreUnit": "ops/s",
                "rawData": rng.normal(rate, rate / 500, (5, 10)).tolist(),
            },
        }
        for name, rate in rates.items()
    ]
    return json.dumps(records)


each_tool = pytest.mark.parametrize("write", [jmeter, k6_csv, k6_json, gatling, hyperfine])


def main_row(result):
    (column,) = (each for each in result.columns if each.main)
    return column


@each_tool
@pytest.mark.parametrize(
    ("policy", "expected", "n"),
    [
        (None, "undecided", 400),
        ("worst", "fail", 400),
        ("drop", "pass", 100),
        ("keep", "pass", 400),
    ],
)
def test_how_failed_runs_count(saved, write, policy, expected, n):
    path = saved(write(requests(400, failed=300)))
    result = quantest.estimate(path, assertions="p90 < 500ms", failed=policy)
    assert (verdict(result), main_row(result).n, main_row(result).failed) == (expected, n, 300)
    assert "failed-runs" in codes(result)


@each_tool
def test_a_few_failed_runs_leave_a_pass_and_their_share_is_stated(saved, write):
    result = quantest.estimate(saved(write(requests(5000, failed=10))), assertions="p95 < 500ms")
    assert verdict(result) == "pass"
    assert "10 of 5,000 runs failed (0.2%)" in str(result)


@each_tool
def test_no_failed_run_means_no_warning(saved, write):
    result = quantest.estimate(saved(write(requests(400, failed=0))), assertions="p90 < 500ms")
    assert (verdict(result), main_row(result).failed) == ("pass", 0)
    assert "failed-runs" not in codes(result)


@pytest.mark.parametrize(("failed", "expected"), [(10, "pass"), (100, "undecided")])
def test_a_mean_passes_only_with_under_one_percent_failed(saved, failed, expected):
    path = saved(jmeter(requests(5000, failed)))
    assert verdict(quantest.estimate(path, assertions="mean < 500ms")) == expected


def test_a_label_that_always_fails_is_not_hidden_by_the_others(saved):
    good, bad = jmeter(requests(5000, 0)), jmeter(requests(30, 30)).replace("home", "pay")
    path = saved(good + bad.partition("\n")[2])
    result = quantest.estimate(path, tool="jmeter", assertions="p50 < 500ms")
    assert verdict(result) == "undecided"


def test_a_command_that_crashed_is_not_faster(saved):
    results = [hyperfine_result("old", requests(60, 0)), hyperfine_result("new", requests(60, 60))]
    result = quantest.compare(saved(json.dumps({"results": results})), assertions="slowdown < 5%")
    assert verdict(result) == "undecided"
    assert "failed-runs" in codes(result)


@pytest.mark.parametrize("write", [jmeter, k6_csv])
def test_chains_of_a_command_keep_the_marks_of_failed_runs(saved, write):
    script = saved(
        "import random, sys\n"
        f"header, *rows = {write(requests(400, failed=300))!r}.splitlines()\n"
        "random.seed(sys.argv[1])\n"
        "print(header, *random.sample(rows, len(rows)), sep='\\n')\n"
    )
    result = quantest.estimate(
        cmd=f"python {script} {{seed}}", chains=4, n=1600, assertions="p90 < 500ms", seed=1
    )
    assert (verdict(result), "failed-runs" in codes(result)) == ("undecided", True)


GO_ENDINGS = {
    "panic": "BenchmarkDecode-8   \tpanic: runtime error\n\ngoroutine 7 [running]:\nFAIL\tex\t1s\n",
    "build": "# ex/cbor\n./a.go:3:1: syntax error\nFAIL\tex/cbor [build failed]\nFAIL\n",
    "fatal": "--- FAIL: BenchmarkDecode-8\n    a_test.go:9: no database\nFAIL\n",
}


def go_events(text):
    """Write what go test -json makes of the same output."""
    events = ({"Action": "output", "Package": "ex", "Output": x} for x in text.splitlines(True))
    return "".join(json.dumps({"Time": "2026-01-01T00:00:00Z", **each}) + "\n" for each in events)


@pytest.mark.parametrize("form", [str, go_events], ids=["text", "json"])
@pytest.mark.parametrize("ending", GO_ENDINGS)
def test_a_go_run_that_broke_gets_no_pass(saved, ending, form):
    whole = quantest.estimate(saved(form(go("ex", 1000) + "PASS\n")), assertions="p50 < 2us")
    assert (verdict(whole), whole.columns[0].n) == ("pass", 20)
    broken = saved(form(go("ex", 1000) + GO_ENDINGS[ending]))
    result = quantest.estimate(broken, assertions="p50 < 2us")
    assert (verdict(result), "failed-runs" in codes(result)) == ("undecided", True)
    assert verdict(quantest.estimate(broken, assertions="p50 < 2us", failed="drop")) == "pass"


def test_halved_throughput_is_a_slowdown(saved):
    old, new = saved(jmh(parse=1000, load=50), "old"), saved(jmh(parse=500, load=50), "new")
    by_ratio = quantest.compare(old, new, assertions="ratio(p50) < 1.05")
    assert (verdict(by_ratio), "direction" in codes(by_ratio)) == ("undecided", True)
    assert verdict(quantest.compare(old, new, assertions="slowdown < 5%")) == "fail"
    assert verdict(quantest.compare(old, new, assertions="slowdown < 110%")) == "pass"
    assert re.search(r"a slowdown of (99|100)", str(quantest.compare(old, new)))
    assert verdict(quantest.compare(new, old, assertions="slowdown < 5%")) == "pass"


@pytest.mark.parametrize("paired", [False, True])
def test_two_sides_that_both_failed_are_no_pass(saved, paired):
    sides = [saved(jmeter(requests(200, 200)), name) for name in "ab"]
    result = quantest.compare(*sides, paired=paired, failed="worst", assertions="slowdown < 5%")
    assert verdict(result) == "undecided"


@pytest.mark.parametrize(("level", "expected"), [("p90", "pass"), ("p99.5", "undecided")])
def test_failed_runs_that_could_fill_a_tail_withhold_its_pass(saved, level, expected):
    old, new = saved(jmeter(requests(5000, 0)), "a"), saved(jmeter(requests(5000, 40)), "b")
    assert verdict(quantest.compare(old, new, assertions=f"slowdown({level}) < 50%")) == expected


@pytest.mark.parametrize(
    ("column", "expected"),
    [("done / seconds", "fail"), ("errors / seconds", "pass"), ("seconds / done", "fail")],
)
def test_work_over_time_is_a_rate(column, expected):
    seconds = np.random.default_rng(1).normal(10, 0.1, 50)
    old = {"done": np.full(50, 100), "errors": np.full(50, 4), "seconds": seconds}
    new = {**old, "seconds": 2 * seconds}
    result = quantest.compare(old, new, column=column, assertions="slowdown < 5%")
    assert verdict(result) == expected


RATE_TABLES = {
    "it/s": ("it/s", "{}", None),
    "camel case": ("requestsPerSecond", "{}", None),
    "snake case": ("samples_per_second", "{}", None),
    "a throughput of anything": ("failover_throughput", "{}", None),
    "bits": ("Gbits/sec", "{}", None),
    "column of units": ("value,unit", "{},ops/s", None),
    "group's unit": ("name,value,unit", "parse,{},ops/s", "name"),
    "group's name": ("metric,value", "throughput,{}", "metric"),
}


@pytest.mark.parametrize("table", RATE_TABLES)
def test_a_halved_rate_fails_however_it_is_named(saved, table):
    header, row, by = RATE_TABLES[table]
    rates = np.random.default_rng(1).normal(1000, 10, 50)
    old, new = ("\n".join([header, *map(row.format, rates / k)]) for k in (1, 2))
    result = quantest.compare(saved(old, "a"), saved(new, "b"), by=by, assertions="slowdown < 5%")
    assert verdict(result) == "fail"


@pytest.mark.parametrize("name", ["errors/s", "helpers", "papers", "ms/op", "reads/writes", "lps"])
def test_other_names_are_no_rates(name):
    assert not is_rate(name)


def test_a_failed_run_meets_no_lower_limit(saved):
    log = saved(jmeter(requests(200, 200)))
    assert verdict(quantest.estimate(log, failed="worst", assertions="p50 > 50")) == "fail"


def test_a_row_that_stands_for_many_runs_fails_as_many(saved):
    rows = [f"1,{50 + i % 9},home,true,1\n" for i in range(995)] + 5 * ["1,2,home,false,500\n"]
    log = saved("timeStamp,elapsed,label,success,n\n" + "".join(rows))
    result = quantest.estimate(log, column="elapsed", counts="n", assertions="mean < 80ms")
    assert (verdict(result), result.columns[0].failed) == ("undecided", 2500)


def test_the_slowdown_of_a_paired_tail_is_that_of_the_tail():
    old, new = np.random.default_rng(1).lognormal(0, 0.5, (2, 5000))
    for factor, expected in ((1, "pass"), (1.5, "fail")):
        result = quantest.compare(old, factor * new, paired=True, assertions="slowdown(p95) < 20%")
        assert verdict(result) == expected


def test_a_rates_upper_tail_is_said_to_be_its_quickest_runs(saved):
    sides = saved(jmh(parse=1000), "old"), saved(jmh(parse=1001), "new")
    for level, is_warned in (("p80", True), ("p50", False), ("p20", False)):
        result = quantest.compare(*sides, assertions=f"slowdown({level}) < 5%")
        assert ("direction" in codes(result)) == is_warned


def test_negative_values_have_no_slowdown():
    noise = np.random.default_rng(1).normal(size=50)
    with pytest.raises(quantest.UsageError, match="negative"):
        quantest.compare(noise - 100, noise - 50, assertions="slowdown < 5%")


def ratios(result):
    return [round(each.ratio.estimate, 1) for each in result.differences]


def test_go_benchmarks_are_matched_by_package(saved):
    old = saved(go("ex/json", 1000), "old")
    new = saved(go("ex/cbor", 100) + go("ex/json", 2000), "new")
    assert ratios(quantest.compare(old, new, p=0.5)) == [2]


def test_only_commands_of_one_name_are_compared(saved):
    old, new = saved(suite(removed=1, keep=1), "old"), saved(suite(added=9, keep=1), "new")
    result = quantest.compare(old, new, p=0.5, tool="hyperfine")
    assert ratios(result) == [1]
    assert "removed" in str(result) and "added" in str(result)
    assert verdict(quantest.compare(old, new, assertions="ratio(p50) < 1.5")) != "fail"


def test_commands_are_matched_by_place_where_no_name_is_shared(saved):
    old, new = saved(suite(v1=1), "old"), saved(suite(v2=3), "new")
    assert verdict(quantest.compare(old, new, assertions="slowdown < 50%")) == "fail"


@pytest.mark.parametrize("tool", [None, "hyperfine"])
def test_files_of_one_run_may_list_their_benchmarks_in_any_order(saved, tool):
    files = [saved(suite(quick=1, slow=100), "1"), saved(suite(slow=101, quick=1.01), "2")]
    columns = [each for each in quantest.estimate(files, tool=tool).columns if each.main]
    assert [(each.n, each.max < 1, each.min > 1) for each in columns] == [
        (120, True, False),
        (120, False, True),
    ]


def test_gatlings_groups_are_not_pooled(saved):
    log = gatling([(20, True)] * 500, "Browse") + gatling([(900, True)] * 30, "Checkout")
    result = quantest.estimate(saved(log), assertions="p90 < 100ms")
    assert verdict(result) == "fail"
    assert [each.group for each in result.columns] == ["Browse/submit", "Checkout/submit"]


def test_gatlings_binary_log_is_named(tmp_path):
    (log := tmp_path / "simulation.log").write_bytes(b"\0\0\0\0\x063.13.1\0\0\0\x08demo.Sim\0\0\1")
    with pytest.raises(quantest.SourceError, match="Gatling's binary log"):
        quantest.estimate(log)


def test_a_metric_that_k6_declares_a_time_is_in_milliseconds(saved):
    declared = {"type": "Metric", "metric": "login", "data": {"type": "trend", "contains": "time"}}
    points = [k6_point(metric, 1500 + i) for i in range(30) for metric in ("login", "items")]
    result = quantest.estimate(saved("\n".join([json.dumps(declared), *points])))
    assert {each.name: each.unit for each in result.columns} == {"login": "ms", "items": None}
