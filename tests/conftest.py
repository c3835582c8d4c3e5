import gc
import json
import os
import random
import secrets
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# The tests already fill every core, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# For the workers: glibc would hand each large array back to the system, and fault it in again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(1 << 24))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(1 << 26))

# Documented commands say plain `quantest` and `python`.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a child or a clock."""
    return min(8, os.cpu_count() + 1)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What collection imports is never garbage, and searching it would slow every test."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_make_parametrize_id(val, argname):
    """gzip's bytes hold the time, and parallel workers must collect the same names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """A run that is given no seed gets a new one, but the same each time that its test runs."""
    seeds, others = random.Random(0), secrets.randbits
    monkeypatch.setattr(
        secrets, "randbits", lambda bits: seeds.getrandbits(31) if bits == 31 else others(bits)
    )


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def saved(tmp_path):
    """Saves text in the test's own folder, and returns its path."""

    def save(text, name="input"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in the test's own folder. `stdin` is text or bytes."""

    def run(*arguments, stdin=b"", cwd=tmp_path, timeout=120):
        done = subprocess.run(
            [sys.executable, "-m", "quantest", *map(str, arguments)],
            input=stdin.encode() if isinstance(stdin, str) else stdin,
            capture_output=True,
            cwd=cwd,
            timeout=timeout,
        )
        return Finished(done.returncode, done.stdout.decode(), done.stderr.decode())

    return run
