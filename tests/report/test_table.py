import re
import subprocess
import sys

import pytest
from rich.cells import cell_len

import quantest
from calibration.processes import EXPONENTIAL
from tests.helpers import escape_unprintable, render_text


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    return monkeypatch


def test_a_table_has_its_claim_its_rows_its_warnings_and_why_it_stopped():
    lines = str(quantest.estimate(range(1, 72), p=0.99)).splitlines()
    assert "95% confidence intervals" in lines[0]
    assert lines[3].split()[:5] == ["p99", "71", "68", "unbounded", "71"]
    assert "368 are needed" in lines[-2]
    assert re.match(r"Stopped after 71 values in .* s: the input ended\.", lines[-1])


def test_names_stay_text_and_rows_stay_aligned(hostile, hostile_names):
    text = str(hostile)
    assert text.replace("\n", "").isprintable()
    lines = text.splitlines()[2 : 3 + len(hostile_names)]
    assert all(map(str.startswith, lines[1:], map(escape_unprintable, hostile_names), strict=False))
    assert len(set(map(cell_len, lines))) == 1


def test_many_warnings_of_one_kind_are_said_once(values):
    text = str(quantest.estimate(values[:5], p="0.1:0.9:0.1"))
    assert text.count("Warning (too-few-samples)") == 1
    assert "Likewise" in text


def test_a_missed_target_is_marked_unless_a_verdict_ended_the_run():
    def table(**options):
        return str(quantest.estimate(EXPONENTIAL.sampler, seed=1, **options))

    assert "not met" in table(max_samples=100)
    assert "not met" not in table(assertions="p50 < 5")


@pytest.mark.slow
def test_colour_is_for_a_terminal_without_no_color(terminal, cli, tmp_path, values):
    assert "\x1b[" in cli("random:random", "-n", 100, "-o", "-", "-o", "table.txt").out
    assert "\x1b" not in (tmp_path / "table.txt").read_text() + str(quantest.estimate(values))
    terminal.setenv("NO_COLOR", "1")
    assert "\x1b" not in cli("random:random", "-n", 100).out


@pytest.mark.slow
def test_a_narrow_terminal_loses_nothing_and_folds_no_row(terminal, cli, root, tmp_path):
    terminal.setenv("NO_COLOR", "1")
    terminal.setenv("COLUMNS", "40")
    flags = ["-n", 100_000, "--seed", 1, "-o", "-", "-o", tmp_path / "wide.txt"]
    narrow = cli("examples/mm1.py:waits", *flags, cwd=root).out
    assert max(map(len, narrow.splitlines())) <= 40
    assert set(narrow.split()) == set((tmp_path / "wide.txt").read_text().split())


@pytest.mark.slow
def test_a_reader_that_leaves_early_causes_no_traceback():
    command = f"'{sys.executable}' -m quantest -p 0.0005:0.9995:0.0005 --format json | head -1"
    done = subprocess.run(command, shell=True, input=b"1\n2\n3\n", capture_output=True)
    assert (done.stdout, done.stderr) == (b"{\n", b"")


@pytest.mark.parametrize("form", ["table", "markdown", "html"])
def test_what_would_decide_a_verdict_comes_once_and_ahead_of_the_table(form):
    def model(n, rng, scale):
        return scale * rng.random(n)

    result = quantest.estimate(model, sweep="scale=0.5,1", assertions="p50 < 0.52", n=100, seed=1)
    [note] = result.notes
    assert "scale=1" in note
    text = render_text(result, form)
    assert text.count("At scale=1") == 1
    assert text.index("At scale=1") < text.index("confidence")
