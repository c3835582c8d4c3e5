import bz2
import gzip
import io
import itertools
import lzma
import tracemalloc
import zlib
from datetime import timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from quantest.reading.rows import MAX_COLUMNS
from quantest.reading.text_stream import MAX_LINE_BYTES


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def parquet_bytes(**columns):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


def bytewise(data):
    return [data[i : i + 1] for i in range(len(data))]


@pytest.mark.parametrize("compress", [gzip.compress, zstd, bz2.compress, lzma.compress])
class TestCompressed:
    def test_joined_members_are_one_stream(self, read, compress):
        data = compress(b"x\n1\n2") + compress(b".5\n3\n")
        assert read(data).columns == read(bytewise(data)).columns == {"x": [1, 2.5, 3]}

    def test_a_truncated_file_is_an_error(self, read, compress):
        reading = read(compress(b"12345\n" * 1000)[:-9])
        assert "damaged or unfinished" in reading.error
        assert set(reading.columns.get("value", [])) <= {12345}

    def test_it_may_hold_a_binary_format(self, read, compress):
        assert read(compress(npy(np.arange(3)))).values == [0, 1, 2]


@pytest.mark.parametrize(
    ("array", "columns"),
    [
        (np.array([1.5, np.nan]), {"value": [1.5, None]}),
        (np.array([1, 2], ">i2"), {"value": [1, 2]}),
        (np.array(7.0), {"value": [7]}),
        (np.arange(6.0).reshape(3, 2), {"1": [0, 2, 4], "2": [1, 3, 5]}),
        (np.arange(6.0).reshape(2, 3).T, {"1": [0, 1, 2], "2": [3, 4, 5]}),
        (np.array([("a", 1), ("b", 2)], [("k", "U1"), ("x", "f4")]), {"x": [1, 2]}),
    ],
)
def test_npy(read, array, columns):
    assert read(npy(array)).columns == read(bytewise(npy(array))).columns == columns


def test_npy_arrays_may_follow_one_another(read):
    assert read(npy([1]) + npy([2.5, 3])).values == [1, 2.5, 3]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (npy(np.array([{}], object)), "pickled"),
        (npy(np.zeros(4))[:-9], "truncated"),
        (npy(np.zeros((2, 2, 2))), "shape"),
        (npy(np.zeros(4)).replace(b"descr", b"d'scr"), "damaged"),
        (parquet_bytes(a=[1])[:-9], "Parquet"),
        (b"PK\x03\x04 and so on", "zip"),
        (b"#!/bin/sh\necho 1\n", "--cmd"),
        (np.random.default_rng(1).random(5000).tobytes(), "--binary"),
        (np.arange(5000.0).tobytes(), "--binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(read, data, cause):
    assert cause in read(data).error


def test_skip_bad_applies_to_text_in_parquet(read):
    data = parquet_bytes(t=["1.5", "late", "2", "late"])
    assert "--skip-bad" in read(data, column="t").error
    reading = read(data, column="t", skip_bad=True)
    assert reading.values == [1.5, 2]
    assert "2 lines with a bad value, first line 2" in reading.messages


def test_parquet(read):
    data = parquet_bytes(
        op=["get", None, "get"],
        code=[200, 500, None],
        t=[{"ms": 1.5}, {"ms": None}, {"ms": 3.0}],
        cost=[Decimal("0.1"), Decimal("0.7"), Decimal("2.3")],
        wait=[timedelta(milliseconds=n) for n in (500, 250, 2000)],
    )
    assert read(data).columns == {
        "code": [200, 500, None],
        "t.ms": [1.5, None, 3],
        "cost": [0.1, 0.7, 2.3],
        "wait": [0.5, 0.25, 2],
    }
    assert read(data, column="T.MS", where={"op": "get"}).values == [1.5, 3]
    assert read(data, column="cost", by="code").groups == ["200", "500", "nan"]
    assert "'get'" in read(data, column="op").error
    assert read(parquet_bytes(a=[2**53 + 1])).codes == ["precision-loss"]
    assert read(data, skip_lines=1).error.startswith("usage")


@pytest.mark.parametrize("kind", ["f8", "f4"])
def test_raw_floats(read, kind):
    data = np.array([1.5, -2, np.nan], "<" + kind).tobytes()
    assert read(bytewise(data), binary=kind).values == [1.5, -2, None]
    cut = read(data[:-1], binary=kind)
    assert cut.values == [1.5, -2] and "stray bytes" in cut.error
    assert "is text" in read("1.5\n2.5\n", binary=kind).error


@pytest.mark.slow
@pytest.mark.parametrize("separator", [" ", ",", ", "])
def test_one_line_may_be_longer_than_the_limit(read, separator):
    values = np.random.default_rng(1).random(MAX_LINE_BYTES // 18).tolist()
    line = separator.join(map(repr, values))
    assert len(line) > MAX_LINE_BYTES
    assert read(line).values == values


def test_columns_are_limited(read):
    row = "1.5," * MAX_COLUMNS + "1\n"
    assert "columns" in read(row * 2, column="1").error
    assert "--flatten" in read(row * 2).error


def gzip_bomb(unit):
    packer = zlib.compressobj(wbits=31)
    while True:
        yield packer.compress(unit * (1 << 25)) + packer.flush(zlib.Z_SYNC_FLUSH)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endless", "cause"),
    [
        (lambda: itertools.repeat(b"\0" * 65536), "binary"),
        (lambda: itertools.repeat(b"7" * 65536), "longer than"),
        (lambda: itertools.chain([b"1\n2\n"], itertools.repeat(b"7" * 65536)), "line 3"),
        (lambda: itertools.repeat(b"words\n" * 1000), "--match"),
        (lambda: itertools.repeat(b"#" * 999 + b"\n"), "no values"),
        (lambda: gzip_bomb(b"x"), "longer than"),
        (lambda: itertools.repeat(zstd(b"x" * (1 << 24)) * 20), "longer than"),
    ],
)
def test_endless_nonsense_is_refused_in_small_memory(read, endless, cause):
    chunks = endless()
    first = next(chunks)
    tracemalloc.start()
    try:
        assert cause in read(itertools.chain([first], chunks)).error
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_parquet_checksums_are_verified(read):
    options = {"write_page_checksum": True, "compression": "none", "use_dictionary": False}
    parquet.write_table(pa.table({"x": [1.0, 1.5, 2.0]}), file := io.BytesIO(), **options)
    assert read(file.getvalue()).values == [1, 1.5, 2]
    damaged = file.getvalue().replace(np.float64(1.5).tobytes(), np.float64(99).tobytes())
    assert "checksum" in read(damaged).error


IDS = ["f81d4fae-7dec-11d0-a765-00a0c91e6bf6", "61616161-6161-6161-6161-616161616161"]
BYTES = [b"\xff\x00", b"ok"]


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        (lambda: pa.array([UUID(text).bytes for text in IDS], pa.uuid()), IDS),
        (lambda: pa.array(BYTES), ["0xff00", "ok"]),
        (lambda: pa.array(BYTES, pa.binary(2)), ["0xff00", "ok"]),
        (lambda: pa.array(BYTES).dictionary_encode(), ["0xff00", "ok"]),
        (lambda: pa.array(["a", "b"]).dictionary_encode(), ["a", "b"]),
    ],
)
def test_parquet_keys_alone_and_in_a_struct(read, keys, names):
    column = keys().take([0, 1, None, 1, 0])
    data = parquet_bytes(k=column, s=pa.StructArray.from_arrays([column], ["k"]), x=range(5))
    for key in ("k", "s.k"):
        assert read(data, by=key).groups == [*names, "", *names[::-1]]
        assert read(data, where={key: names[0]}).values == [0, 4]


def test_npy_3_has_names_in_utf8(read):
    array = np.array([(1, 2)], [("延迟", "f8"), ("é\\", "f8")])
    np.lib.format.write_array(file := io.BytesIO(), array, version=(3, 0))
    assert read(file.getvalue()).columns == {"延迟": [1], "é\\": [2]}


def test_months_in_npy_are_refused(read):
    assert "timedelta64[M]" in read(npy(np.array([1, 2], "m8[M]"))).error
