"""``python -m calibration [SUITE ...] [--runs N] [--seconds S]`` writes results/*.csv."""

import argparse
import csv
import pkgutil
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

import quantest
from calibration import harness, suites


def write(path: Path, rows: Iterable[harness.Row]) -> None:
    """Print each row as it is measured. The file is replaced only once all of them are."""
    print(f"\n{path.name}", flush=True)
    measured = []
    for row in rows:
        measured.append({**row, "version": quantest.__version__})
        print("  ".join(f"{name}={value}" for name, value in row.items()), flush=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(measured[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(measured)


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(description="Measure coverage against known truths.")
    parser.add_argument("suite", nargs="*", help=f"any of {', '.join(names)}; default: all")
    parser.add_argument("--runs", type=int, default=1000, help="runs a cell")
    parser.add_argument("--seconds", type=float, help="cut a costly cell short after so long")
    parser.add_argument("--to", type=Path, default=Path(__file__).with_name("results"))
    arguments = parser.parse_args()
    harness.seconds_a_cell = arguments.seconds
    arguments.to.mkdir(exist_ok=True)
    for name in arguments.suite or names:
        suite = import_module(f"calibration.suites.{name}")
        for stem, rows in suite.tables(arguments.runs).items():
            write(arguments.to / f"{stem}.csv", rows)


if __name__ == "__main__":
    main()
