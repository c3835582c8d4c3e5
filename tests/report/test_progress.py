import io
import re
import shutil
import subprocess
import sys
import time

import pytest

import quantest
from quantest.engine.loop import Observer, Progress
from quantest.report.footer import progress_lines
from quantest.report.progress import progress_observer
from quantest.request.options import parse_options

CHATTY = """
import itertools, os, random, time
calls = itertools.count()

def draw():
    time.sleep(0.01)
    if (call := next(calls)) % 20 == 0:
        print(f"[/said] {call}")
        os.write(2, f"child {call}\\n".encode())
    return random.random()
"""


@pytest.fixture
def progress(values):
    return Progress(1000, 4.0, 61_000, quantest.estimate(values, p="0.01:0.99:0.01").quantiles)


def test_it_shows_intervals_rate_and_time_left(progress):
    *rows, status = (line.plain for line in progress_lines(progress, 80, 24))
    assert rows[0].split()[:4] == ["level", "estimate", "lower", "upper"]
    assert rows[-1].startswith("p99")
    assert status == "1,000 values in 4 s, 250 a second, about 4 min left"


@pytest.mark.parametrize("width", [5, 24, 40, 80])
@pytest.mark.parametrize("height", [3, 8, 50])
def test_it_fits_the_terminal_without_cutting_numbers(progress, width, height):
    lines = progress_lines(progress, width, height)
    assert len(lines) < height
    assert max(line.cell_len for line in lines) < width
    whole = progress_lines(progress, 200, height)
    for cut, full in zip(lines[:-1], whole, strict=False):
        assert set(cut.plain.split()) <= set(full.plain.split())


def test_before_any_value_it_says_that_it_waits():
    (line,) = progress_lines(Progress(0, 3.0, None, ()), 80, 24)
    assert line.plain == "Waiting for values, 3 s"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("tmux"), reason="needs tmux for a real terminal")
def test_in_a_terminal_the_models_output_survives_and_the_display_goes(tmp_path):
    def tmux(*words):
        command = ["tmux", "-S", "socket", "-f", "/dev/null", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    def screen_with(*wanted):
        for _ in range(600):
            text = tmux("capture-pane", "-p", "-S", "-")
            if all(each in text for each in wanted):
                return text
            time.sleep(0.1)
        pytest.fail(f"{wanted} never appeared in:\n{text}")

    (tmp_path / "model.py").write_text(CHATTY)
    command = f"'{sys.executable}' -m quantest model.py:draw -p 0.5"
    tmux("new-session", "-d", "-x", "100", "-y", "12", f"trap : INT; {command}; echo exit $?; cat")
    try:
        screen_with("a second", "child 100")
        tmux("send-keys", "C-c")
        text = screen_with("exit 130")
    finally:
        tmux("kill-server")
    for call in range(0, 101, 20):
        assert f"[/said] {call}\nchild {call}" in text
    assert "a second" not in text
    assert text.count("estimate") == 1


def test_a_log_is_told_once_of_a_long_target_or_as_often_as_asked(capsys):
    for asked_for, lines in ((False, 1), (True, 3)):
        with progress_observer(parse_options({}), asked_for=asked_for) as observer:
            for seconds, goal in ((1, 200), (3, 1e6), (4, 1e6), (9, 1e6)):
                observer.show(Progress(100 * seconds, seconds, goal, ()))
        said = capsys.readouterr().err.splitlines()
        assert len(said) == lines and "3 h" in said[-1]


def test_a_slow_start_is_not_taken_for_a_slow_sampler(capsys):
    with progress_observer(parse_options({}), asked_for=False) as observer:
        for n, seconds in ((10, 5), (50_000, 10)):
            observer.show(Progress(n, seconds, 100_000, ()))
    assert not capsys.readouterr().err


def test_it_counts_replications_where_there_are_any():
    (line,) = progress_lines(Progress(5000, 10.0, None, (), replications=50), 80, 24)
    assert line.plain == "50 replications in 10 s, 5 a second"


def test_a_commands_messages_go_whole_above_the_display(monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(terminal, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress_observer(parse_options({}), asked_for=True) as observer:
        observer.show(Progress(1, 1.0, None, ()))
        quantest.estimate(cmd="sh -c 'echo complaint >&2; echo 1'", n=3)
    erased_first = re.findall(r"\x1b\[J((?:complaint\n)+)", terminal.getvalue())
    assert "".join(erased_first) == 3 * "complaint\n"


def test_it_keeps_to_the_rows_that_an_assertion_names(values, monkeypatch):
    shown = []
    monkeypatch.setattr(
        "quantest.report.progress._logged_progress", lambda **_: Observer(shown.append)
    )
    rows = quantest.estimate({"wait": values, "busy": values}, p=[0.5, 0.95]).quantiles
    for options in ({}, {"full": True}):
        request = parse_options({"assertions": "p95(wait) < 3", **options})
        with progress_observer(request, asked_for=True) as observer:
            observer.show(Progress(1000, 1.0, None, rows))
    assert [(row.column, row.p) for row in shown[0].rows] == [("wait", 0.95)]
    assert shown[1].rows == rows
