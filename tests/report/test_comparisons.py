"""A comparison of many, as its reader sees it."""

import json
import math

import numpy as np
import pytest

import quantest
from tests.helpers import codes, render_text

SLOWER = {"bench_3": 8.0, "bench_11": 1.5, "bench_17": 3.0}


def save_suite(path, count, factors, *, seed, rounds=60):
    """Save a look-alike of pytest-benchmark's JSON, with times from 2 µs to 20 ms."""
    rng, benchmarks = np.random.default_rng(seed), []
    for number in range(count):
        name = f"bench_{number}"
        times = 2e-6 * 10 ** (number % 5) * factors.get(name, 1) * rng.lognormal(0, 0.01, rounds)
        stats = {"min": times.min(), "rounds": rounds, "data": times.tolist()}
        names = {"name": name, "fullname": f"test_suite.py::{name}"}
        benchmarks.append({**names, "options": {"min_rounds": 5}, "stats": stats})
    document = {"machine_info": {"cpu": {"count": 2}}, "benchmarks": benchmarks, "version": "5.1.0"}
    path.write_text(json.dumps(document))
    return path


@pytest.fixture(scope="module")
def suites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suites")
    old = save_suite(folder / "old.json", 21, {}, seed=1)
    return old, save_suite(folder / "new.json", 22, SLOWER, seed=2)


@pytest.fixture(scope="module")
def gate(suites):
    return quantest.compare(*suites, assertions="slowdown < 5%")


def benchmark_lines(text):
    return [
        line.replace("|", " ").split()
        for line in text.splitlines()
        if "  bench_" in f"  {line.lstrip('| ')}"
    ]


@pytest.mark.parametrize("form", ["table", "markdown"])
def test_a_suite_fits_one_screen_with_its_verdict_and_its_slowdowns_first(gate, form):
    text = render_text(gate, form)
    first = text.splitlines()[0]
    assert "FAIL" in first and "3 of 21 benchmarks" in first
    assert sum(math.ceil(max(1, len(line)) / 100) for line in text.splitlines()) <= 40
    rows = benchmark_lines(text)
    assert [row[0] for row in rows[:3]] == ["bench_3", "bench_17", "bench_11"]
    assert [row[-1] for row in rows] == 3 * ["FAIL"] + 18 * ["pass"]
    assert "min_rounds" not in text and "Only in B: bench_21." in text


def test_each_row_has_the_unit_that_suits_it(gate):
    rows = {row[0]: row for row in benchmark_lines(str(gate))}
    for name, before, unit in (("bench_0", 2, "µs"), ("bench_2", 200, "µs"), ("bench_4", 20, "ms")):
        assert (float(rows[name][1]), rows[name][2]) == (pytest.approx(before, rel=0.01), unit)
    assert float(rows["bench_3"][5].removesuffix("×")) == pytest.approx(8, rel=0.01)


def test_full_and_the_formats_for_machines_keep_every_row(gate):
    assert "p99" not in str(gate)
    assert "p99" in gate.to_markdown(full=True)
    assert "bench_20" in gate.to_frame().to_csv() and "bench_20" in str(gate.to_dict())


def test_with_no_assertion_the_changes_are_counted(suites):
    assert str(quantest.compare(*suites, confidence=0.9999)).startswith(
        "Of 21 benchmarks, 3 are slower and 18 show no clear change."
    )


def test_a_change_with_no_bounds_is_not_called_unclear():
    table = {"name": np.repeat(list("abcde"), 3), "ms": np.arange(1.0, 16)}
    result = quantest.compare(table, table | {"ms": 8 * table["ms"]}, by="name")
    assert str(result).startswith("All 5 groups have no bounds.")


def test_the_forest_plot_has_a_line_a_benchmark_and_marks_the_limit(gate):
    (axes,) = gate.plot().axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert (len(names), names[:3]) == (21, ["bench_3", "bench_17", "bench_11"])
    bars = {y: (low, high) for c in axes.collections for (low, y), (high, _) in c.get_segments()}
    worst = max((each.ratio for each in gate.differences if each.p == 0.5), key=lambda r: r.lower)
    assert bars[0] == pytest.approx((worst.lower, worst.upper))
    assert [line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == "--"] == [1.05]


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 2], ids=["most pass", "all fail"])
def test_500_benchmarks_fit_a_github_comment(factor):
    names = np.repeat([f"test_serialise[{'nested-' * 14}{i}]" for i in range(500)], 20)
    old, new = np.random.default_rng(1).lognormal(0, 0.001, (2, names.size))
    new *= factor
    new[-20:] *= 3
    sides = ({"name": names, "ms": values} for values in (old, new))
    text = quantest.compare(
        *sides, by="name", p=0.5, method="binomial", assertions="slowdown < 5%"
    ).to_markdown()
    assert len(text) < 65_536
    assert "nested-499]" in next(line for line in text.splitlines() if "| FAIL |" in line)
    assert ("499 rows that pass" if factor == 1 else "No room for") in text


def test_a_pattern_is_one_side_whose_files_are_replications(tmp_path):
    rng = np.random.default_rng(1)
    for side, scale in (("old", 1), ("new", 2)):
        for number in range(5):
            np.savetxt(tmp_path / f"{side}-{number}.txt", scale * rng.lognormal(0, 0.1, 50))
    result = quantest.compare(tmp_path / "old-*.txt", str(tmp_path / "new-?.txt"), p=0.5)
    assert [(row.n, row.details["replications"]) for row in result.quantiles] == [(250, 5)] * 2
    assert result["ratio(p50)"].lower < 2 < result["ratio(p50)"].upper
    with pytest.raises(quantest.UsageError, match="No file matches"):
        quantest.compare(tmp_path / "old-*.txt", tmp_path / "newer-*.txt")
    (tmp_path / "old-*.txt").write_text("7\n")
    assert quantest.estimate(tmp_path / "old-*.txt").n == 1


def test_warnings_speak_only_of_the_rows_shown():
    result = quantest.estimate(np.random.default_rng(1).random(100), assertions="p50 < 0.9")
    assert [each.code for each in result.warnings] == ["too-few-samples"]  # Of p99
    assert "Warning" not in str(result) and "p99" not in str(result)
    assert "too-few-samples" in result.to_markdown(full=True)


def test_a_suites_settings_go_unnamed_and_all_its_rounds_are_counted(tmp_path):
    for run in (1, 2, 3):
        save_suite(tmp_path / f"run-{run}.json", 5, {}, seed=run)
    text = str(quantest.estimate(tmp_path / "run-*.json", p=0.5))
    assert "Not shown" not in text and "after 900 values" in text


def test_runs_that_differ_take_one_short_line(tmp_path):
    for run in range(5):
        save_suite(tmp_path / f"run-{run}.json", 2, {"bench_1": 1 + run / 10}, seed=run)
    result = quantest.estimate(tmp_path / "run-*.json", p=0.5)
    [line] = (line for line in str(result).splitlines() if "replications-disagree" in line)
    assert "bench_1" in line and len(line) <= 100


def test_a_groups_rows_share_a_unit_while_that_is_readable(tmp_path):
    seconds = np.random.default_rng(1).permutation(np.repeat([5e-5, 4e-3, 2.0], [800, 150, 50]))
    (tmp_path / "times.csv").write_text("time\n" + "".join(f"{each:f}s\n" for each in seconds))
    lines = str(quantest.estimate(tmp_path / "times.csv", p=[0.5, 0.9, 0.99])).splitlines()
    rows = [line.split()[2:4] for line in lines if line.startswith("time")]
    assert rows == [["µs", "50"], ["µs", "4000"], ["s", "2"]]


def test_a_benchmark_that_is_only_named_gets_no_warning(tmp_path):
    old = save_suite(tmp_path / "old.json", 2, {}, seed=1, rounds=400)
    new = json.loads(save_suite(tmp_path / "new.json", 3, {}, seed=2, rounds=400).read_text())
    del new["benchmarks"][2]["stats"]["data"][3:]
    (tmp_path / "new.json").write_text(json.dumps(new))
    result = quantest.compare(old, tmp_path / "new.json")
    assert "too-few-samples" in codes(result)
    assert "Only in B: bench_2." in str(result) and "Warning" not in str(result)


def test_failed_runs_are_named_beside_the_verdict_and_the_change(tmp_path):
    noise = np.random.default_rng(1).lognormal(0, 1e-5, (2, 20))
    results = [
        {"command": name, "times": list(seconds * own), "exit_codes": [code] * 20}
        for (name, seconds, code), own in zip(
            (("old", 2, 0), ("new", 0.004, 1)), noise, strict=True
        )
    ]
    (tmp_path / "runs.json").write_text(json.dumps({"results": results}))
    result = quantest.compare(tmp_path / "runs.json", assertions="slowdown < 5%")
    verdict, change, reason = str(result).splitlines()[:3]
    assert verdict.startswith("UNDECIDED") and "failed-runs" in reason
    assert "99.80% faster" in change and "20 runs failed" in change
    kept = quantest.compare(tmp_path / "runs.json", assertions="slowdown < 5%", failed="keep")
    assert "withheld" not in str(kept)


def test_a_matched_benchmark_goes_by_the_fuller_of_its_names(tmp_path):
    def package(name):
        runs = "".join(f"BenchmarkEncode-8 \t1000\t {1000 + run} ns/op\n" for run in range(8))
        return f"goos: linux\ngoarch: amd64\npkg: {name}\n{runs}PASS\n"

    (tmp_path / "old.txt").write_text(package("ex/json"))
    (tmp_path / "new.txt").write_text(package("ex/cbor") + package("ex/json"))
    result = quantest.compare(tmp_path / "old.txt", tmp_path / "new.txt")
    assert str(result).startswith("BenchmarkEncode-8 (ex/json): B")
