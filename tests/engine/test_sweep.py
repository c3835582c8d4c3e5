import csv
import io
import math
import os
import runpy
import signal
import time

import pytest

import quantest


def scaled(size, rng, scale=1, shift=0):
    if scale == 13:
        raise ValueError("unlucky")
    return scale * rng.standard_exponential(size) + shift


def swept(rows):
    return [tuple(row.params.values()) for row in rows]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.5:0.9:0.1", (0.5, 0.6, 0.7, 0.8, 0.9)),
        ("3:1:-1,10,10", (3, 2, 1, 10)),
        ("fifo, 1e3,True,a:b", ("fifo", 1000.0, True, "a:b")),
    ],
)
def test_values(text, values):
    result = quantest.estimate(lambda rng, key: rng.random(), sweep=f"key={text}", n=1)
    assert repr(tuple(point.params["key"] for point in result.points)) == repr(values)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (scaled, {"sweep": "scale=1:5:0"}, "step must lead"),
        (scaled, {"sweep": "scale="}, "lacks a value"),
        (scaled, {"sweep": "scale=0:1:1e-9"}, "at most"),
        (scaled, {"sweep": "size2=1,2"}, "no parameter size2"),
        (scaled, {"sweep": "scale=1,2", "args": {"scale": 1}}, "both set scale"),
        ([1.0, 2.0], {"sweep": "scale=1,2"}, "use --by"),
        (None, {"cmd": "echo 1", "sweep": "load=1,2"}, r"Write \{load\}"),
    ],
)
def test_refusals(source, options, words):
    with pytest.raises(quantest.UsageError, match=words):
        quantest.estimate(source, **options)


def test_each_point_is_the_run_that_it_would_be_alone():
    options = {"p": 0.9, "mean": True, "width": 1, "min_samples": 100, "seed": 1}
    result = quantest.estimate(scaled, sweep={"scale": [1, 4], "shift": [0, 5]}, **options)
    assert swept(result.quantiles) == swept(result.points) == [(1, 0), (1, 5), (4, 0), (4, 5)]
    alone = quantest.estimate(scaled, args={"scale": 4, "shift": 5}, **options)
    assert result.to_dict()["statistics"][-1] == alone.to_dict()["statistics"][0] | {
        "params": {"scale": 4, "shift": 5}
    }
    assert result.n == sum(row.n for row in result.quantiles) and result.points[0].n < alone.n


def test_a_failing_point_keeps_the_others_and_each_is_judged():
    with pytest.raises(quantest.SourceError, match="At scale=13") as caught:
        quantest.estimate(scaled, sweep="scale=1,13,9", assertions="p50 < 2", p=0.5, seed=1)
    result = caught.value.result
    assert swept(result.quantiles) == [(1,), (9,)]
    assert [each.verdict for each in result.assertions] == ["pass", "undecided", "fail"]
    assert str(result).startswith("FAIL: p50 < 2 for 1 of 3 points (scale=9); 1 passes and 1 is")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["max-time", "interrupted"])
def test_a_stopped_sweep_keeps_its_finished_points(how):
    def stalls(rng, point):
        if point == 2:
            if how == "interrupted":
                os.kill(os.getpid(), signal.SIGINT)
            time.sleep(60)
        return rng.random()

    options = {"sweep": "point=1:4:1", "n": 10, "p": 0.5, "assertions": "p50 < 9"}
    try:
        result = quantest.estimate(stalls, max_time=2 if how == "max-time" else None, **options)
    except quantest.Interrupted as stopped:
        result = stopped.result
    assert (swept(result.quantiles), result.stop, result.error) == ([(1,)], how, None)
    assert [each.verdict for each in result.assertions] == ["pass", *["undecided"] * 3]
    assert result.warnings[-1].message.startswith("3 points have no values, from point=2")


def test_a_record_resumes_every_point_on_one_seed(tmp_path):
    calls = []

    def counted(rng, scale):
        calls.append(scale)
        return scale * rng.random()

    options = {"n": 50, "p": 0.5, "record": tmp_path / "runs.csv"}
    first = quantest.estimate(counted, sweep={"scale": [2, 4]}, **options)
    calls.clear()
    again = quantest.estimate(counted, sweep={"scale": [1, 2, 4]}, **options)
    assert again.quantiles[1:] == first.quantiles and calls.count(1) == 50 > calls.count(2)
    assert again.quantiles[0].estimate * 2 == first.quantiles[0].estimate
    assert (tmp_path / "runs.scale=4.csv").exists()


@pytest.mark.slow
def test_a_command_gets_each_value_as_one_word(cli, tmp_path):
    (tmp_path / "length.sh").write_text('echo "${#1}"')
    sweep = "p=a b; touch made,=1+1"
    done = cli(
        "run", "--cmd", "sh length.sh {p}", "--sweep", sweep, "-n", 2, "-p", 0.5, "--format", "csv"
    )
    rows = [(row["params.p"], row["estimate"]) for row in csv.DictReader(io.StringIO(done.out))]
    assert rows == [("a b; touch made", "15.0"), ("'=1+1", "4.0")]
    assert not (tmp_path / "made").exists()


def test_a_comparison_is_swept_and_drawn(tmp_path):
    def doubled(size, rng, scale):
        return 2 * scaled(size, rng, scale)

    options = {"n": 500, "p": 0.5, "paired": True, "plot": tmp_path / "plot.svg"}
    result = quantest.compare(scaled, doubled, sweep={"scale": [1, 2]}, **options)
    assert [(row.params["scale"], row.ratio.estimate) for row in result.differences] == [
        (1, pytest.approx(2)),
        (2, pytest.approx(2)),
    ]
    assert str(result).startswith("scale=1: At p50, B is 2.0")
    assert "scale" in (tmp_path / "plot.svg").read_text()


def test_the_queue_example_agrees_with_erlang(root):
    example = runpy.run_path(str(root / "examples" / "mmc.py"))
    options = {"p": 0.99, "mean": True, "above": 0, "confidence": 0.999, "n": 100_000, "seed": 1}
    result = quantest.estimate(example["waits"], sweep="servers=4:6:1", **options)
    rows = zip(result.quantiles, result.statistics[::2], result.statistics[1::2], strict=True)
    # Erlang C at an offered load of 3, from Erlang B's recursion
    for servers, own in enumerate(rows, 4):
        blocked = 1.0
        for k in range(1, servers + 1):
            blocked = 3 * blocked / (k + 3 * blocked)
        waits, rate = servers * blocked / (servers - 3 * (1 - blocked)), servers - 3
        assert example["chance_of_waiting"](servers) == pytest.approx(waits)
        for row, truth in zip(
            own, (math.log(100 * waits) / rate, waits / rate, waits), strict=True
        ):
            assert truth / 2 < row.lower <= truth <= row.upper < 3 * truth


def test_a_command_gets_its_values_and_its_quotes_as_typed():
    result = quantest.estimate(cmd="expr length {v} '|' 0", sweep="v=3.10,3.1,1e3", n=1, p=0.5)
    assert [row.estimate for row in result.quantiles] == [4, 3, 3]
    swept = quantest.estimate(scaled, sweep="scale=1.50", n=9)
    assert swept.points[0].params == {"scale": 1.5}


@pytest.mark.slow
def test_a_first_point_that_is_refused_loses_no_other(cli):
    done = cli("run", "--cmd", "{name} 9", "--sweep", "name=no-such-program,seq", "-n", "9")
    assert done.code == 2 and "seq" in done.out and "no-such-program" in done.err


def test_a_row_is_named_by_its_point_and_its_side():
    result = quantest.compare(scaled, scaled, sweep={"scale": [1, 2]}, p=0.5, n=50)
    with pytest.raises(KeyError, match="'scale=1', 'A'"):
        result["p50", "scale=1"]
    assert result["p50", "scale=2", "B"] is result.quantiles[-1]


def test_a_record_resumes_whatever_the_order_of_the_parameters(tmp_path):
    options = {"n": 20, "p": 0.5, "record": tmp_path / "runs.csv"}
    first, again = (
        quantest.estimate(lambda rng, a, b: a + b * rng.random(), sweep=sweep, **options)
        for sweep in ({"a": [1], "b": [2]}, {"b": [2], "a": [1]})
    )
    assert first.quantiles[0].estimate == again.quantiles[0].estimate
