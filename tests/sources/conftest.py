import shlex
import sys
import time
import uuid
from contextlib import suppress

import numpy as np
import psutil
import pytest

from quantest.request.options import parse_options
from quantest.sources.opening import open_sources
from quantest.sources.specs import parse_source_specs


@pytest.fixture
def draw_columns():
    """The first `rows` rows of a source, by column."""

    def draw(source, rows, **options):
        request = parse_options({"seed": 1, **options})
        specs = parse_source_specs([source], options.get("cmd"), comparing=False)
        [opened] = open_sources(specs, request.selection, request.reading, request.drawing, rows)
        batches, parts, count = opened.read_batches(), {}, 0
        for batch in batches:
            for name, values in batch.columns.items():
                parts.setdefault(name, []).extend(values.tolist())
            if (count := count + batch.rows) >= rows:
                break
        batches.close()
        return {name: np.array(values[:rows]) for name, values in parts.items()}

    return draw


@pytest.fixture
def get_seeded_fields():
    """All of a result that the seed decides."""

    def drop_unseeded_fields(result):
        return {
            key: value for key, value in result.to_dict().items() if key not in ("seconds", "notes")
        }

    return drop_unseeded_fields


@pytest.fixture
def model(tmp_path, monkeypatch):
    """Writes a Python file in the test's own current directory, and returns its name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    before = set(sys.modules)

    def write(text, name="model.py"):
        (tmp_path / name).write_text(text)
        return name

    yield write
    for name in set(sys.modules) - before:
        if str(tmp_path) in (vars(sys.modules[name]).get("__file__") or ""):
            del sys.modules[name]


@pytest.fixture
def sh():
    return lambda script: f"sh -c {shlex.quote(script)}"


@pytest.fixture
def uniform_command():
    """A command that prints {n} numbers for {seed}."""
    return "awk 'BEGIN { srand({seed}); for (i = 0; i < {n}; i++) print rand() }'"


class ProcessFinder:
    """The processes started during a test, known by a variable that they inherit."""

    def __init__(self):
        self.mark = uuid.uuid4().hex
        self._before = set(psutil.pids())

    def list_alive(self, name=None):
        found = []
        for pid in set(psutil.pids()) - self._before:
            try:
                process = psutil.Process(pid)
                ours = process.environ().get("QUANTEST_TEST_FAMILY") == self.mark
                if ours and name in (None, process.name()):
                    found.append(process)
            except psutil.Error:
                continue
        return found


@pytest.fixture
def descendants(monkeypatch):
    descendants = ProcessFinder()
    monkeypatch.setenv("QUANTEST_TEST_FAMILY", descendants.mark)
    yield descendants
    for process in descendants.list_alive():
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def wait_until():
    def wait(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)

    return wait
