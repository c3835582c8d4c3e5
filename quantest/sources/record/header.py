"""The header of a record, which identifies the run that may resume it."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from quantest.sources.producer import Producer
from quantest.sources.record.storage import create_refusal

# The keys of a header that a resumed run must share, and the flags that set them
_FLAGS_BY_KEY = {
    "sampler": "sampler",
    "command": "--cmd",
    "result_file": "--result-file",
    "args": "--arg",
    "seed": "--seed",
    "batch_size": "--batch-size",
    "measure": "--measure",
    "columns": "--column",
    "extras": "--control, --weights or --counts",
    "where": "--where",
    "failed_when": "--failed-when",
    "by": "--by",
    "reading": "way of reading the output",
}


def create_header(producer: Producer) -> Any:
    """Return the header for ``producer``, as it would be after being written and read."""
    selection, drawing = producer.selection, producer.drawing
    header = {
        **producer.get_identity(),
        "seed": drawing.seed,
        "batch_size": drawing.batch_size,
        "measure": drawing.measure,
        **asdict(selection),
        "where": [each[:2] if each.operator == "=" else each for each in selection.where],
        "by": selection.by[0] if len(selection.by) == 1 else selection.by,
        "code": producer.compute_code_fingerprint(),
    }
    return json.loads(json.dumps({k: value for k, value in header.items() if value or k == "seed"}))


def check_header(path: Path, recorded: Mapping[str, Any], current: Mapping[str, Any]) -> None:
    """Reject the record ``path`` if it has another sampler, seed or choice of values."""
    if ("sampler" in recorded) != ("sampler" in current):
        raise create_refusal(
            path, f"is a record of {recorded.get('sampler') or recorded.get('command')}"
        )
    for key, flag in _FLAGS_BY_KEY.items():
        old, new = _get_value(recorded, key), _get_value(current, key)
        if old != new:
            raise create_refusal(
                path, f"was made with another {flag} ({json.dumps(old)}, not {json.dumps(new)})"
            )


def _get_value(header: Mapping[str, Any], key: str) -> Any:
    """Return the value of ``key`` without --failed, which may change when a run is resumed."""
    if key == "reading":
        return {name: value for name, value in header.get(key, {}).items() if name != "failed"}
    return header.get(key)
