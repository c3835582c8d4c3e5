"""No output replaces an input, and no closed stream loses a result or an exit code."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

pytestmark = pytest.mark.slow

MODEL = "from scale import SCALE\ndef draw(rng, path=None):\n    return SCALE * rng.random()\n"
FAILING_RUN = "run values.csv --assert 'p50 < 5'"


@pytest.fixture
def shell(tmp_path):
    """Run a shell command in a directory that holds a data file, a sampler and a script."""
    np.savetxt(tmp_path / "values.csv", np.random.default_rng(1).permutation(61), "%d")
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "scale.py").write_text("SCALE = 2\n")
    (tmp_path / "simulate.sh").write_text("echo 1\n")

    def run_shell(command):
        return subprocess.run(
            ["sh", "-c", command],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    return run_shell


@pytest.mark.parametrize(
    ("setup", "arguments", "protected_name"),
    [
        ("", "values.csv -o values.csv", "values.csv"),
        ("", "-o values.csv < values.csv", "values.csv"),
        ("", "values.csv -o first.json -o values.csv", "values.csv"),
        ("ln -s values.csv link.png", "--plot link.png < values.csv", "values.csv"),
        ("", "model.py:draw -o model.py", "model.py"),
        ("", "model:draw -o scale.py", "scale.py"),
        ("", "model:draw --arg path=values.csv -o values.csv", "values.csv"),
        ("", "--cmd 'sh simulate.sh' -n 3 -o simulate.sh", "simulate.sh"),
        ("quantest run model:draw -n 9 --record old.csv", "values.csv -o old.csv", "old.csv"),
    ],
)
def test_an_input_is_not_overwritten(shell, tmp_path, setup, arguments, protected_name):
    shell(setup).check_returncode()
    original = (tmp_path / protected_name).read_bytes()
    process = shell(f"quantest run {arguments}")
    assert (process.returncode, "Choose another output path" in process.stderr) == (2, True)
    assert (tmp_path / protected_name).read_bytes() == original


@pytest.mark.parametrize("other_flag", ["--record", "--plot"])
def test_two_outputs_cannot_share_a_new_path(shell, tmp_path, other_flag):
    assert shell(f"quantest run model:draw -n 9 {other_flag} new.svg -o new.svg").returncode == 2
    assert not (tmp_path / "new.svg").exists()


def test_a_record_created_by_the_run_is_not_overwritten(shell, tmp_path):
    process = shell("quantest run model:draw -n 9 --sweep path=1,2 --record r.csv -o r.path=1.csv")
    assert (process.returncode, "estimate" in process.stdout) == (4, True)
    assert (tmp_path / "r.path=1.csv").read_text().startswith("# quantest record")


def test_each_output_is_written_in_its_own_format(shell, tmp_path):
    (tmp_path / "result.json").write_text("an earlier result")
    process = shell(f"quantest {FAILING_RUN} -o result.md -o result.json -o -")
    assert process.returncode == 1
    assert process.stdout.startswith("FAIL")
    assert "**FAIL**" in (tmp_path / "result.md").read_text()
    assert json.loads((tmp_path / "result.json").read_text())["n"] == 61


def test_a_failed_output_does_not_prevent_the_others(shell, tmp_path):
    process = shell(f"quantest {FAILING_RUN} -o /dev/full -o result.json")
    assert (process.returncode, process.stdout[:4]) == (4, "FAIL")
    assert json.loads((tmp_path / "result.json").read_text())["n"] == 61


@pytest.mark.parametrize(("flag", "expected_stderr"), [("", "FAIL: p50 < 5\n"), ("--quiet", "")])
def test_the_verdict_reaches_stderr_unless_quiet(shell, flag, expected_stderr):
    process = shell(f"quantest {FAILING_RUN} -o result.json {flag}")
    assert (process.returncode, process.stdout, process.stderr) == (1, "", expected_stderr)


@pytest.mark.parametrize("redirection", [">&-", "2>&-", "2>/dev/full", "<&- >&- 2>&-"])
def test_an_unusable_stream_does_not_affect_a_file_output(shell, tmp_path, redirection):
    arguments = "--cmd 'sh simulate.sh' -n 30 --assert 'p50 < 0' -o result.json"
    assert shell(f"quantest run {arguments} {redirection}").returncode == 1
    assert json.loads((tmp_path / "result.json").read_text())["n"] == 30


@pytest.mark.parametrize(
    ("arguments", "expected_code"),
    [
        (f"{FAILING_RUN} >&-", 4),
        (f"{FAILING_RUN} >/dev/full", 4),
        ("--help >&-", 4),
        ("plan >/dev/full", 4),
        ("run --no-such-flag 2>/dev/full", 2),
        ("run absent.csv 2>&-", 2),
    ],
)
def test_exit_code_with_an_unusable_stream(shell, arguments, expected_code):
    process = shell(f"quantest {arguments}")
    assert (process.returncode, process.stdout) == (expected_code, "")


@pytest.mark.parametrize(
    ("arguments", "expected_code"),
    [(["--help"], 4), (["plan"], 4), (["run", "random:random", "--assert", "p50 < 0"], 1)],
)
def test_exit_code_with_a_broken_pipe(arguments, expected_code):
    read_descriptor, write_descriptor = os.pipe()
    os.close(read_descriptor)
    with open(write_descriptor, "wb") as pipe:
        command = [sys.executable, "-m", "quantest", *arguments]
        process = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (process.returncode, process.stderr) == (expected_code, b"")
