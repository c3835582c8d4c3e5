import math

import pytest

from quantest.core.batch import MAX_GROUPS
from quantest.errors import SourceError, UsageError

TABLE = "name,wait,size\nlogin,1.5,10\nsearch,2.25,2000\nlogin,-3,30\n"
COLUMNS = {"wait": [1.5, 2.25, -3], "size": [10, 2000, 30]}


@pytest.mark.parametrize(
    "saved",
    [
        TABLE,
        TABLE.rstrip(),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace("\n", ",\n"),
        TABLE.replace("\n", "\n\n  \n# note, 1, 2\n") + ",,\n,,\n",
        TABLE.replace("-", "−"),
        *(TABLE.replace(",", other) for other in (";", "\t", " ", "   ", ", ", "|")),
        TABLE.replace(",", ";").replace(".", ",").replace("2000", "2.000"),
        TABLE.replace(",", " ").replace(".", ","),
        TABLE.replace("2000", '"2,000"'),
        TABLE.replace("search", '"a, ""b""\nc"'),
        TABLE.replace("search", '5" disk'),
        TABLE.replace("1.5", "\x1b[32m1.5\x1b[0m"),
        "sep=;\n" + TABLE.replace(",", ";"),
        "# " + TABLE,
        "".join('"' + line.replace(",", '","') + '"\n' for line in TABLE.split()),
        *(TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        TABLE.encode("utf-32"),
        TABLE.replace("search", "café").encode("cp1252"),
    ],
)
def test_a_table_is_the_same_however_it_is_saved(read, saved):
    reading = read(saved)
    assert (reading.columns, reading.error, reading.codes) == (COLUMNS, "", [])


@pytest.mark.parametrize(
    ("saved", "skipped"),
    [
        ("Weekly report,,\n,,\n" + TABLE, "1 line before"),
        ("Simulator 2.1\nseed = 42\nrate = 0.5\nruns = 3\n\n" + TABLE, "4 lines before"),
        ("Details,Values,\n" + TABLE, "1 line before"),
        (TABLE.replace("size\n", "size\n,ms,kB\n"), "1 line before"),
        (TABLE + "Total,0.75,2040\n", "1 line after"),
        (TABLE + "\nFinished in 3 s\n3 rows were written\n", "2 lines after"),
        (TABLE.replace("search", "name,wait,size\nsearch"), "1 line after"),
        (TABLE + "#ff0000,1,2\n", "1 row starting with #"),
    ],
)
def test_lines_around_the_data_are_skipped_and_counted(read, saved, skipped):
    reading = read(saved)
    assert (reading.columns, reading.error, reading.codes) == (COLUMNS, "", ["skipped-lines"])
    assert skipped in reading.messages


@pytest.mark.parametrize(
    ("text", "options", "columns"),
    [
        ("4\n5\ninf\n", {}, {"value": [4, 5, math.inf]}),
        ("NA\n1\nNaN\n#N/A\n", {}, {"value": [None, 1, None, None]}),
        ("1.0D+5\n2.5-114\n3.0D0\n", {}, {"value": [1e5, 2.5e-114, 3]}),
        ("0,25\n1,5\n2,75\n", {"decimal": ","}, {"value": [0.25, 1.5, 2.75]}),
        ("0,25\n1,5\n", {"delimiter": ","}, {"1": [0, 1], "2": [25, 5]}),
        ("0,25\n1,5\n", {"column": "2"}, {"2": [25, 5]}),
        ("1,250\n2,500\n", {"delimiter": "none", "decimal": "."}, {"value": [1250, 2500]}),
        ("a;b\n1;2\n3;4,5\n", {}, {"a": [1, 3], "b": [2, 4.5]}),
        ("Wait (ms)\n1\n2\n", {}, {"Wait (ms)": [1, 2]}),
        ("1.5,\n2.5,\n", {}, {"value": [1.5, 2.5]}),
        ("1 # slow\n2\n", {}, {"value": [1, 2]}),
        ("551, 95, 1\n1071, 179, 1\n", {"column": "2"}, {"2": [95, 179]}),
        ("wait: 1\nwait: 2\n", {}, {"2": [1, 2]}),
        (" Wait ,b\n1,2\n", {"column": "WAIT"}, {"Wait": [1]}),
        ("a,a\n1,2\n", {}, {"a": [1], "a (2)": [2]}),
        (",x\n0,1.5\n1,2.5\n", {}, {"x": [1.5, 2.5]}),
        (",0\n0,1.5\n1,2.5\n", {}, {"0": [1.5, 2.5]}),
        ('"a" "b"\n"1" 0.5 NA\n"2" 1 2\n', {}, {"a": [0.5, 1], "b": [None, 2]}),
        ("# time wait\n1 2\n", {"column": "wait"}, {"wait": [2]}),
        (
            "#a = 1\nlp,beta.1\n# Step = 0.8\n# 0.05, 0.06\n-6,1.4\n# 0.1 s\n",
            {"column": "beta.1"},
            {"beta.1": [1.4]},
        ),
        ("name,2019,2020\na,1,2\n", {"column": "2020"}, {"2020": [2]}),
        ("10 20\n3 4\n", {"header": True}, {"10": [3], "20": [4]}),
        ("2\n1 2\n3 4\n", {"skip_lines": 1}, {"1": [1, 3], "2": [2, 4]}),
        ("1:2\n3:4\n", {"delimiter": ":"}, {"1": [1, 3], "2": [2, 4]}),
        ("step,t\nload,1\ntotal,2\nload,3\ntotal,4\n", {}, {"t": [1, 2, 3, 4]}),
        ("1 2 3 4\n", {}, {"value": [1, 2, 3, 4]}),
        ("1, 2, 3,\n4,,5\n6\n", {"flatten": True}, {"value": [1, 2, 3, 4, None, 5, 6]}),
        ("[1] 1 2 3\n[4] 4\n", {"flatten": True}, {"value": [1, 2, 3, 4]}),
        ("[[1. 2.]\n [3. 4.]]\n", {"flatten": True}, {"value": [1, 2, 3, 4]}),
        (TABLE, {"flatten": True}, {"value": [1.5, 10, 2.25, 2000, -3, 30]}),
        ("время\n1\n".encode("cp1251"), {"encoding": "cp1251"}, {"время": [1]}),
    ],
)
def test_clear_input_is_read_without_a_word(read, text, options, columns):
    reading = read(text, **options)
    assert (reading.columns, reading.error, reading.codes) == (columns, "", [])


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("0,25\n1,5\n2,75\n", "--decimal"),
        ("x\n0,25\n1,5\n", "--decimal"),
        ("1\n2\n3,4\n", "--decimal"),
        ("1,234.5\n2,345.5\n", "--delimiter"),
        ("1 234\n2 345\n", "--delimiter"),
        ("a\tb\n1,234\t2\n", "--decimal"),
        ("a;b\n1.234;2\n987;3\n", "--decimal"),
        ("a;b\n0.5;2\n0,5;3\n", "--decimal"),
        ("0,1\n0.5,0.25\n", "--header"),
        ("time,0.5,0.9\n1,2,3\n", "--header"),
        ("1 2 3\n4 5 6\n7\n", "--flatten"),
        ("12kg\n13kg\n", "--match"),
        ("12 kg\n13 kg\n1 t\n2 t\n", "--by 2"),
        ("time=1\ntime=2\n", "--match"),
        ("64 bytes from a\n64 bytes from a\n64 bytes from a\n", "--match"),
        ("name,2019,2020\na,1,2\n", "--header"),
    ],
)
def test_doubtful_input_names_the_flag_that_settles_it(read, text, flag):
    assert flag in read(text).error


@pytest.mark.parametrize("bad", ["12ms", "1.2.3", "12 ms", "1e", "3 4", "oops\n4", '"1"2'])
def test_a_bad_line_is_an_error_after_the_good_ones(read, bad):
    reading = read(f"1\n\n2\n{bad}\n")
    assert reading.values == [1, 2]
    assert reading.error.startswith(f"source: input, line 4: {bad.splitlines()[0]!r}")


@pytest.mark.parametrize("row", [1, 2, 3])
@pytest.mark.parametrize("bad", ["x,about 5,1", "x,1", "x,1,2,3"])
def test_a_bad_row_is_never_taken_for_a_header_or_footer(read, row, bad):
    lines = TABLE.splitlines()
    lines[row] = bad
    error = read("\n".join(lines), column="wait").error
    assert f"line {row + 1}:" in error or "one name short" in error


def test_a_long_run_of_words_is_no_footer(read):
    assert "limit of 1,000 lines" in read("1\n" + "words\n" * 1100).error


def test_skip_bad_counts_lines_and_keeps_their_good_values(read):
    reading = read("a,b\n1,2\nx,4\ny,z\n5\n6,7\n", skip_bad=True)
    assert reading.columns == {"a": [1, 6], "b": [2, 4, 7]}
    assert "with a bad value" in reading.messages


def test_values_ahead_of_a_bad_one_in_a_long_line_are_kept(read):
    assert read("1 2\n3 4 x5 6\n", flatten=True).values == [1, 2, 3, 4]
    assert read("1 2\n3 4 x5 6\n", flatten=True, skip_bad=True).values == [1, 2, 3, 4, 6]


def test_large_integers_warn(read):
    assert read("9007199254740993\n").codes == ["precision-loss"]
    assert read("9007199254740992\n1e300\n").codes == []


def test_a_wrong_name_lists_the_columns(read):
    error = read(TABLE, column="wiat").error
    assert error.startswith("usage") and "'name', 'wait', 'size'" in error


def test_where_by_and_extras_are_not_among_the_default_columns(read):
    reading = read(TABLE, where={"size": "1e1"})
    assert reading.columns == {"wait": [1.5]}
    reading = read(TABLE, by="NAME", weights="Size")
    assert (list(reading.columns), reading.extras) == (["wait"], {"Size": [10, 2000, 30]})
    assert reading.groups == ["login", "search", "login"]


def test_where_ignores_bad_values_in_other_rows_and_says_what_it_found(read):
    assert read(TABLE + "cart,1.2.3,1\n", column="wait", where={"name": "login"}).values == [
        1.5,
        -3,
    ]
    assert "'name=search'" in read(TABLE, where={"name": "cart"}).error


def test_long_identifiers_are_not_matched_as_floats(read):
    text = "id,t\n9007199254740992,1\n9007199254740993,2\n"
    assert read(text, where={"id": "9007199254740993"}).values == [2]


def test_groups_are_limited(read):
    reading = read("g,x\n" + "".join(f"g{i},1\n" for i in range(MAX_GROUPS + 1)), by="g")
    assert "limit of 1,000" in reading.error


def test_match_takes_the_first_group_of_matching_lines(read):
    log = "PING host\nseq=1 time=0.02 ms\nlost\nseq=2 time=0.5 ms\n2 packets, time 19ms\n"
    reading = read(log, match="time=([0-9.]+)")
    assert (reading.columns, reading.codes) == ({"value": [0.02, 0.5]}, [])
    assert read(log, match=r"seq=(?P<seq>\d) time=(\S+)", by="seq").groups == ["1", "2"]
    assert "line 2" in read(log, match="seq=(.+)").error
    assert "No line" in read(log, match="rtt=(.+)").error


@pytest.mark.parametrize(
    "options",
    [
        {"match": "("},
        {"encoding": "klingon"},
        {"encoding": "base64"},
        {"delimiter": "::"},
        {"delimiter": "."},
        {"binary": "f8", "skip_lines": 1},
        {"match": "x", "header": False},
        {"flatten": True, "weights": "w"},
    ],
)
def test_bad_options_are_refused_before_reading(read, options):
    with pytest.raises(UsageError):
        read(**options)


def test_each_run_may_repeat_its_banner_and_header(read):
    run = "Starting up\na,b\n1,2\n"
    reading = read(run, "", "nothing today\n", run, "3,4\n")
    assert (reading.columns, reading.error) == ({"a": [1, 1, 3], "b": [2, 2, 4]}, "")
    assert "2 lines before" in reading.messages


def test_runs_must_agree_on_their_columns(read):
    assert read("1 2\n", "3 4\n").columns == {"1": [1, 3], "2": [2, 4]}
    assert "--flatten" in read("1 2\n", "3 4 5\n").error


@pytest.mark.parametrize("text", ["1\n2\n3", "a 1\nb 2\nc 3", '{"a":1}\n{"a":2}\n{"a":3}'])
def test_a_crash_keeps_whole_lines_and_drops_the_unfinished_one(read, text):
    def crashing():
        yield text.encode()
        raise SourceError("crashed")

    reading = read(crashing())
    assert (reading.values, reading.error) == ([1, 2], "source: crashed")


def test_a_column_that_is_left_out_is_named(read):
    reading = read("id,size,t\n1,12kg,5\n2,13kg,6\n")
    assert list(reading.columns) == ["id", "t"] and "'size'" in reading.messages
