"""Blocks, threads and fast paths change nothing, and a slow pipe is read as it comes."""

import csv
import io
import itertools
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quantest.diagnostics import DiagnosticLog
from quantest.reading import text_columns
from quantest.reading.formats import json_records
from quantest.reading.formats.fields import split_fields
from quantest.reading.reader import StreamReader
from quantest.request.options import parse_options

CELLS = st.sampled_from(
    [
        *("1", "-2", "4.5", "1e3", ".5", "+7", "inf", "nan", "NA", "", "1,5", "1.234", "1.0D2"),
        *("−1", "1_0", "0x1", "12ms", "$3", "(4)", "1m3s", "9007199254740993", " 2 ", "-", "#N/A"),
        *('"5"', '"a\nb"', '"', "# note", "é", "Total", "timeout", "true", "\x1b[1m6", "ERROR"),
    ]
)
RECORDS = st.sampled_from(
    [
        *('{"k": "a", "x": 1e3}', '{"k": "b", "x": null}', '{"k": "a", "x": "7"}', '{"k": "b"}'),
        *('{"x": 2, "k": "a"}', '{"k": 1, "x": true}', '{"k": "a", "x": 9007199254740993}', ""),
        *('{"k": "a", "x": 3, "y": {"z": 4}}', '{"k": "a", "x": 01}', '{"x": nan}', "done", "{"),
        *(
            '{"k": "\\u00e9", "x": 1}',
            '{"k": "a", "x": 5, "error": "lost"}',
            '{"k": "a", "x": [6]}',
        ),
    ]
)
LOG_LINES = st.sampled_from(
    [
        *("GET took=2.5s", "PUT took=7µs", "GET took=1m3.5s", "GET took=2min 3.5s", "GET took=0"),
        *("GET took=2m", "GET took=1.5E3", "GET took=", "", "é took=1.5ms", "started"),
    ]
)
PATTERNS = [r"took=([0-9.]+)", r"([0-9.]+) ?ms", r"^(?:GET|PUT)\s.*?=(\S+)", r"=([\d.]+)(?!,)"]


@st.composite
def inputs(draw):
    """Draw ordinary lines that settle the format, further lines of any kind, and options."""
    options = {"skip_bad": draw(st.booleans())}
    match draw(st.sampled_from(["table", "json", "log"])):
        case "table":
            delimiter = draw(st.sampled_from(",;\t "))
            first = [f"k{delimiter}x", *[f"a{delimiter}0.5", f"b{delimiter}1.25"] * 60]
            row = st.tuples(st.sampled_from("ab"), CELLS) | st.lists(CELLS, max_size=3)
            line = row.map(delimiter.join)
            options |= {"column": "x", "by": draw(st.sampled_from([None, "k"]))}
        case "json":
            first, line = ['{"k": "a", "x": 0.5}', '{"k": "b", "x": 1.25}'] * 60, RECORDS
            options |= {"column": "x", "by": draw(st.sampled_from([None, "k"]))}
        case _:
            first, line = ["GET took=1.25ms", "PUT took=12.5ms"] * 60, LOG_LINES
            options |= {"match": draw(st.sampled_from(PATTERNS))}
    end = draw(st.sampled_from(["\n", "\r\n"]))
    rest = draw(st.lists(line | st.just(first[-1]), max_size=12))
    return *("".join(each + end for each in lines).encode() for lines in (first, rest)), options


def summarize_reading(reading):
    """A failed read may name another of several bad lines, and have read more before that."""
    if reading.error:
        return "error"
    return reading.columns, reading.groups, set(reading.codes), reading.blocks_pass


@pytest.mark.slow
@settings(max_examples=300)
@given(inputs(), st.integers(1, 40))
def test_chunk_boundaries_change_nothing(read, job, chunk_size):
    first, rest, options = job
    chunks = [first, *map(bytes, itertools.batched(rest, chunk_size, strict=False))]
    expected = summarize_reading(read(first + rest, **options))
    assert summarize_reading(read(chunks, **options)) == expected


@pytest.mark.slow
@settings(max_examples=300)
@given(inputs())
def test_arrow_gives_what_python_gives(read, job):
    first, rest, options = job
    chunks = [first, first.partition(b"\n")[2], rest]
    expected = summarize_reading(read(chunks, **options))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_columns, "_MIN_ARROW_BYTES", 1)
        patch.setattr(text_columns, "_MIN_ARROW_CELLS", 1)
        patch.setattr(json_records, "_MIN_ARROW_BYTES", 1)
        assert summarize_reading(read(chunks, **options)) == expected


@given(st.lists(st.lists(st.text('a1," \n', max_size=5), min_size=2, max_size=3), min_size=1))
def test_fields_are_split_as_the_csv_module_writes_them(rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    fields = split_fields(text.getvalue().encode(), ",")
    assert fields.counts.tolist() == list(map(len, rows))


@pytest.mark.parametrize(
    ("text", "options", "row_count"),
    [
        (b"1\n", {}, 1),
        (b"1.5\r", {}, 1),
        (b"Simulator 2.1\nwait\n1\n", {}, 1),
        (b"a,b\n1,2\n", {}, 1),
        (b"1 2\n3 4\n", {}, 2),
        (b"op,ms\nget,1\nput,2\n", {}, 2),
        (b"op,ms\nget,1\n", {"column": "ms"}, 1),
        (b"get 1\nput 2\nget 3\n", {}, 3),
        (b'{"a": 1}\n', {}, 1),
        (b'{\n  "a": 1\n}\n', {}, 1),
        (b"t=1\n", {"match": "=(.)"}, 1),
        (bytes(16), {"binary": "f8"}, 2),
    ],
)
def test_a_slow_pipe_gives_each_value_as_it_comes(text, options, row_count):
    request, thread_count = parse_options(options), threading.active_count()
    reader = StreamReader("input", request.selection, request.reading, DiagnosticLog(), whole=True)
    batches = reader.read_batches(itertools.chain([text], iter(wait_for_more, None)))
    totals = itertools.accumulate(batch.rows for batch in itertools.islice(batches, 100))
    assert row_count in totals
    batches.close()
    assert threading.active_count() == thread_count


def wait_for_more():
    threading.Event().wait(0.005)
    return b""
