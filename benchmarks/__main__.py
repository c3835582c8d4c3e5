"""``python -m benchmarks [SUITE ...]``"""

import argparse
import pkgutil
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks import suites
from benchmarks.harness import rows


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(description="Time quantest beside its peers.")
    parser.add_argument("suite", nargs="*", help=f"any of {', '.join(names)}; default: all")
    chosen = parser.parse_args().suite or names
    for name in chosen:
        if len(chosen) > 1:  # A child inherits the peak memory of whatever ran here before it.
            subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
            continue
        suite = import_module(f"benchmarks.suites.{name}")
        print(f"\n## {name}\n")
        with tempfile.TemporaryDirectory(prefix="quantest-bench-") as scratch:
            if hasattr(suite, "comparisons"):
                print("| Job | Seconds | MB | Peer | Seconds | MB | Time ratio | Goal |")
                print("|---|--:|--:|---|--:|--:|--:|---|")
                for comparison in suite.comparisons(Path(scratch)):
                    print(*rows(comparison), sep="\n", flush=True)
            if hasattr(suite, "notes"):
                print("", *suite.notes(Path(scratch)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
