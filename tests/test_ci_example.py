"""The CI examples exit with the code that their verdict requires."""

import os
import subprocess
import textwrap

import numpy as np
import pytest

pytestmark = pytest.mark.slow


def run_shell(working_directory, tmp_path, *arguments):
    """Run `sh`, and return its exit code, its standard output and the job summary."""
    summary = tmp_path / "summary.md"
    environment = {**os.environ, "GITHUB_STEP_SUMMARY": str(summary)}
    process = subprocess.run(
        ["sh", *arguments], cwd=working_directory, env=environment, stdout=subprocess.PIPE
    )
    return process.returncode, process.stdout.decode(), summary.read_text()


@pytest.mark.parametrize(
    ("model", "expected_code", "verdict"),
    [("good", 0, "PASS"), ("bad", 1, "FAIL"), ("borderline", 3, "UNDECIDED"), ("absent", 2, "")],
)
def test_the_gate_exits_by_its_verdict(root, tmp_path, model, expected_code, verdict):
    source = f"examples/ci_model.py:{model}"
    code, _, summary = run_shell(root, tmp_path, "examples/ci_gate.sh", source, "--seed", "1")
    assert code == expected_code
    assert f"**{verdict}**: `p99 < 250`" in summary if verdict else not summary.strip()


@pytest.mark.parametrize(
    ("head_scale", "expected_code", "verdict"), [(2, 1, "FAIL"), (1.05, 0, "UNDECIDED")]
)
def test_the_workflow_fails_only_on_a_clear_breach(
    root, tmp_path, head_scale, expected_code, verdict
):
    """The benchmarks print seeded durations, so that no verdict depends on the machine's load."""
    workflow = (root / "examples/github-actions.yml").read_text()
    step = textwrap.dedent(workflow.split("run: |\n")[1].split("      - uses")[0])
    assert "--measure time" in step
    step = step.replace("--measure time", "-n 200 --seed 1")
    for name, seed, scale in (("base", 1, 1), ("head", 2, head_scale)):
        durations = scale * np.random.default_rng(seed).lognormal(sigma=0.1, size=200)
        benchmark = tmp_path / name / "benchmark"
        benchmark.parent.mkdir()
        benchmark.write_text(f"#!/bin/sh\nprintf '%s\\n' {' '.join(map(str, durations))}\n")
        benchmark.chmod(0o755)
    code, output, summary = run_shell(tmp_path, tmp_path, "-ec", step)
    assert code == expected_code
    assert ("::warning::" in output) == (verdict == "UNDECIDED")
    assert f"**{verdict}**" in summary.splitlines()[0]
    assert (tmp_path / "plot.png").exists()
