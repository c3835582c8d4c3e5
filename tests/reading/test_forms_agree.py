"""One table gives the same rows and warnings in every form that it may come in."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import quantest
from tests.helpers import codes

KEYS = {
    "words": ["get", "put", "list all"],
    "integers": [1, 2, 30],
    "floats": [0.5, 1.0, 2.25],
}


def table(seed, rows, keys, has_gaps, has_units):
    rng = np.random.default_rng(seed)
    start = 1_700_000_000 + np.arange(rows) * 10
    columns = {
        "op": [KEYS[keys][i] for i in rng.permutation(rows) % 3],
        "run": (np.arange(rows) * 4 // rows).tolist(),
        "start": start.tolist(),
        "end": (start + rng.integers(1, 90, rows)).tolist(),
        "count": rng.integers(1, 9, rows).tolist(),
        "value": rng.lognormal(size=rows).round(4).tolist(),
    }
    for row in rng.choice(rows, 3 if has_gaps else 0, replace=False):
        columns["value"][row] = None
    if has_units:
        columns["unit"] = rng.choice(["s", "ms"], rows).tolist()
    return columns


def forms(columns, folder):
    """Yield the table as each kind of source."""
    frame = pd.DataFrame(columns)
    frame.to_csv(folder / "t.csv", index=False)
    frame.to_parquet(folder / "t.parquet")
    frame.to_excel(folder / "t.xlsx", index=False)
    records = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    (folder / "t.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
    for suffix in ("csv", "jsonl", "parquet", "xlsx"):
        yield suffix, folder / f"t.{suffix}"
    yield "frame", frame
    yield "sampler", iter([columns])


def outcome(source, options):
    try:
        result = quantest.estimate(source, p=[0.5, 0.9], **options)
    except quantest.QuantestError as error:
        return type(error)
    columns = [(c.name, c.group, c.n, c.missing, c.unit) for c in result.columns]
    rows = [(r.column, r.group, r.n, r.estimate, r.lower, r.upper) for r in result.quantiles]
    return columns, rows, sorted(codes(result))


@st.composite
def jobs(draw):
    keys = draw(st.sampled_from(list(KEYS)))
    shape = draw(st.integers(0, 999)), draw(st.integers(30, 120)), keys
    columns = table(*shape, has_gaps=draw(st.booleans()), has_units=draw(st.booleans()))
    choices = {
        "column": ["value", "end - start", "value / count", ["value", "end - start"]],
        "where": [None, f"op={KEYS[keys][1]}", "run=2"],
        "by": [None, "op", ["op", "run"]],
        "replicate_by": [None, None, "run"],
        "counts": [None, None, "count"],
        "unit": [None, "ms"],
    }
    return columns, {name: draw(st.sampled_from(each)) for name, each in choices.items()}


@pytest.mark.slow
@settings(max_examples=40)
@given(jobs())
def test_every_form_gives_what_the_csv_file_gives(job):
    columns, options = job
    with tempfile.TemporaryDirectory() as folder:
        found = {name: outcome(source, options) for name, source in forms(columns, Path(folder))}
    assert found == dict.fromkeys(found, found["csv"])


def test_every_form_gives_the_right_rows(tmp_path):
    columns = table(1, 90, "floats", has_gaps=False, has_units=True)
    frame = pd.DataFrame(columns)
    in_ms = frame["value"] * frame["unit"].map({"s": 1000, "ms": 1})
    expected = {f"{key:g}": sorted(ms)[14] for key, ms in in_ms.groupby(frame["op"])}
    for _, source in forms(columns, tmp_path):
        result = quantest.estimate(source, column="value", by="op", unit="ms", p=0.5)
        assert {row.group: row.estimate for row in result.quantiles} == pytest.approx(expected)


def test_padding_is_part_of_a_key_in_python_but_not_in_a_file(saved):
    in_python = quantest.estimate({"op": ["a", " a"] * 3, "ms": range(6)}, by="op")
    in_file = quantest.estimate(saved("ms,op\n" + "1,a\n2, a\n" * 3), by="op")
    assert [[c.group for c in each.columns] for each in (in_python, in_file)] == [
        ["a", " a"],
        ["a"],
    ]
