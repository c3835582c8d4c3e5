"""What each adapter knows beyond its tool's plain layout: failures, filters, units and groups."""

import json

import numpy as np
import pytest

import quantest
from tests.helpers import codes, verdict

TIMES = np.random.default_rng(1).uniform(100, 120, 60).round(1).tolist()
K6_HEADER = "metric_name,timestamp,metric_value,status,name\n"
JMETER_HEADER = "timeStamp,elapsed,label,responseMessage,success\n"
TRANSACTION = '"Number of samples in transaction : 2, number of failing samples : 0"'


def format_k6_point(metric, value, **tags):
    point = {"metric": metric, "type": "Point", "data": {"value": value, "tags": tags}}
    return json.dumps(point) + "\n"


def format_hyperfine_2(exit_code=0, **factors):
    def build_run(seconds):
        return {
            "time_wall_clock": {"value": seconds, "unit": "second"},
            "memory_peak_resident": {"value": 4096.0, "unit": "byte"},
            "exit_code": exit_code,
        }

    results = [
        {"command": name, "measurements": [build_run(factor * ms / 1000) for ms in TIMES]}
        for name, factor in factors.items()
    ]
    return json.dumps({"schema_version": 2, "results": results})


def format_go(name, factor=1, suffix=""):
    return "".join(f"{name} \t 100\t {factor * ns} ns/op{suffix}\n" for ns in TIMES[:10])


def get_counts(result):
    return {(c.name, c.group): (c.n, c.failed) for c in result.columns if c.main is not False}


def test_hyperfine_2_has_a_main_measure_and_exit_codes(saved):
    result = quantest.estimate(saved(format_hyperfine_2(old=1)), assertions="p50 < 500ms")
    assert [(each.name, each.unit, each.main) for each in result.columns] == [
        ("time_wall_clock", "s", True),
        ("memory_peak_resident", None, False),
    ]
    crashed = quantest.estimate(saved(format_hyperfine_2(1, old=1)), assertions="p50 < 500ms")
    assert (verdict(result), verdict(crashed)) == ("pass", "undecided")


def test_hyperfine_1_is_compared_with_hyperfine_2(saved):
    old = json.dumps({"results": [{"command": "build", "times": [ms / 1000 for ms in TIMES]}]})
    sides = saved(old, "old"), saved(format_hyperfine_2(build=1.5), "new")
    assert verdict(quantest.compare(*sides, assertions="slowdown < 5%")) == "fail"


@pytest.mark.parametrize(
    ("rows", "metric"),
    [
        ("grpc_req_duration,1,0.8,14,get\n", "grpc_req_duration"),
        ("http_req_duration,1,3.2,503,home\n", "http_req_duration"),
        ("http_req_duration,1,3.2,,home\nhttp_req_failed,1,1,,home\n", "http_req_duration"),
    ],
    ids=["grpc status", "http status", "no tags"],
)
def test_k6_failures_are_marked_without_expected_response(saved, rows, metric):
    result = quantest.estimate(saved(K6_HEADER + rows * 40), assertions=f"p50({metric}) < 100ms")
    assert (verdict(result), result.columns[0].failed) == ("undecided", 40)


@pytest.mark.parametrize(("dropped_count", "expected"), [(1, "pass"), (60, "undecided")])
def test_k6_dropped_iterations_are_failed_requests_of_some_group(saved, dropped_count, expected):
    points = [format_k6_point("http_req_duration", ms, name="home") for ms in TIMES]
    points.append('{"type":"Metric","data":{"type":"counter"},"metric":"dropped_iterations"}\n')
    points.append(format_k6_point("dropped_iterations", dropped_count))
    result = quantest.estimate(saved("".join(points)), by="name", assertions="p50 < 500ms")
    assert get_counts(result) == {("http_req_duration", "home"): (60, dropped_count)}
    assert verdict(result) == expected


def test_k6_setup_and_teardown_are_left_out(saved):
    groups = ("::setup", "::teardown::clean", "::setups", "")
    points = [format_k6_point("http_req_duration", ms, group=g) for g in groups for ms in TIMES]
    result = quantest.estimate(saved("".join(points)))
    assert result.n == 120 and "120 rows of setup()" in str(result)


def test_k6_web_vitals_are_times_except_the_layout_shift(saved):
    rows = "browser_web_vital_lcp,1,1500,,\nbrowser_web_vital_cls,1,0.1,,\n"
    assert [each.unit for each in quantest.estimate(saved(K6_HEADER + rows)).columns] == [
        "ms",
        None,
    ]


def test_a_request_that_gatling_could_not_build_is_a_failed_row(saved):
    request = "REQUEST\t\tlogin\t1799400000000\t1799400000030\tOK\t \n"
    error = "ERROR\tcheckout: Failed to build request: no token \t1799400000070\n"
    path = saved((request + error) * 100)
    result = quantest.estimate(path, assertions="p50 < 100ms")
    assert get_counts(result)["end - start", "checkout"] == (0, 100)
    dropped = quantest.estimate(path, assertions="p50 < 100ms", failed="drop")
    assert (verdict(result), verdict(dropped)) == ("undecided", "pass")


@pytest.mark.parametrize("by", [None, "none"])
def test_jmeter_transactions_are_secondary_unless_they_are_alone(saved, by):
    transactions = [f"1,{3 * ms},journey,{TRANSACTION},true\n" for ms in TIMES]
    requests = [f"1,{ms},step,OK,true\n" for ms in TIMES]
    options = {"by": by, "assertions": "p50 < 200ms"}
    both = quantest.estimate(saved("".join([JMETER_HEADER, *transactions, *requests])), **options)
    assert [(each.group, each.main) for each in both.columns] == [
        ("journey", False),
        (None if by else "step", True),
    ]
    alone = quantest.estimate(saved("".join([JMETER_HEADER, *transactions])), **options)
    assert (verdict(both), verdict(alone)) == ("pass", "fail")


def test_a_secondary_jmeter_column_is_read_when_an_assertion_names_it(saved):
    path = saved("timeStamp,elapsed,label,Latency\n" + "".join(f"1,{ms},a,900\n" for ms in TIMES))
    assert verdict(quantest.estimate(path, assertions="p50(Latency) < 0.5s")) == "fail"


def test_jmeter_rows_that_sum_several_requests_are_refused(saved):
    with pytest.raises(quantest.SourceError, match="SampleCount"):
        quantest.estimate(saved("timeStamp,elapsed,label,SampleCount\n" + "1,1259,home,25\n" * 9))


def test_divergent_draws_are_failed_rows(saved):
    draws = "".join(f"-9,{int(index % 4 == 0)},{ms}\n" for index, ms in enumerate(TIMES * 9))
    result = quantest.estimate(saved("lp__,divergent__,tau\n" + draws), assertions="p10 > 1")
    assert (verdict(result), result.columns[0].failed) == ("undecided", 135)
    assert "diverge" in str(result)


def test_stans_laplace_densities_are_no_parameters(saved):
    text = "# method = laplace\nlog_p__,log_q__,sigma\n" + "".join(f"-9,-1,{x}\n" for x in TIMES)
    assert [each.name for each in quantest.estimate(saved(text)).columns] == ["sigma"]


def test_pytest_rounds_of_several_iterations_are_noted(saved):
    test = {"name": "a", "fullname": "t::a", "stats": {"iterations": 100, "data": TIMES}}
    assert "100 iterations" in str(quantest.estimate(saved(json.dumps({"benchmarks": [test]}))))


def test_google_benchmarks_csv_has_custom_aggregates_and_short_failed_rows(saved):
    header = "name,iterations,real_time,cpu_time,time_unit,error_occurred,error_message,hits\n"
    rows = [f'"BM_a",900,{ns},{ns},ns,,,7\n' for ns in TIMES]
    rows += [f'"BM_a_{name}",60,3,3,ns,,,7\n' for name in ("median", "stddev", "p_99")]
    result = quantest.estimate(saved("".join([header, *rows])), assertions="p50 < 200ns")
    assert (get_counts(result), verdict(result)) == ({("real_time", "BM_a"): (60, None)}, "pass")
    failed = saved("".join([header, *rows, '"BM_b",,,,,true,"no file"\n']))
    result = quantest.estimate(failed, assertions="p50 < 200ns")
    assert verdict(result) == "undecided" and "BM_b" in str(result)


@pytest.mark.parametrize(
    "slow", [format_go("BenchmarkSlow-2", 1e5, "\t NaN hits/op"), format_go("Benchmark", 1e5)]
)
def test_go_results_with_a_nan_or_a_bare_name_are_read(saved, slow):
    result = quantest.estimate(saved(format_go("BenchmarkFast-2") + slow), assertions="p50 < 1ms")
    assert verdict(result) == "fail"


def test_go_runs_under_other_configuration_lines_are_other_groups(saved):
    text = "".join(f"goarch: {arch}\n" + format_go("BenchmarkSum") for arch in ("amd64", "arm64"))
    groups = [each.group for each in quantest.estimate(saved(text)).columns]
    assert groups == ["BenchmarkSum", "BenchmarkSum (arm64)"]


def test_go_benchmarks_that_share_no_name_are_not_matched_by_place(saved):
    sides = saved(format_go("BenchmarkA-8"), "old"), saved(format_go("BenchmarkB-4", 2), "new")
    result = quantest.compare(*sides, assertions="slowdown < 5%")
    assert (verdict(result), "unpaired" in codes(result)) == ("undecided", True)


@pytest.mark.parametrize(("better", "expected"), [("higher", "fail"), ("lower", "pass")])
def test_a_go_unit_line_gives_the_direction(saved, better, expected):
    def format_side(ratio):
        rows = (f"BenchmarkA 100 5 ns/op {ratio * x} hits/s\n" for x in TIMES)
        return f"Unit hits/s better={better}\n" + "".join(rows)

    sides = saved(format_side(2), "old"), saved(format_side(1), "new")
    assert (
        verdict(quantest.compare(*sides, column="hits/s", assertions="slowdown < 5%")) == expected
    )


def test_a_secondary_jmh_metric_has_its_own_unit(saved):
    def format_side(factor):
        forks = factor * np.reshape(TIMES, (5, 12))
        primary, hits = (
            {"scoreUnit": unit, "rawData": forks.tolist()} for unit in ("us/op", "ops/s")
        )
        record = {"benchmark": "b", "mode": "avgt", "primaryMetric": primary}
        return json.dumps([record | {"secondaryMetrics": {"hits": hits}}])

    sides = saved(format_side(2), "old"), saved(format_side(1), "new")
    assert verdict(quantest.compare(*sides, assertions="slowdown < 5%")) == "pass"
    assert verdict(quantest.compare(*sides, column="hits", assertions="slowdown < 5%")) == "fail"
