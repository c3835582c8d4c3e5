import numpy as np
import pytest

RUNS = "run,ms\n1,2\n2,3\n3,4\n"


@pytest.mark.parametrize("header", ["ch,v\n", ""])
@pytest.mark.parametrize("rows", ["#all,9\n#dev,8\ndm,3\ndm,4\n", "#101,9\n#102,8\n103,3\n104,4\n"])
def test_first_rows_that_start_with_a_hash_are_counted(read, header, rows):
    reading = read(header + rows, column="2")
    assert reading.values == [3, 4] and "2 rows starting with #" in reading.messages
    assert reading.blocks_pass


def test_a_table_of_nothing_but_hashes_says_why_it_is_empty(read):
    assert "start with #" in read("#all,9\n").error


@pytest.mark.parametrize(
    "text", ["#seed,1\nch,v\n# batch 0 end rows 2\n# all,9\ndm,3\ndm,4\n", "#9\n3\n#8\n4\n"]
)
def test_plain_comments_stay_silent(read, text):
    reading = read(text)
    assert (reading.values, reading.codes) == ([3, 4], [])


@pytest.mark.parametrize("mark", [": ", "= "])
def test_different_things_in_one_column_point_to_by(read, mark):
    run = f"wait{mark}1.5\ncost{mark}100.2\n"
    assert "--by 1" in read(run * 3).error
    assert "--by 1" in read(run, run, run).error
    assert read(run * 3, by="1").codes == []


def test_by_is_pointed_at_the_word_that_differs(read):
    assert "--by 2" in read("mean wait: 1\nmean cost: 2\n" * 2).error


@pytest.mark.parametrize("text", ["t1: 5\nt2: 50\nt3: 6\n", "get 5\nput 6\n" * 4])
def test_labels_of_one_thing_are_pooled_in_silence(read, text):
    reading = read(text)
    assert reading.values and reading.codes == []


@pytest.mark.parametrize(
    "text",
    [
        RUNS + "\n,9\n",
        RUNS + ",9\n",
        RUNS + ",\n,3\n,4\n",
        "name,ms\nx,2\ny,3\nz,4\nAverage,3\nMax,4\nStd. dev.,1\n",
        "id,name,ms\n1,x,2\n2,y,3\n3,z,4\n,Mean,3\n",
    ],
)
def test_summary_rows_are_skipped_and_counted(read, text):
    reading = read(text, column="ms")
    assert (reading.values, reading.error) == ([2, 3, 4], "")
    assert "after the data" in reading.messages


@pytest.mark.parametrize(
    "text",
    [
        RUNS + ",8\n",
        "run,ms\n1,2\n2,3\n\n,4\n4,8\n",
        "run,ms\n1,2\n,3\n3,4\n\n,8\n",
        "op,ms\nmin,2\nmax,3\nsum,4\ncount,8\n",
    ],
)
def test_rows_that_only_resemble_summaries_are_data(read, text):
    reading = read(text, column="ms")
    assert (reading.values, reading.codes) == ([2, 3, 4, 8], [])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_settings_ahead_of_numbered_rows_point_to_skip_lines(read, count):
    text = "".join(f"{name},42\n" for name in "abcde"[:count]) + "1,5.5\n2,6.5\n3,7.5\n"
    assert f"--skip-lines {count}" in read(text, column="2").error
    reading = read(text, column="2", skip_lines=count)
    assert (reading.values, reading.codes) == ([5.5, 6.5, 7.5], [])


@pytest.mark.parametrize("count", [5, 500])
def test_a_zero_far_from_the_rest_may_be_a_header(read, count):
    text = "0\n" + "".join(f"{10.5 + i % 5}\n" for i in range(count))
    reading = read(text)
    assert "--header" in reading.error
    assert read(text, header=False).codes == read(text, header=True).codes == []


@pytest.mark.slow
def test_waits_that_start_at_zero_seldom_raise_an_alarm(read):
    rng = np.random.default_rng(1)
    alarms = []
    for count in (10, 30, 100) * 200:
        walk = np.cumsum([0, *(rng.exponential(0.95, count) - rng.exponential(1, count))])
        waits = walk - np.minimum.accumulate(walk)
        alarms.append(bool(read("".join(f"{wait:g}\n" for wait in waits)).error))
    assert sum(alarms) <= 3  # The rate is about 1 in 600 for ten values, and far less for more.


def test_runs_that_disagree_say_how(read):
    error = read("1 " * 9, "1 " * 11).error
    assert "'11'" in error and "--flatten" in error
    assert "--flatten" in read("1 2", "1 " * 40).error
    names, row = ",".join("abcdefghi"), "\n" + "1," * 9 + "1\n"
    error = read(f"{names},x{row}", f"{names},y{row}").error
    assert "'y'" in error and "'x'" in error


def test_unlike_labels_without_a_colon_are_pooled_with_a_warning(read):
    reading = read("get 1.5\nreport 100.2\n" * 6)
    assert (reading.codes, reading.error) == (["mixed-rows"], "") and "--by 1" in reading.messages


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_points_that_may_group_thousands_are_refused(read, delimiter):
    text = "label,ms\nhome,575\nlogin,1.469\nlogin,2.170\n".replace(",", delimiter)
    assert "--decimal" in read(text).error
    assert read(text, decimal=",").values == [575, 1469, 2170]
    assert read(text + f"home{delimiter}0.5\n").values == [575, 1.469, 2.17, 0.5]


def test_a_repeated_name_does_not_choose_a_column(read):
    text = "step,sheep,step,sheep\n0,104,0,97\n1,102,1,96\n"
    assert "columns 2, 4" in read(text, column="sheep").error
    assert read(text, column="4").values == [97, 96]


def test_records_that_span_two_lines_are_refused(read):
    text = " index rise fall hold\n setup temper alter\n" + " 1 1.5 2.5 3.5\n 0.5 27.0 1\n" * 9
    assert "spans several lines" in read(text, column="temper", skip_bad=True).error
