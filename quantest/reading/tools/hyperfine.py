"""hyperfine's --export-json: a record for each command, with the measurements of each run."""

from collections.abc import Iterator
from typing import Any

from quantest.reading.formats.json_paths import flatten_arrays, format_key, get_value
from quantest.reading.tools.adapter import ToolAdapter
from quantest.reading.tools.runs import Run, build_json_reader, build_roles, list_records


def _iter_runs(document: Any) -> Iterator[Run]:
    """Yield each measure of each command. A command that came before is told apart by its place."""
    commands: set[str] = set()
    for number, result in enumerate(list_records(document, "results"), 1):
        command = format_key(result.get("name") or result.get("command"))
        scope = f"#{number}" if command in commands else ""
        commands.add(command)
        exit_codes, measures = _get_measures(result)
        for measure, (values, unit) in measures.items():
            # A run that a signal killed has the exit code null.
            failed = [code != 0 for code in exit_codes] if len(exit_codes) == len(values) else None
            yield Run(result, command, measure, values, scope, unit, failed=failed)


def _get_measures(result: dict[str, Any]) -> tuple[list[Any], dict[str, tuple[list[Any], str]]]:
    """Return the exit code of each run, and the values and the unit of each measure."""
    if not (runs := list_records(result, "measurements")):  # The layout of hyperfine 1
        times, exit_codes = (
            flatten_arrays([result.get(key) or []]) for key in ("times", "exit_codes")
        )
        return exit_codes, {"times": (times, "s")}
    measures = {
        name: ([get_value(run, f"{name}.value") for run in runs], format_key(first.get("unit")))
        for name, first in runs[0].items()
        if type(first) is dict
    }
    return [run.get("exit_code") for run in runs], measures


ADAPTERS = (
    ToolAdapter(
        "hyperfine",
        "hyperfine",
        "the times of each command",
        (r'"results"\s*:\s*\[', r'"command"\s*:', r'"(times|measurements|stddev)"\s*:'),
        build_json_reader(
            _iter_runs, build_roles("times|time_wall_clock", has_arbitrary_names=True)
        ),
        is_json=True,
    ),
)
