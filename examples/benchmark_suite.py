"""Stands in for a benchmark suite. It saves eight made-up runs of an old and of a new build.

    python examples/benchmark_suite.py
    quantest compare 'old-*.json' 'new-*.json' --assert 'slowdown < 5%'  # exits 1

The files are shaped as pytest-benchmark's. The new build encodes more slowly, and sorts faster.
"""

import json
from pathlib import Path

import numpy as np

RUNS, ROUNDS = 8, 50
OLD_SECONDS = {"decode": 48e-6, "encode": 8.5e-6, "hash": 2e-3, "search": 130e-6, "sort": 0.55e-3}
NEW_SECONDS = OLD_SECONDS | {"encode": 21e-6, "sort": 0.4e-3}


def run_of_the_suite(seconds, rng):
    machine = rng.lognormal(sigma=0.01)  # Its speed differs a little from run to run.
    benchmarks = [
        {
            "name": f"test_{name}",
            "fullname": f"test_suite.py::test_{name}",
            "stats": {"data": (typical * machine * rng.lognormal(0, 0.03, ROUNDS)).tolist()},
        }
        for name, typical in seconds.items()
    ]
    return {"machine_info": {}, "benchmarks": benchmarks}


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for number in range(1, RUNS + 1):
        for build, seconds in (("old", OLD_SECONDS), ("new", NEW_SECONDS)):
            Path(f"{build}-{number}.json").write_text(json.dumps(run_of_the_suite(seconds, rng)))
