import itertools
import random
from collections import namedtuple
from contextlib import closing
from functools import partial, wraps

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantest
from quantest import SourceError, UsageError
from quantest.request.options import parse_options
from quantest.sources.opening import open_sources


def uniform_process(rng):
    while True:
        yield rng.random()


def uniform_blocks(n, rng):
    while True:
        yield rng.random(n)


class Model:
    def __call__(self, rng):
        return rng.random()


class Distribution:
    def sample(self, n):
        return np.random.random(n)


def by_keyword_only(function):
    return wraps(function)(lambda **keywords: function(**keywords))


UNIFORM = {
    "random:random": "random:random",
    "numpy.random:random": "numpy.random:random",
    "numpy.random:rand": "numpy.random:rand",
    "scipy.stats:uniform": "scipy.stats:uniform",
    "frozen": stats.uniform(0, 1),
    "new style": stats.Uniform(a=0, b=1) if hasattr(stats, "Uniform") else stats.uniform(),
    "own distribution": Distribution(),
    "nothing": lambda: np.random.random(),
    "n": lambda n: np.random.random(n),
    "size": lambda size=None: np.random.random(size),
    "one required": lambda count: [random.random() for _ in range(count)],
    "positional only": lambda rng, count, /: rng.random(count),
    "rng": lambda rng: rng.random(),
    "wrapped": by_keyword_only(lambda rng: rng.random()),
    "rng and n": lambda rng, n: rng.random(n),
    "required n, optional size": lambda n, rng, size=1: rng.random(n) * size,
    "keyword only": lambda *, size, rng=None: rng.random(size),
    "seed": lambda seed: random.Random(seed).random(),
    "seed and n": lambda n, seed: np.random.default_rng(seed).random(n),
    "own count": lambda rng: rng.random(7),
    "generator expression": lambda n: (random.random() for _ in range(n)),
    "series": lambda n, rng: pd.Series(rng.random(n)),
    "callable object": Model(),
    "generator": uniform_process,
    "generator of blocks": partial(uniform_blocks),
    "returns a generator": lambda rng: uniform_process(rng),
}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", UNIFORM.values(), ids=UNIFORM)
def test_every_form_draws_its_distribution_and_repeats_with_its_seed(sampler, draw_columns):
    [values] = draw_columns(sampler, 300).values()
    assert np.unique(values).size == 300
    assert stats.kstest(values, "uniform").pvalue > 1e-4
    assert draw_columns(sampler, 300)["value"].tolist() == values.tolist()
    assert not set(draw_columns(sampler, 300, seed=2)["value"]) & set(values)


Pair = namedtuple("Pair", "a b")


@pytest.mark.parametrize(
    ("sampler", "names"),
    [
        (lambda rng: {"a": rng.random(), "b": 5 + rng.random(), "tag": "x"}, "ab"),
        (lambda rng: Pair(rng.random(), 5 + rng.random()), "ab"),
        (lambda n, rng: {"a": rng.random(n), "b": 5 + rng.random(n)}, "ab"),
        (lambda n, rng: [{"a": rng.random(), "b": 5 + rng.random()} for _ in range(n)], "ab"),
        (lambda n, rng: pd.DataFrame({"a": rng.random(n), "t": "x", "b": 5 + rng.random(n)}), "ab"),
        (lambda n, rng: rng.random((n, 2)) + np.array([0, 5]), "12"),
        (lambda n, rng: (rng.random(n), 5 + rng.random(n)), "12"),
    ],
)
def test_columns(sampler, names, draw_columns):
    columns = draw_columns(sampler, 200)
    assert "".join(columns) == names
    assert [set(np.floor(values)) for values in columns.values()] == [{0}, {5}]


def test_one_draw_of_several_variables_is_one_row(draw_columns):
    columns = draw_columns(stats.multivariate_normal([0, 100]), 20, batch_size=1)
    assert columns["1"].max() < 50 < columns["2"].min()


def test_an_iterator_is_read_to_its_end():
    result = quantest.estimate(iter(range(1, 1001)), p=0.5, n=5000)
    assert (result.stop, result.n, result.quantiles[0].estimate) == ("end-of-input", 1000, 500)


def test_a_generator_keeps_its_own_default_n():
    def customers(n=10):
        yield from range(n)

    assert quantest.estimate(customers, n=1000).n == 10


@pytest.mark.parametrize("options", [{}, {"batch_size": 1}, {"jobs": 2}])
def test_an_optional_n_that_belongs_to_the_model_is_left_alone(options, draw_columns):
    values = draw_columns(lambda rng, n=1000: n + rng.random(), 50, **options)["value"]
    assert set(np.floor(values)) == {1000}


def test_args_reach_functions_and_distributions(draw_columns):
    assert draw_columns("random:uniform", 50, args=["a=3", "b=4"])["value"].min() >= 3
    assert draw_columns("scipy.stats:binom", 50, args={"n": 3, "p": 0.5})["value"].max() == 3
    assert draw_columns("numpy.random:binomial", 50, args={"n": 3, "p": 0.5})["value"].max() == 3


def test_records_may_give_way_to_other_rows_and_then_to_an_error():
    Row = namedtuple("Row", "value")

    def process():
        yield from ({"value": float(i)} for i in range(5000))
        yield from (Row(5000.0), {"value": 5001.0}, Row(5002.0))
        yield from ({"value": float(i)} for i in range(5003, 9001))
        raise TypeError("the model's own")

    with pytest.raises(SourceError, match="the model's own") as caught:
        quantest.estimate(process, p=0.5, n=10_000)
    result = caught.value.result
    assert (result.n, result.quantiles[0].estimate) == (9001, 4500)


def test_a_reused_buffer_is_copied_when_the_sizes_of_outputs_vary():
    sizes, buffer = [5, 994, 1, 1, 4000, 4000], np.empty(4000)

    def refill_buffer():
        for index, size in enumerate(sizes):
            buffer[:size] = index
            yield buffer[:size]

    result = quantest.estimate(refill_buffer, p=0.5, mean=True)
    assert result["mean"].estimate == pytest.approx(np.average(range(6), weights=sizes))


@pytest.mark.parametrize("form", ["array", "dict", "generator"])
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_reused_output_is_copied_in_time(form, jobs, draw_columns):
    buffer, record = np.empty(3), {}

    def array(rng):
        return rng.random(out=buffer)

    def fields(rng):
        record["value"] = rng.random()
        return record

    def process(rng):
        while True:
            yield array(rng)

    sampler = {"array": array, "dict": fields, "generator": process}[form]
    values = draw_columns(sampler, 2000, jobs=1 if form == "generator" else jobs)["value"]
    assert np.unique(values).size == 2000


@pytest.mark.parametrize("n", [1, 7, 1001])
def test_no_call_is_made_beyond_n(n):
    calls = itertools.count()

    def process():
        while True:
            yield next(calls)

    quantest.estimate(lambda: next(calls), n=n)
    assert next(calls) == n
    quantest.estimate(process, n=n)
    assert next(calls) == 2 * n + 1


def test_a_target_is_not_overdrawn():
    calls = itertools.count()
    result = quantest.estimate(lambda rng: (next(calls), rng.random())[1], p=0.5, width=0.1, seed=1)
    assert next(calls) == result.n


def test_a_generator_is_closed_and_a_given_iterator_is_not(capsys):
    def process():
        try:
            yield from itertools.count()
        finally:
            print("closed")

    quantest.estimate(process, n=10)
    assert capsys.readouterr() == ("", "closed\n")
    quantest.estimate(mine := process(), n=10)
    assert next(mine) == 10


def test_the_callers_global_states_are_left_as_found():
    random.seed(5), np.random.seed(5)
    expected = random.random(), np.random.random()
    random.seed(5), np.random.seed(5)
    quantest.compare(random.random, np.random.random, n=100)
    assert (random.random(), np.random.random()) == expected


def test_the_sides_of_a_comparison_keep_their_own_global_states():
    def process():
        while True:
            yield random.random()

    alone = quantest.estimate(process, n=3000, seed=1)
    both = quantest.compare(process, process, n=3000, seed=1)
    assert both.quantiles[0].estimate == alone.quantiles[0].estimate


@pytest.mark.slow
@pytest.mark.parametrize("gap", [None, float("nan")])
@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: v and {"x": v}, lambda v: {"x": v}])
def test_none_and_nan_count_as_missing(gap, wrap):
    outputs = itertools.cycle([gap, gap, 1.5, 2.5, 3.5])
    result = quantest.estimate(lambda: wrap(next(outputs)), n=1000)
    assert [(column.n, column.missing) for column in result.columns] == [(600, 400)]


def test_a_key_that_is_sometimes_absent_is_missing_there():
    outputs = itertools.cycle([{"a": 1, "b": 2}, {"a": 1}])
    [column] = quantest.estimate(lambda: next(outputs), n=100, column="b").columns
    assert (column.n, column.missing) == (50, 50)


@pytest.mark.parametrize("failure", [ZeroDivisionError("no luck"), SystemExit("no luck")])
def test_a_failure_shows_the_users_traceback_and_keeps_every_value_before_it(failure):
    calls = itertools.count()

    def draw_or_raise(rng):
        if next(calls) == 5000:
            raise failure
        return rng.random()

    with pytest.raises(SourceError, match=r"(?s)in draw_or_raise.*no luck") as caught:
        quantest.estimate(draw_or_raise, n=10_000)
    assert "buffering.py" not in str(caught.value)
    assert caught.value.__cause__ is failure
    assert (caught.value.result.n, caught.value.result.stop) == (5000, "error")


def test_text_midway_keeps_the_values_before_it():
    outputs = itertools.chain(np.random.default_rng(1).random(3000).tolist(), itertools.repeat("x"))
    with pytest.raises(SourceError, match="Got 'x'") as caught:
        quantest.estimate(lambda: next(outputs))
    assert caught.value.result.n == 3000


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda: None, "only None.*--measure time"),
        (lambda: "12", "Got '12'"),
        (lambda: 1j, "no numbers"),
        (lambda n: np.zeros((n, 2, 2)), r"shape \(16, 2, 2\)"),
        (lambda n, rng: rng.random((3, n)), "transpose"),
        (lambda load: 1 / load, "--arg load="),
        (lambda load: 1 / 0, "load=16 as the batch size"),
        (partial(next, iter(range(300))), "StopIteration"),
    ],
)
def test_output_that_cannot_be_used(sampler, message):
    with pytest.raises(SourceError, match=message):
        quantest.estimate(sampler)


@pytest.mark.parametrize(
    ("sampler", "args", "message"),
    [
        ("scipy.stats:lognorm", {}, "--arg s=1"),
        ("scipy.stats:expon", {"rate": 2}, "has loc, scale"),
        ("random:uniform", {}, "needs a and b"),
        (lambda n: n, {"load": 1}, "no parameter load"),
        ("math:pi", {}, "not a sampler"),
    ],
)
def test_a_sampler_that_cannot_be_called(sampler, args, message):
    with pytest.raises(UsageError, match=message):
        quantest.estimate(sampler, args=args)


def test_what_a_partial_binds_is_left_alone(draw_columns):
    def sampler(n, rng, seed=None):
        return n + rng.random() if seed is None else [seed]

    bound = draw_columns(partial(sampler, n=10, seed=None), 50)["value"]
    assert (
        bound.tolist() == draw_columns(sampler, 50, args={"n": 10, "seed": None})["value"].tolist()
    )
    assert draw_columns(partial(lambda n, rng: [n], n=10), 50)["value"].tolist() == [10] * 50
    own = draw_columns(partial(lambda n, rng: rng.random(n), rng=np.random.default_rng(3)), 50)[
        "value"
    ]
    assert own.tolist() == np.random.default_rng(3).random(50).tolist()


def labelled(rng):
    return pd.Series({"a": rng.random(), "b": 5 + rng.random()})


@pytest.mark.parametrize(
    "sampler",
    [
        labelled,
        lambda rng, n=100: labelled(rng),
        lambda n, rng: [labelled(rng) for _ in range(n)],
        lambda n, rng: pd.Series({"a": rng.random(n), "b": 5 + rng.random(n)}),
    ],
)
def test_the_labels_of_a_series_are_columns(sampler, draw_columns):
    columns = draw_columns(sampler, 40)
    assert {name: set(np.floor(values)) for name, values in columns.items()} == {"a": {0}, "b": {5}}


def test_a_series_of_values_with_a_text_index_is_one_column(draw_columns):
    data = pd.Series(np.arange(60.0), [f"town {i}" for i in range(60)])
    assert list(draw_columns(data, 60)) == ["value"]
    assert list(draw_columns(lambda n, rng: data.sample(n, random_state=rng), 60)) == ["value"]
    assert list(draw_columns(lambda rng: data.to_frame("x").sample(5, random_state=rng), 60)) == [
        "x"
    ]


def test_a_density_estimate_is_resampled(draw_columns):
    kde = stats.gaussian_kde([1.0, 2.0, 4.0, 8.0])
    values = draw_columns(kde, 300)["value"]
    cdf = np.vectorize(lambda x: kde.integrate_box_1d(-np.inf, x))
    assert stats.kstest(values, cdf).pvalue > 1e-4
    assert draw_columns(kde, 300)["value"].tolist() == values.tolist()
    assert list(draw_columns(stats.gaussian_kde([[1, 2, 4, 8], [3, 1, 5, 2]]), 50)) == ["1", "2"]
    with pytest.raises(SourceError, match="looks like a formula"):
        quantest.estimate(kde.evaluate)


@pytest.mark.parametrize(
    ("sampler", "options", "separate"),
    [
        (random.random, {}, True),
        (uniform_process, {}, False),
        (lambda rng: uniform_process(rng), {}, False),
        (random.random, {"measure": "time"}, True),
    ],
)
def test_separate_calls_are_told_from_one_process(sampler, options, separate, tmp_path):
    request = parse_options({**options, "record": tmp_path / "record.csv"})
    for _ in ("drawn", "replayed"):
        [source] = open_sources([sampler], request.selection, request.reading, request.drawing, 9)
        with closing(source.read_batches()) as batches:
            next(batch for batch in batches if batch.rows)
        assert source.separate_calls is separate


def test_a_jumped_generator_is_not_the_next_paired_calls_stream():
    values = []

    def sampler(rng):
        jumped = np.random.Generator(rng.bit_generator.jumped())
        values.extend([*jumped.random(8), *rng.random(8)])
        return values[-1]

    quantest.compare(sampler, random.random, paired=True, n=40, batch_size=20)
    assert len(set(values)) == len(values) == 640
