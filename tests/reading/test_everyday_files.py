"""Files as people and their programs save them, each of which is easy to misread."""

import shlex

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import quantest

VALUES = np.random.default_rng(2).permutation(np.arange(1100, 1141)) / 1000  # The median is 1.12.


def get_median(source, **options):
    (row,) = quantest.estimate(source, p=0.5, **options).quantiles
    return row.n, row.estimate


def test_a_late_first_match_is_found(saved):
    text = "0 0.5\n" * 3000 + "".join(f"1 {x}\n" for x in VALUES)
    assert get_median(saved(text), where="1=1", column="2") == (41, 1.12)


def test_text_in_a_column_that_nobody_asked_for_ends_no_run(saved):
    rows = [f"{i},20,home,200,true\n" for i in range(300)]
    rows[250] = "250,30000,home,Non HTTP response code: java.net.SocketTimeoutException,false\n"
    result = quantest.estimate(
        saved("timeStamp,elapsed,label,responseCode,success\n" + "".join(rows))
    )
    (elapsed,) = (each for each in result.columns if each.name == "elapsed")
    assert (elapsed.n, elapsed.max) == (300, 30000)


@pytest.mark.parametrize(
    "text",
    [
        "850us\n1.2ms\n700 us\n1.5ms\n2.1s\n",
        "700 us\n850us\n1.2 ms\n1.5ms\n2.1 s\n",
        "850us\n700 us\n1.2 ms\n1.5 ms\n2.1 s\n",
        "wait\n850us\n700 us\n1.2 ms\n1.5ms\n2.1 s\n",
    ],
    ids=["one spaced", "first spaced", "all but the first", "under a header"],
)
def test_a_unit_may_follow_a_space_in_some_lines_only(saved, text):
    assert get_median(saved(text), unit="ms") == (5, 1.2)


class TestWorkbooks:
    @pytest.fixture
    def book(self):
        return openpyxl.Workbook()

    @pytest.fixture
    def stored(self, book, tmp_path):
        def store(*rows):
            for row in rows:
                book.worksheets[-1].append(row)
            book.save(tmp_path / "book.xlsx")
            return tmp_path / "book.xlsx"

        return store

    def test_a_text_cell_does_not_change_the_numeric_ones(self, stored):
        path = stored(["ms"], ["1,5"], *([x + 0.003] for x in VALUES))
        assert get_median(path, skip_bad=True)[1] == pytest.approx(1.123, abs=0.0011)

    def test_a_merged_label_stands_for_each_of_its_rows(self, book, stored):
        stored(["build", "ms"], ["old", 9], ["new", VALUES[0]], *([None, x] for x in VALUES[1:]))
        book.active.merge_cells("A3:A43")
        assert get_median(stored(), where="build=new") == (41, 1.12)

    def test_a_hidden_sheet_is_passed_over(self, book, stored):
        stored(["ms"], [7], [8], [9])
        book.create_sheet("shown")
        book.worksheets[0].sheet_state, book.active = "hidden", 1
        assert get_median(stored(["ms"], *([x] for x in VALUES))) == (41, 1.12)

    def test_a_label_that_starts_with_a_hash_is_no_comment(self, stored):
        rows = ([f"#{i}" if x > 1.13 else f"run {i}", x] for i, x in enumerate(VALUES))
        assert get_median(stored(["run", "ms"], *rows)) == (41, 1.12)

    def test_one_far_cell_is_refused_before_the_sheet_is_laid_out(self, book, stored):
        stored(["ms"], *([x] for x in VALUES))
        book.active["XFD1048576"] = "x"
        with pytest.raises(quantest.SourceError, match="XFD1048576"):
            quantest.estimate(stored())


@pytest.mark.parametrize("form", ["parquet", "text"])
def test_a_difference_of_timestamps_keeps_its_nanoseconds(tmp_path, form):
    start = np.datetime64("2026-03-01T12:00:00", "ns") + np.arange(41).astype("m8[ns]") * 1_000_003
    end, path = start + np.arange(282, 323).astype("m8[ns]"), tmp_path / "spans"
    if form == "parquet":
        pq.write_table(pa.table({"start": start, "end": end}), path)
    else:
        path.write_text(
            "start,end\n" + "".join(f"{a},{b}\n" for a, b in zip(start, end, strict=True))
        )
    assert get_median(path, column="end - start", unit="ns") == (41, 302)


def test_a_blank_line_does_not_shift_the_pairs(saved):
    values = np.random.default_rng(4).lognormal(size=200).tolist()
    a, b = [f"{x}" for x in values], [f"{1.01 * x}" for x in values]
    a[20] = ""
    sides = saved("\n".join(["ms", *a]), "a"), saved("\n".join(["ms", *b]), "b")
    result = quantest.compare(*sides, paired=True, assertions="pair_ratio(p90) < 1.02")
    assert result.assertions[0].verdict == "pass"


def test_a_histogram_with_no_header_is_named_with_its_flags(saved):
    counts = [0, 20000, 5000, 1250, 312, 78, 20, 5, 1, 0, 0, 0]
    path = saved("".join(f"{us:06}\t{count:06}\n" for us, count in enumerate(counts)))
    with pytest.raises(quantest.SourceError, match="--column 1 --counts 2"):
        quantest.estimate(path)
    assert get_median(path, column="1", counts="2") == (sum(counts), 1)


SUMMARIES = {
    "jmh": '"Benchmark","Mode","Threads","Samples","Score","Score Error (99.9%)","Unit"\n'
    + "".join(f'"b.m{i}","avgt",1,25,{90 + i},0.1,"ns/op"\n' for i in range(9)),
    "wrk": "Running 5s test @ shop\n  1 threads and 4 connections\n"
    "  Thread Stats   Avg      Stdev     Max   +/- Stdev\n"
    "    Latency     3.10ms    1.20ms  21.00ms   71.00%\n",
}


@pytest.mark.parametrize("tool", SUMMARIES)
def test_a_summary_is_refused_since_it_has_no_samples(saved, tool):
    with pytest.raises(quantest.SourceError, match=f"(?is){tool}.*--from none"):
        quantest.estimate(saved(SUMMARIES[tool]))


def test_a_column_may_be_a_quotient(saved):
    rows = "".join(f"sort,{x * 1024 * i},ns,{1024 * i}\n" for i, x in enumerate(VALUES, 1))
    path = saved("group,measured,unit,iterations\n" + rows)
    assert get_median(path, column="measured / iterations") == (41, pytest.approx(1.12))


LOGS = {
    "xml": '<?xml version="1.0"?>\n<!-- made on 2026-01-02 by Sim 1.9.2\n-->\n<trips>\n'
    + "".join(f'  <trip id="car" duration="{x}"/>\n' for x in VALUES),
    "ltsv": "note:started\tworkers:4\n" + "".join(f"uri:/a\tapptime:{x}\tua:x\n" for x in VALUES),
}


@pytest.mark.parametrize("log", LOGS)
def test_the_suggested_match_fits_most_lines(saved, log):
    with pytest.raises(quantest.SourceError) as refusal:
        quantest.estimate(saved(LOGS[log]))
    (pattern,) = shlex.split(str(refusal.value).partition("--match ")[2])
    assert get_median(saved(LOGS[log]), match=pattern) == (41, 1.12)


def test_joined_stan_files_are_chains_and_one_file_is_not(saved):
    def chain(seed):
        draws = "".join(f"-1,{x}\n" for x in np.random.default_rng(seed).normal(size=200))
        header = (
            "# method = sample (Default)\n#   num_warmup = 50\n#   save_warmup = true\nlp__,mu\n"
        )
        return header + "-90,100\n" * 50 + "# Adaptation terminated\n" + draws

    one, two = (
        quantest.estimate(saved(text), column="mu", p=0.9)
        for text in (chain(1), chain(1) + chain(2))
    )
    assert "replications" not in one.quantiles[0].details
    assert (two.quantiles[0].n, two.quantiles[0].details["replications"]) == (400, 2)
    assert two.columns[0].max < 10
