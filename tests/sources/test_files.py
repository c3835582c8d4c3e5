import io
import os
import signal
import subprocess
import sys
import threading
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import quantest
from quantest.core.halting import StopSignals
from quantest.core.source_options import ReadOptions, Selection
from quantest.messages import format_diagnostic
from quantest.sources.files import FileSource

QUANTEST = [sys.executable, "-m", "quantest", "run", "--format", "json"]


def source(path):
    return FileSource(path, Selection(), ReadOptions())


def values(source):
    return [
        x for batch in source.read_batches() for c in batch.columns.values() for x in c.tolist()
    ]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (path := tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return write


def count_to(last):
    return "".join(f"{i}\n" for i in range(1, last + 1))


@pytest.mark.parametrize(
    ("text", "p", "expected", "warnings"),
    [
        (count_to(100), 0.07, (7,), []),
        (count_to(1000), "p99.9", (999,), []),
        ("4\n5\ninf\n", 0.5, (5,), []),
        ("1\nNaN\n2\n3\n", 0.5, (2,), ["missing-values"]),
        (count_to(71), Fraction(99, 100), (71, 68, np.inf), ["too-few-samples"]),
        (count_to(6), 0.5, (3, 1, 6), []),
        (count_to(5), 0.5, (3, -np.inf, np.inf), ["too-few-samples"]),
        ("7\n" * 35, 0.5, (7, 7, 7), []),
        ("9007199254740993\n", 0.5, (2**53,), ["precision-loss"]),
    ],
    ids=range(9),
)
def test_small_files(file, text, p, expected, warnings):
    result = quantest.estimate(file(text), p=p, method="binomial")
    (row,) = result.quantiles
    assert (row.estimate, row.lower, row.upper)[: len(expected)] == expected
    assert set(warnings) <= {warning.code for warning in result.warnings}


def test_a_file_can_be_read_again_without_counting_twice(file):
    again = source(file("Some title\nms\n1\n2\n"))
    assert again.rereadable
    assert values(again) == values(again) == [1, 2]
    assert ["1 line" in format_diagnostic(each) for each in again.diagnostics] == [True]


def test_formats_that_need_seeking_are_read_in_place(file):
    parquet.write_table(pa.table({"x": [1.0, 2.0]}), saved := io.BytesIO())
    assert values(source(file(saved.getvalue()))) == [1, 2]
    np.save(saved := io.BytesIO(), np.array([[1, 2], [3, 4]]).T)
    assert values(source(file(saved.getvalue()))) == [1, 2, 3, 4]


def test_a_bad_line_fails_only_a_run_that_reaches_it(file):
    path = file("1\n2\n3\n4x\n")
    assert quantest.estimate(path, n=3).n == 3
    with pytest.raises(quantest.SourceError, match="line 4") as caught:
        quantest.estimate(path)
    assert caught.value.result.n == 3


def test_what_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(quantest.SourceError, match="Is a directory"):
        values(source(tmp_path))


def test_a_named_pipe_is_read_once(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    writer = threading.Thread(target=path.write_text, args=["1\n2\n"])
    writer.start()
    assert not source(path).rereadable
    assert values(source(path)) == [1, 2]
    writer.join()


@pytest.mark.parametrize(("interrupted", "expected"), [(False, [10, 20, 3]), (True, [10, 20])])
def test_ctrl_c_drops_the_line_that_a_producer_left_unfinished(tmp_path, interrupted, expected):
    os.mkfifo(path := tmp_path / "pipe")
    producer = os.open(path, os.O_RDWR)
    os.write(producer, b"10\n20\n3")
    with StopSignals(None).listening():
        batches = source(path).read_batches()
        taken = [next(batch for batch in batches if batch.rows)]
        if interrupted:
            signal.raise_signal(signal.SIGINT)
        os.close(producer)
        taken += batches
    assert [x for batch in taken if batch.rows for x in batch.columns["value"]] == expected


def test_closing_early_leaves_no_thread(file):
    before = threading.active_count()
    batches = source(file("1.5\n" * 4_000_000)).read_batches()
    while threading.active_count() == before:
        next(batches)
    batches.close()
    assert threading.active_count() == before


def test_redirected_input_is_read_again_from_where_it_stood(file):
    saved = os.dup(0)
    try:
        with file("1\n2\n3\n").open("rb", buffering=0) as redirected:
            redirected.read(2)
            os.dup2(redirected.fileno(), 0)
        stdin = source(None)
        assert (stdin.label, stdin.rereadable) == ("stdin", True)
        assert values(stdin) == values(stdin) == [2, 3]
    finally:
        os.dup2(saved, 0)
        os.close(saved)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [["-n", "3"], ["/dev/stdin", "--max-time", "3"]])
def test_a_pipe_that_stays_open_does_not_hold_the_run(stop):
    with subprocess.Popen([*QUANTEST, *stop], stdin=-1, stdout=-1, bufsize=0) as run:
        run.stdin.write(b"op,ms\nget,1\nput,2\nget,3\nput,4")
        run.wait(60)
        assert b'"n": 3,' in run.stdout.read()


@pytest.mark.slow
def test_no_values_never_pass_an_assertion(cli):
    assert cli("run", "--assert", "p50 < 1", stdin="").code == 4


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "unwanted"), [(1000, "pyarrow"), (300_000, "pandas")])
def test_heavy_modules_stay_unloaded(file, rows, unwanted):
    path = file("op,ms\n" + "get,1.5\nput,NA\n" * rows)
    code = f"import quantest, sys; quantest.estimate({str(path)!r}, by='op'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "quantest.reading" in loaded and unwanted not in loaded


@pytest.mark.slow
def test_the_command_defers_what_it_does_not_use_and_still_offers_it(file):
    path = file("GET took=1.5 ok\nGET took=2.5 ok\n" * 30_000)
    code = f"""
import atexit, sys
from quantest.cli import main
@atexit.register
def report():
    print(*sys.modules, file=sys.stderr)
    from numpy.testing import assert_equal
    print(assert_equal.__name__, file=sys.stderr)
sys.argv = ["quantest", "run", {str(path)!r}, "--match", "took=([0-9.]+)"]
main()
"""
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True).stderr.split())
    assert {b"pyarrow.compute", b"assert_equal"} <= loaded
    assert not {b"pandas", b"numpy.f2py.rules", b"unittest"} & loaded


@pytest.mark.slow
def test_a_sampler_does_not_wait_for_the_parsers_to_load():
    code = "import quantest, sys; quantest.estimate('random:random', n=9); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "quantest.reading.values" in loaded and "quantest.reading.table" not in loaded
