import pytest

FRAME = "   a  b\n1 10 20\n2 11 21\n3 12 22\n"


@pytest.mark.parametrize(
    "text",
    [
        "array([10., 20., 30., 1000.])\n",
        "array([[10., 20.],\n       [30., 1000.]], dtype=float32)\n",
        "c(10, 20, 30,\n1000)\n",
        "(10, 20)\n(30, 1000)\n",
        "[np.float64(10.0), np.float64(20.0), np.int64(30), 1000]\n",
        "latencies: 10, 20, 30, 1000\n",
        "x = [10, 20, 30]\nx = [1000, ]\n",
        "   a    b\n0 10   20\n1 30 1000\n",
        ",a,b\n0,10,20\n1,30,1000\n",
    ],
)
def test_flatten_takes_every_value_of_a_printed_list(read, text):
    reading = read(text, flatten=True)
    assert (reading.values, reading.error, reading.codes) == ([10, 20, 30, 1000], "", [])


@pytest.mark.parametrize(
    ("text", "options", "columns"),
    [
        ("c(1, 2, 3)\n", {}, {"value": [1, 2, 3]}),
        ("{1, 2, 3}\n", {}, {"value": [1, 2, 3]}),
        ("(1.5, 2, 9)\n" * 3, {}, {"1": [1.5] * 3, "2": [2] * 3, "3": [9] * 3}),
        ("(1.5, 2, 9)\n" * 3, {"column": "3"}, {"3": [9] * 3}),
        ("['a', 1, 2]\n" * 3, {}, {"2": [1] * 3, "3": [2] * 3}),
        ("[nan, 1]\n[2, 3]\n", {}, {"1": [None, 2], "2": [1, 3]}),
        ("[1] 0.5\n", {}, {"2": [0.5]}),
        ("run 1,5,6\nrun 2,7,8\nrun 3,9,1\n", {"column": "2"}, {"2": [5, 7, 9]}),
        (FRAME, {"column": "a"}, {"a": [10, 11, 12]}),
        (FRAME, {"header": True}, {"a": [10, 11, 12], "b": [20, 21, 22]}),
        ("    op   ms\n0  get  1.5\n1  put  2.5\n2  get  3.5\n", {}, {"ms": [1.5, 2.5, 3.5]}),
    ],
)
def test_printed_rows_and_frames_are_read_without_a_word(read, text, options, columns):
    reading = read(text, **options)
    assert (reading.columns, reading.error, reading.codes) == (columns, "", [])


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("latencies: 10, 20, 30\n", {}, "--flatten"),
        ("latencies 10, 20, 30\n", {"flatten": True}, "'latencies'"),
        ("a: 1, 2, 3\nb: 4, 5, 6\n", {"flatten": True}, "'b:'"),
        ("array([1., 2., ..., 9.])\n", {"flatten": True}, "'...'"),
        ("1\n1.5(2)\n2\n", {"flatten": True}, "--skip-bad"),
        (" [1] 0.1 0.2 0.3\n [4] 0.4 0.5 0.6\n", {}, "--flatten"),
        ("a b\n1 10 20\n2 11 21\n", {"column": "a"}, "one name short"),
    ],
)
def test_no_number_is_left_out_or_misplaced_in_silence(read, text, options, advice):
    reading = read(text, **options)
    assert advice in reading.error + reading.messages


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,2\n3,4\n(2 rows)\n",
        " a | b \n---+---\n 1 | 2\n 3 | 4\n(2 rows)\n\n",
        "a\tb\n1\t2\n3\t4\n\n(2 rows affected)\n",
        "   a  b\n0  1  2\n1  3  4\n\n[2 rows x 2 columns]\n",
    ],
)
def test_a_count_of_rows_is_a_footer(read, text):
    reading = read(text)
    assert (reading.columns, reading.error) == ({"a": [1, 3], "b": [2, 4]}, "")
    assert "1 line after the data" in reading.messages
