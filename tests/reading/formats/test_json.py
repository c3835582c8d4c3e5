import json
import math

import pytest

from quantest.reading.formats import json_decoder as documents

RECORDS = [
    {"op": "get", "ok": True, "t": {"ms": 1.5}},
    {"op": "put", "ok": False, "t": {"ms": 2}},
    {"op": "get", "ok": True, "t": {"ms": None}},
]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
RESULTS = json.dumps(
    {"results": [{"name": "a", "times": [1, 2]}, {"name": "b", "times": [3]}]}, indent=2
)


@pytest.mark.parametrize(
    "saved",
    [
        LINES,
        LINES.replace("\n", ""),
        LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        LINES.encode("utf-16"),
        "# exported today\n" + LINES,
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps(RECORDS, indent=0),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    ],
)
@pytest.mark.parametrize("column", [(), "t.ms", "T.MS"])
def test_records_are_the_same_however_they_are_saved(read, saved, column):
    reading = read(saved, column=column)
    assert (reading.columns, reading.error, reading.codes) == ({"t.ms": [1.5, 2, None]}, "", [])


@pytest.mark.parametrize(
    ("text", "options", "columns"),
    [
        (RESULTS, {"column": "results.0.times"}, {"results.0.times": [1, 2]}),
        (RESULTS, {"column": "results.*.times"}, {"results.times": [1, 2, 3]}),
        (RESULTS, {}, {"results.0.times": [1, 2], "results.1.times": [3]}),
        ('{"v": [[1, 0.5], [2, 0.6], [3]]}', {"column": "v.*.1"}, {"v.*.1": [0.5, 0.6, None]}),
        ('{"v": [[1, 0.5], [2, 0.6]]}', {"column": "v.1"}, {"v.1": [2, 0.6]}),
        ('{"v": [[[1, 2]], [[3, 4], [5, 6]]]}', {"column": "v.*.*.0"}, {"v.*.*.0": [1, 3, 5]}),
        ('{"data": [{"ms": 1}, {"ms": 2}]}', {}, {"data.ms": [1, 2]}),
        ('{"a.b": {"c": 1}}', {"column": "a.b.c"}, {"a.b.c": [1]}),
        ('{"a": "1.5"}\n{"a": "n/a"}', {"column": "a"}, {"a": [1.5, None]}),
        ('{"a": Infinity}\n{"a": NaN}', {}, {"a": [math.inf, None]}),
        ('{"event": "start"}\n{"ms": 1}', {"column": "ms"}, {"ms": [1]}),
        ('{"a": 1, "b": 2}', {"column": "2"}, {"b": [2]}),
        ("[1, 2, null]", {}, {"value": [1, 2, None]}),
        ("[1, 2]\n[3, 4]", {}, {"1": [1, 3], "2": [2, 4]}),
        ("[[1, 2], [3, 4]]", {"column": "2"}, {"2": [2, 4]}),
        ("[1, 2]\n[3]", {"flatten": True}, {"value": [1, 2, 3]}),
        (LINES, {"where": {"ok": "false"}}, {"t.ms": [2]}),
    ],
)
def test_paths(read, text, options, columns):
    reading = read(text, **options)
    assert (reading.columns, reading.error) == (columns, "")


def test_a_label_stands_for_every_value_of_the_array_beside_it(read):
    reading = read(RESULTS, column="results.times", by="results.name")
    assert (reading.values, reading.groups) == ([1, 2, 3], ["a", "a", "b"])


def test_a_wrong_path_lists_those_found(read):
    error = read(RESULTS, column="times").error
    assert error.startswith("usage") and "'results.0.times'" in error


@pytest.mark.parametrize("bad", ['{"a": ', '{"a": "12ms"}', '{"a": true}', "oops", '{"a": 1,}'])
def test_a_bad_line_is_an_error_or_is_counted(read, bad):
    text = f'{{"a": 1}}\n{bad}\n{{"a": 3}}\n'
    stopped, skipping = read(text), read(text, skip_bad=True)
    assert stopped.values == [1] and "line 2:" in stopped.error
    assert skipping.values == [1, 3] and "1 line with a bad value" in skipping.messages


def test_a_fault_in_a_document_has_its_line(read):
    assert "line 6:" in read(RESULTS.replace("1,", "1,,")).error
    assert "not valid JSON" in read(RESULTS[:-5]).error


@pytest.mark.parametrize("text", [LINES, json.dumps(RECORDS, indent=1) + "\n"])
def test_a_banner_and_footer_are_counted(read, text):
    reading = read(f"```json\n{text}```\n")
    assert (reading.values, reading.codes) == ([1.5, 2, None], ["skipped-lines"] * 2)


def test_large_integers_warn(read):
    assert read('{"a": 9007199254740993}').codes == ["precision-loss"]


@pytest.mark.parametrize("depth", [101, 100_000])
def test_nesting_is_limited(read, depth):
    assert "nested" in read('{"a":' * depth + "1" + "}" * depth).error


def test_a_document_is_limited_but_lines_are_not(read, monkeypatch):
    monkeypatch.setattr(documents, "MAX_DOCUMENT_BYTES", 1000)
    assert "JSON Lines" in read(json.dumps(RECORDS * 100, indent=1)).error
    assert len(read([LINES.encode()] * 100).values) == 300


def test_metadata_is_read_only_when_named(read):
    text = json.dumps({"runs": [{"metadata": {"load": 0.5}, "ms": ms} for ms in (3, 4)]})
    assert read(text).columns == {"runs.ms": [3, 4]} and "runs.metadata.load" in read(text).messages
    assert read(text, column="runs.metadata.load").values == [0.5, 0.5]


def test_each_line_may_bring_a_new_key(read):
    reading = read("".join(f'{{"ms": {index}, "key{index}": 7}}\n' for index in range(600)))
    assert reading.columns == {"ms": list(range(600))} | {f"key{i}": [7] for i in range(600)}
