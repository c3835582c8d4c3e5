import itertools
import multiprocessing
import random
import resource
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import quantest
from quantest import SourceError, UsageError
from quantest.sources.record import storage

VERSION_1 = Path(__file__).with_name("version-1.csv")


@pytest.fixture
def record(tmp_path):
    return tmp_path / "record.csv"


def exponential(n, rng):
    return rng.exponential(size=n)


def walk(rng):
    position = 0.0
    while True:
        yield (position := position / 2 + rng.normal())


def draw_special_values(n, rng):
    names = np.array(["plain", "=SUM(A1)", 'a,"b"', "# batch 0\nend", "-1", " é ", ""])
    values = rng.choice([np.nan, np.inf, -0.0, 1e-320, 0.1, 1 / 3], n)
    return {"#x": values, "0.5": rng.random(n), "g": rng.choice(names, n)}


CASES = {
    "vectorised": (exponential, {}),
    "scalar": (lambda: random.random(), {}),
    "model's own n": (lambda rng, n=5: rng.random(n).sum(), {}),
    "own count": (lambda rng: rng.random(rng.integers(9)), {}),
    "columns": (lambda n, rng: rng.random((n, 3)), {}),
    "ragged": (lambda n, rng: {"a": rng.random(n), "b": rng.random(n // 2)}, {"batch_size": 50}),
    "groups": (draw_special_values, {"by": "g"}),
    "weights": (lambda n, rng: {"x": rng.random(n), "w": 2 * rng.random(n)}, {"weights": "w"}),
    "generator": (walk, {}),
    "jobs": (exponential, {"jobs": 2}),
    "command": (None, {"cmd": "awk 'BEGIN { srand({seed}); while (i++ < 70) print rand() }'"}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "options"), CASES.values(), ids=CASES)
def test_resuming_gives_the_result_of_an_unbroken_run(sampler, options, record, get_seeded_fields):
    seed = quantest.estimate(sampler, n=333, record=record, **options).seed
    for n in (1001, 100, 1001):
        resumed = quantest.estimate(sampler, n=n, record=record, **options)
        assert get_seeded_fields(resumed) == get_seeded_fields(
            quantest.estimate(sampler, n=n, seed=seed, **options)
        )


def test_a_tighter_target_draws_only_what_is_new(record, model, get_seeded_fields):
    model("def loss(n, rng):\n    open('log', 'a').write('.' * n)\n    return rng.random(n)\n")
    quantest.estimate("model.py:loss", p=0.5, width=0.1, seed=1, record=record)
    options = {"p": 0.9, "width": 0.02, "method": "binomial", "seed": 1}
    resumed = quantest.estimate("./model.py:loss", record=record, jobs=1, **options)
    assert Path("log").stat().st_size == resumed.n
    assert get_seeded_fields(resumed) == get_seeded_fields(
        quantest.estimate("./model.py:loss", **options)
    )


@pytest.mark.parametrize("case", ["vectorised", "scalar", "columns", "generator", "command"])
def test_a_record_is_an_ordinary_source(case, record):
    sampler, options = CASES[case]
    live = quantest.estimate(sampler, n=700, record=record, seed=1, method="binomial", **options)
    read = quantest.estimate(record, n=700, method="binomial")
    assert (read.quantiles, read.columns) == (live.quantiles, live.columns)
    assert "skipped-lines" not in {warning.code for warning in read.warnings}


def test_names_stay_text(record):
    live = quantest.estimate(draw_special_values, by="g", n=320, record=record, seed=1)
    assert ",=SUM" not in record.read_text()
    read = quantest.estimate(record, by="g")
    assert sorted(c.n for c in read.columns) == sorted(c.n for c in live.columns)


@pytest.mark.slow
def test_a_record_cut_at_any_byte_resumes(record, draw_columns):
    whole = draw_columns(exponential, 6, batch_size=2, record=record)["value"].tolist()
    text = record.read_bytes()
    for cut in [0, *range(text.index(b"value"), len(text))]:
        record.write_bytes(text[:cut])
        assert draw_columns(exponential, 6, batch_size=2, record=record)["value"].tolist() == whole
        assert record.read_bytes() == text


def case(rng):
    return {"name": "a", "load": (load := rng.normal()), "peak": load + rng.random()}


def days(rng):
    return {"load": rng.random(3), "peak": rng.random(3)}


TABLE = 'awk \'BEGIN { srand({seed}); print "load,peak"; print rand() "," rand() }\''


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "options"),
    [(case, {}), (case, {"jobs": 2}), (case, {"by": "name"}), (days, {}), (None, {"cmd": TABLE})],
    ids=["rows", "jobs", "groups", "sequences", "command"],
)
def test_a_record_of_all_columns_resumes_with_one(
    sampler, options, record, get_seeded_fields, tmp_path
):
    options = {"seed": 1, "p": 0.5, **options}
    quantest.estimate(sampler, n=12, record=record, **options)
    resumed = quantest.estimate(sampler, n=30, column="Peak", record=record, **options)
    assert get_seeded_fields(resumed) == get_seeded_fields(
        quantest.estimate(sampler, n=30, column="Peak", **options)
    )
    quantest.estimate(sampler, n=30, record=tmp_path / "unbroken.csv", **options)
    assert record.read_bytes() == (tmp_path / "unbroken.csv").read_bytes()


@pytest.mark.parametrize("column", ["2", "peak - load", "depth"])
def test_resuming_takes_a_column_only_by_its_name(column, record):
    quantest.estimate(case, n=5, record=record)
    text = record.read_bytes()
    with pytest.raises(UsageError, match="'load', 'peak'"):
        quantest.estimate(case, n=9, column=column, record=record)
    assert record.read_bytes() == text


def test_a_record_of_one_column_does_not_resume_with_another(record):
    quantest.estimate(case, n=5, column="load", record=record)
    with pytest.raises(UsageError, match="another --column"):
        quantest.estimate(case, n=9, column="peak", record=record)


def draw_slowly(rng):
    time.sleep(0.001)
    return rng.exponential()


def start_in_child(function, *arguments, **keywords):
    context = multiprocessing.get_context("fork")
    child = context.Process(target=function, args=arguments, kwargs=keywords)
    child.start()
    return child


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_nothing(record, get_seeded_fields, wait_until):
    options = {"p": 0.5, "rel_width": 0.09, "seed": 1}
    moments = random.Random(1)
    record.touch()
    for _ in range(20):
        size = record.stat().st_size
        child = start_in_child(
            quantest.estimate, draw_slowly, record=record, jobs=moments.choice([1, 2]), **options
        )
        wait_until(lambda: record.stat().st_size > size)  # noqa: B023
        time.sleep(moments.uniform(0, 0.02))
        child.kill()
        child.join()
        assert child.exitcode == -9
    resumed = quantest.estimate(draw_slowly, record=record, jobs=8, **options)
    assert get_seeded_fields(resumed) == get_seeded_fields(
        quantest.estimate(draw_slowly, jobs=8, **options)
    )


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("scipy.stats:norm", {}, "another sampler"),
        ("scipy.stats:expon", {"args": {"scale": 2}}, "another --arg"),
        ("scipy.stats:expon", {"seed": 2}, "another --seed"),
        ("scipy.stats:expon", {"batch_size": 9}, "another --batch-size"),
        ("scipy.stats:expon", {"measure": "time"}, "another --measure"),
        (None, {"cmd": "echo 1"}, "a record of scipy.stats:expon"),
    ],
)
def test_another_runs_record_is_refused_and_untouched(source, options, message, record):
    quantest.estimate("scipy.stats:expon", n=50, seed=1, record=record)
    text = record.read_bytes()
    with pytest.raises(UsageError, match=message):
        quantest.estimate(source, n=99, record=record, **options)
    assert record.read_bytes() == text


@pytest.mark.parametrize(
    "make", [lambda k: stats.expon(scale=k), lambda k: lambda rng: k * rng.random()]
)
def test_samplers_of_one_name_are_told_apart(make, record):
    quantest.estimate(make(1), n=50, record=record)
    with pytest.raises(UsageError, match="gave other values"):
        quantest.estimate(make(2), n=99, record=record)


def test_an_edited_sampler_resumes_only_if_it_starts_with_the_same_values(record, model):
    def codes(text):
        result = quantest.estimate(f"{model(text)}:loss", n=50, record=record, p=0.5, seed=1)
        return [warning.code for warning in result.warnings]

    assert codes("K = 1\ndef loss(rng): return K * rng.random()") == []
    assert codes("K = 1\ndef loss(rng):\n    return K * rng.random()  # Why") == []
    assert codes("def loss(rng): return rng.random()") == ["changed-sampler"]
    with pytest.raises(UsageError, match="gave other values"):
        codes("K = 2\ndef loss(rng): return K * rng.random()")


def test_measurements_resume_though_they_never_repeat(record):
    first = quantest.estimate(cmd="true", measure="time", n=5, record=record)
    assert (
        quantest.estimate(cmd="true", measure="time", n=5, record=record).columns == first.columns
    )
    quantest.estimate(cmd="true", measure="time", n=8, record=record)
    assert quantest.estimate(record).n == 8


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda text: b"1\n2\n3\n", "not a quantest record"),
        (lambda text: text[:30], "not a quantest record"),
        (lambda text: text.replace(b"record 2", b"record 3"), "newer quantest"),
        (lambda text: text.replace(b"\n0.", b"\n9.", 1), "damaged at batch 0"),
    ],
)
def test_other_files_are_refused_and_untouched(corrupt, message, record):
    quantest.estimate(exponential, n=50, record=record, seed=1)
    record.write_bytes(text := corrupt(record.read_bytes()))
    with pytest.raises(UsageError, match=message):
        quantest.estimate(exponential, n=99, record=record)
    assert record.read_bytes() == text


@pytest.mark.parametrize("removed", [slice(None), slice(5, None), slice(-1)], ids=str)
@pytest.mark.parametrize("sampler", [exponential, lambda rng: rng.random()])
def test_a_record_with_removed_markers_is_refused_and_unchanged(sampler, removed, record):
    quantest.estimate(sampler, n=200, batch_size=10, record=record, seed=1)
    lines = record.read_text().splitlines(keepends=True)
    removed_markers = [line for line in lines if line.startswith("# batch")][removed]
    record.write_text(text := "".join(line for line in lines if line not in removed_markers))
    with pytest.raises(UsageError, match="no valid batch marker"):
        quantest.estimate(sampler, n=100, batch_size=10, record=record)
    assert record.read_text() == text


def test_a_record_in_use_is_refused(record, monkeypatch):
    monkeypatch.setattr(storage, "_LOCK_TIMEOUT_SECONDS", 0)
    with storage.open_locked(record), pytest.raises(UsageError, match="in use by another run"):
        quantest.estimate(exponential, n=99, record=record)
    assert record.read_bytes() == b""


def test_a_full_disk_keeps_the_result_and_the_record(record, get_seeded_fields):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        with pytest.raises(SourceError, match="Cannot write the record") as caught:
            quantest.estimate(exponential, record=record, seed=1)
        assert caught.value.result.n == quantest.estimate(record).n > 100

    (child := start_in_child(fill)).join()
    assert child.exitcode == 0
    resumed = quantest.estimate(exponential, record=record, n=999)
    assert get_seeded_fields(resumed) == get_seeded_fields(
        quantest.estimate(exponential, seed=1, n=999)
    )


def test_a_column_that_turns_up_late_is_an_error(record):
    outputs = itertools.chain([{"a": 1}], itertools.repeat({"a": 2, "b": 3}))
    with pytest.raises(SourceError, match="Column 'b' was not in the first rows"):
        quantest.estimate(lambda: next(outputs), record=record)


def test_version_1_always_opens_and_resumes(record, get_seeded_fields):
    assert quantest.estimate(VERSION_1).n == 135
    shutil.copy(VERSION_1, record)
    resumed = quantest.estimate("random:random", record=record, n=400)
    assert get_seeded_fields(resumed) == get_seeded_fields(
        quantest.estimate("random:random", seed=2026, n=400)
    )
    assert record.read_bytes().startswith(VERSION_1.read_bytes())


STATEFUL_SAMPLERS = {
    "scalar": "def f(): return G.random()",
    "discrete": "def f(): return G.integers(2)",
    "vectorised": "def f(n): return G.random(n)",
    "two draws a value": "def f(n): return G.random(n) + G.random(n)",
    "model's own n": "def f(n=5): return G.random(n).sum()",
    "ignores rng": "def f(rng): return G.random()",
}


@pytest.fixture
def write_stateful_model(model):
    """A sampler with a generator of its own, which starts afresh at each run."""
    return lambda body, seed=1: (
        model(f"import numpy\nG = numpy.random.default_rng({seed})\n{body}") + ":f"
    )


@pytest.mark.slow
@pytest.mark.parametrize("body", STATEFUL_SAMPLERS.values(), ids=STATEFUL_SAMPLERS)
def test_a_sampler_with_its_own_seeded_generator_resumes(
    body, write_stateful_model, record, get_seeded_fields
):
    source = write_stateful_model(body)
    for n in (5, 501, 1000):
        resumed = quantest.estimate(source, n=n, seed=1, record=record)
        assert get_seeded_fields(resumed) == get_seeded_fields(
            quantest.estimate(source, n=n, seed=1)
        )


def test_an_edited_sampler_with_its_own_generator_resumes(
    write_stateful_model, record, draw_columns
):
    draw_columns(write_stateful_model(STATEFUL_SAMPLERS["scalar"]), 300, record=record)
    values = draw_columns(
        write_stateful_model("def f(): return 1 * G.random()"), 600, record=record
    )["value"]
    assert values.tolist() == np.random.default_rng(1).random(600).tolist()


@pytest.mark.parametrize("case", ["scalar", "vectorised"])
def test_workers_cannot_resume_a_generator_that_the_sampler_keeps(
    case, write_stateful_model, record
):
    quantest.estimate(source := write_stateful_model(STATEFUL_SAMPLERS[case]), n=500, record=record)
    text = record.read_bytes()
    with pytest.raises(SourceError, match="rng or seed"):
        quantest.estimate(source, n=1000, record=record, jobs=2)
    assert record.read_bytes() == text


def test_an_unseeded_sampler_is_not_drawn_all_over_again(record, capsys):
    own = np.random.default_rng(1)

    def sampler():
        print("call")
        return own.random()

    for n in (512, 1024):
        quantest.estimate(sampler, n=n, record=record)
    assert capsys.readouterr().err.count("call") == 1024 + 1


def test_a_column_that_starts_with_none(record, get_seeded_fields):
    def sampler(rng):
        return {"a": rng.random(), "b": rng.random() if rng.random() < 0.1 else None, "c": None}

    for n in (1, 300, 600):
        recorded = quantest.estimate(sampler, n=n, seed=1, record=record)
        assert get_seeded_fields(recorded) == get_seeded_fields(
            quantest.estimate(sampler, n=n, seed=1)
        )
    counts = {column.name: column.n for column in quantest.estimate(record).columns if column.n}
    assert counts == {column.name: column.n for column in recorded.columns}


@pytest.mark.parametrize(
    ("key", "name"), [("2", "column 2"), ("wait time", "wait time"), ("a:b, c", "a:b, c")]
)
def test_a_lone_columns_name_is_read_back(key, name, record):
    quantest.estimate(lambda n, rng: {key: rng.random(n)}, n=64, record=record)
    read = quantest.estimate(record, p=0.5)
    assert [(column.name, column.n) for column in read.columns] == [(name, 64)]
    assert "skipped-lines" not in {warning.code for warning in read.warnings}


def test_a_resumed_run_says_how_many_values_it_reused(record):
    assert not quantest.estimate(draw_slowly, n=30, record=record).notes
    for n, expected in [(50, 30), (20, 20)]:
        [note] = quantest.estimate(draw_slowly, n=n, record=record).notes
        assert f"reusing {expected} of its values" in note


def test_a_record_keeps_units(record, sh, get_seeded_fields):
    script = "[ $(( {seed} % 2 )) = 0 ] && echo $(( {seed} % 900 ))ms || echo $(( {seed} % 9 ))s"
    options = {"cmd": sh(script), "seed": 1, "p": 0.5, "method": "binomial"}
    for n in range(1, 9):  # The resumed runs meet either unit first.
        resumed = quantest.estimate(n=n, record=record, **options)
        assert get_seeded_fields(resumed) == get_seeded_fields(quantest.estimate(n=n, **options))
    read = quantest.estimate(record, p=0.5, method="binomial")
    assert (read.columns[0].unit, read["p50"]) == (resumed.columns[0].unit, resumed["p50"])
    assert read.columns[0].unit in ("ms", "s")


def test_a_record_keeps_a_tools_failure_marks(record, sh):
    header = "timeStamp,elapsed,label,responseCode,success"
    rows = ["1,$(( {seed} % 500 )),home,200,true", "2,3,cart,503,false", "3,70,cart,200,true"]
    options = {"cmd": sh(f"printf '%s\\n' {header} {' '.join(rows)}"), "seed": 1}
    for n, policy in [(30, None), (60, "keep"), (60, "drop")]:
        resumed = quantest.estimate(n=n, record=record, failed=policy, by="label", **options)
        unbroken = quantest.estimate(n=n, failed=policy, by="label", **options)
        assert (resumed.columns, resumed.quantiles) == (unbroken.columns, unbroken.quantiles)
        assert max(column.failed or 0 for column in resumed.columns) == n // 3
    assert "nan" in record.read_text().splitlines()[4]


def test_a_unit_in_a_columns_name_applies_to_a_record(record):
    for n in (20, 40):
        result = quantest.estimate(lambda rng: {"wait_ms": 2000}, n=n, unit="s", record=record)
        assert (result.columns[0].min, result.columns[0].max, result.columns[0].n) == (2, 2, n)
