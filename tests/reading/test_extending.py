"""The examples in docs/development.md, each added to a copy of the package as the page says."""

import re
import shutil

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

pytestmark = pytest.mark.slow


@pytest.fixture
def extend(root, tmp_path):
    """The copy is in the folder where ``cli`` runs, so Python finds it first."""

    def extend(heading):
        page = (root / "docs" / "development.md").read_text()
        section = page.partition(f"## {heading}\n")[2].partition("\n## ")[0]
        code = re.search(r"```py\n(.*?)```", section, re.DOTALL)[1]
        steps = r"Save it as `(.*?)`, and add the line `(.*?)` to `(\w+)` in\s`(.*?)`"
        file, line, table, registry = re.search(steps, section).groups()
        package = shutil.copytree(root / "quantest", tmp_path / "quantest")
        (package / file).write_text(code)
        before = (package / registry).read_text()
        after, count = re.subn(rf"(?m)^{table} = [(\[]$", lambda at: at[0] + line, before)
        assert count == 1
        (package / registry).write_text(after)

    return extend


@pytest.mark.slow
def test_a_new_tool_is_one_file_and_one_line(extend, cli, saved):
    extend("Adding a tool")
    times = np.random.default_rng(1).integers(100, 200, 300)
    rows = "".join(f"/home,{time},ok\n/pay,{time // 9},timeout\n" for time in times)
    log = saved("route,micros,outcome\n" + rows)
    done = cli("run", log, "--from", "racer", "--assert", "p90 < 1ms", "--format", "json")
    assert done.json["assertions"][0]["verdict"] == "undecided"
    columns = [(each["group"], each["unit"], each["failed"]) for each in done.json["columns"]]
    assert columns == [("/home", "us", 0), ("/pay", "us", 300)]


@pytest.mark.slow
def test_a_new_format_needs_no_code_to_select(extend, cli, tmp_path):
    extend("Adding a format")
    table = {"op": ["get", "put"] * 6, "run": [1, 1, 2] * 4, "value": range(12), "unit": ["s"] * 12}
    feather.write_feather(pa.table(table), tmp_path / "calls", chunksize=5)
    options = ("--by", "op", "--where", "run=1", "--unit", "ms", "--p", "0.5", "--format", "json")
    rows = cli("run", "calls", *options).json["quantiles"]
    assert [(r["group"], r["n"], r["estimate"]) for r in rows] == [
        ("get", 4, 4000),
        ("put", 4, 3000),
    ]
