import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from quantest.cli import flags
from quantest.methods import registry
from quantest.request.keywords import Options

SAMPLER = "numpy.random:standard_exponential"


def lines(values):
    return "".join(f"{value}\n" for value in values)


def test_help_loads_nothing_heavy_and_fits_a_screen():
    command = [sys.executable, "-X", "importtime", "-m", "quantest", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "pyarrow", "rich"}
    assert len(done.stdout.splitlines()) <= 30 and "--help-all" in done.stdout


def test_the_full_help_has_every_flag(cli):
    text = cli("compare", "--help-all").out
    assert "What to estimate:" in text
    assert all(name in text for flag in flags.COMPARE for name in flag.opts)


def test_every_flag_is_a_keyword_of_the_library():
    names = {flag.name for flag in flags.COMPARE} - {"format", "output", "quiet"}
    assert names == Options.__optional_keys__ - {"executor", "progress"}


@pytest.mark.slow
def test_no_subcommand_means_run(cli):
    done = cli("--p", "p99.9", "--format", "json", stdin=lines(range(1, 1001)))
    assert (done.code, done.json["quantiles"][0]["estimate"]) == (0, 999)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "stdin", "code"),
    [
        ([SAMPLER, "--assert", "p50 < 0.1"], "", 1),
        ([SAMPLER, "--p", "99"], "", 2),
        ([SAMPLER, "--width", "1e-9", "--max-samples", "100"], "", 3),
        (["-n", "10"], "1\n2\n", 3),
        ([], lines(np.random.default_rng(1).normal(size=5000).cumsum()), 3),
        (["--assert", "p50 < 1"], "", 4),
    ],
    ids=["failed", "usage", "unmet", "short", "drifting", "empty"],
)
def test_exit_codes(cli, arguments, stdin, code):
    done = cli("run", *arguments, stdin=stdin)
    assert done.code == code
    assert "Traceback" not in done.err


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_prints_the_result_so_far(tmp_path, number):
    (tmp_path / "slow.py").write_text(
        "import time\ndef values():\n    yield from (1, 2, 3)\n"
        "    print('drawn', flush=True)\n    time.sleep(600)\n"
    )
    command = [sys.executable, "-m", "quantest", "run", "slow:values", "--format", "json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        assert process.stderr.readline() == "drawn\n"
        process.send_signal(number)
        document = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, document["stop"], document["n"]) == (128 + number, "interrupted", 3)


@pytest.mark.slow
def test_what_a_samplers_children_print_stays_out_of_the_result(cli, tmp_path):
    (tmp_path / "loud.py").write_text("import os\ndef value():\n    return os.system('echo hi')\n")
    done = cli("run", "loud.py:value", "-n", 2, "--format", "json")
    assert (done.json["n"], done.err) == (2, "hi\nhi\n")


@pytest.mark.slow
def test_a_sampler_cannot_move_or_add_to_the_result(cli, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "messy.py").write_text(
        "import atexit, os\natexit.register(print, 'bye')\n"
        "def values():\n    os.chdir('elsewhere')\n    yield 1\n"
    )
    done = cli("run", "messy.py:values", "-n", 1, "--format", "json", "-o", "out.json")
    assert (done.out, done.err) == ("", "bye\n")
    assert json.loads((tmp_path / "out.json").read_text())["n"] == 1


@pytest.mark.slow
def test_a_sorted_pipe_past_the_window_is_exact(cli):
    values = np.concatenate([np.random.default_rng(1).random(2_000_000), np.arange(3e6)])
    done = cli("--binary", "f8", "--method", "binomial", "--format", "json", stdin=values.tobytes())
    found = [(row["estimate"], row["exact"]) for row in done.json["quantiles"]]
    assert found == [(499_999, True), (2_499_999, True), (2_949_999, True)]


@pytest.mark.slow
def test_plan(cli):
    (plan,) = cli("plan", "--p", "0.95", "--side", "upper", "--format", "json").json["plans"]
    assert (plan["p"], plan["min_samples"]) == (0.95, 59)


@pytest.mark.slow
def test_methods_lists_each_and_explains_its_settings(cli):
    overview = cli("methods").out
    assert all(f"{name}: " in overview for name in registry.NAMES)
    assert "ranks=equal" in cli("methods", "binomial").out
