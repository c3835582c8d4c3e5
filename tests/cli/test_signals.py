"""A signal at any stage of a run leaves the result so far. Each model signals its own process."""

import signal

import pytest

import quantest

pytestmark = pytest.mark.slow

# A file is imported again at each point of a sweep.
SIGNAL_AFTER_SECOND_POINT = """
import os, signal, time
if os.environ.get("LAST_SCALE") == "2":
    signal.raise_signal({signal_number})
    time.sleep(600)

def draw(n, rng, scale):
    os.environ["LAST_SCALE"] = str(scale)
    return scale * rng.random(n)
"""
SIGNAL_WHILE_PLOTTING = """
import signal
from matplotlib.figure import Figure

def save_after_signals(*args, save=Figure.savefig, **kwargs):
    for _ in range({signal_count}):
        signal.raise_signal(signal.SIGTERM)
    return save(*args, **kwargs)

Figure.savefig = save_after_signals

def draw(n, rng):
    return rng.random(n)
"""


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_between_sweep_points_keeps_the_finished_points(cli, saved, signal_number):
    saved(SIGNAL_AFTER_SECOND_POINT.format(signal_number=int(signal_number)), "model.py")
    process = cli("run", "model.py:draw", "--sweep", "scale=1,2,3,4", "-n", 50, "--format", "json")
    assert (process.code, process.json["stop"]) == (128 + signal_number, "interrupted")
    assert [point["n"] for point in process.json["points"]] == [50, 50]


@pytest.mark.parametrize("flags", [[], ["--sweep", "scale=1,2"]])
def test_a_signal_interrupts_the_first_import(cli, saved, flags):
    saved("import signal, time\nsignal.raise_signal(signal.SIGTERM)\ntime.sleep(600)", "model.py")
    process = cli("run", "model.py:draw", *flags)
    assert (process.code, "Error" in process.err) == (143, False)


@pytest.mark.parametrize("signal_count", [1, 2])
def test_a_signal_during_a_plot_keeps_the_result(cli, saved, tmp_path, signal_count):
    saved(SIGNAL_WHILE_PLOTTING.format(signal_count=signal_count), "model.py")
    process = cli("run", "model.py:draw", "-n", 50, "--plot", "plot.png", "--format", "json")
    assert (process.code, process.json["n"]) == (143, 50)
    assert (tmp_path / "plot.png").exists() == (signal_count == 1)


@pytest.mark.parametrize("signal_count", [1, 2])
def test_a_signal_during_an_html_report_keeps_the_result(cli, saved, signal_count):
    saved(SIGNAL_WHILE_PLOTTING.format(signal_count=signal_count), "model.py")
    process = cli("run", "model.py:draw", "-n", 50, "--format", "html")
    assert (process.code, "<table>" in process.out) == (143, True)
    assert ("<img" in process.out) == (signal_count == 1)


def test_ctrl_c_during_a_plot_raises_with_the_result(monkeypatch, tmp_path):
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda *_, **__: signal.raise_signal(signal.SIGINT)
    )
    with pytest.raises(quantest.Interrupted) as raised:
        quantest.estimate(range(50), plot=tmp_path / "plot.png")
    assert raised.value.result.n == 50
