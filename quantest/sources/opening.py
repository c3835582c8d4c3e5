"""Creates the source that each spec stands for. Its modules are imported only when needed."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

from quantest.core.halting import interruptible
from quantest.core.source_options import DrawOptions, ReadOptions, Selection
from quantest.diagnostics import DiagnosticLog
from quantest.errors import UsageError
from quantest.sources.base import Source
from quantest.sources.memory import MemorySource, is_data
from quantest.sources.runtime.exit_guard import guard_process_exit
from quantest.sources.runtime.global_state import get_caller_scope
from quantest.sources.runtime.loader import Target, create_recipe, format_label, import_target
from quantest.sources.specs import FilePattern, Kind, Scenario, get_source_kind, list_file_names
from quantest.sources.suitability import LIVE_KINDS, check_options

_CHAIN_SEED_SHIFT = 129  # Bits 129 to 136 of a seed number the chains.


def open_sources(
    specs: Sequence[object],
    selection: Selection,
    reading: ReadOptions,
    drawing: DrawOptions,
    row_limit: int | None,
    *,
    paired: bool = False,
) -> list[Source]:
    """Create a source for each spec, with a seed of its own unless the sources are ``paired``.

    ``row_limit`` is the value of -n: no more rows will be taken from each source.
    """
    resolved = [_resolve_spec(spec.spec if isinstance(spec, Scenario) else spec) for spec in specs]
    kinds = [kind for kind, _ in resolved]
    check_options(kinds, selection, reading, drawing)
    _check_placeholders(resolved, drawing)
    are_all_live = len(kinds) > 1 and LIVE_KINDS.issuperset(kinds)
    paired |= are_all_live and drawing.measure is not None
    prepare_commands, sources = cycle([(text,) for text in drawing.prepare] or [()]), []
    for index, (spec, (kind, target)) in enumerate(zip(specs, resolved, strict=True)):
        side_drawing = replace(
            spec.drawing if isinstance(spec, Scenario) else drawing,
            seed=drawing.seed + (0 if paired else (index % 2 << 128) + (index // 2 << 137)),
            prepare=next(prepare_commands) if kind is Kind.COMMAND else (),
            paired=paired and are_all_live,
            is_compared=len(specs) > 1,
        )
        if kind is Kind.FILE:
            source = _open_files(target, selection, reading)
        elif kind is Kind.DATA:
            source = MemorySource(target.value, target.label, selection, reading)
        elif drawing.chains is None:
            source = _open_live(
                target, selection, reading, side_drawing, row_limit, DiagnosticLog()
            )
        else:
            source = _open_chains(target, selection, reading, side_drawing)
        if isinstance(spec, Scenario):
            source.label = spec.label
        sources.append(source)
    return sources


def _check_placeholders(resolved: Sequence[tuple[Kind, Any]], drawing: DrawOptions) -> None:
    """Reject an --arg that no sampler takes and no command has a placeholder for."""
    if all(kind is not Kind.SAMPLER for kind, _ in resolved):
        commands = [target for kind, target in resolved if kind is Kind.COMMAND]
        text = " ".join([*commands, *drawing.prepare, str(drawing.result_file)])
        for key in (key for key in drawing.placeholders if f"{{{key}}}" not in text):
            raise UsageError(f"--arg {key} has nothing to fill. Write {{{key}}} in the command.")


def _resolve_spec(spec: Any) -> tuple[Kind, Any]:
    """Return the kind of ``spec`` with the spec of its files, its command or its ``Target``."""
    kind = get_source_kind(spec)
    if kind is Kind.FILE:
        return kind, spec
    if kind is Kind.COMMAND:
        return kind, spec.text
    if not isinstance(spec, str | os.PathLike):
        return kind, Target(spec, format_label(spec), get_caller_scope())
    with guard_process_exit(f"Importing {spec}"), interruptible():
        target = import_target(create_recipe(os.fspath(spec)))
    return Kind.DATA if is_data(target.value) else kind, target


def _open_files(spec: object, selection: Selection, reading: ReadOptions) -> Source:
    from quantest.sources.files import SeveralFiles
    from quantest.sources.record.file_source import RecordAwareFileSource

    paths = [None if name == "-" else Path(name) for name in list_file_names(spec)]
    if len(paths) == 1:
        return RecordAwareFileSource(paths[0], selection, reading)
    source = SeveralFiles(paths, selection, reading, RecordAwareFileSource)
    if isinstance(spec, FilePattern):
        source.label = f"{spec.text} ({len(paths):,} files)"
    return source


def _open_live(
    target: Target | str,
    selection: Selection,
    reading: ReadOptions,
    drawing: DrawOptions,
    row_limit: int | None,
    diagnostics: DiagnosticLog,
) -> Source:
    from quantest.sources.live import LiveSource

    options = selection, reading, drawing, diagnostics
    if isinstance(target, str):
        from quantest.sources.command.producer import CommandProducer

        return LiveSource(CommandProducer(target, *options), row_limit)
    if drawing.steering is None:
        from quantest.sources.python.producer import PythonProducer

        return LiveSource(PythonProducer(target, *options), row_limit)
    from quantest.sources.steering.producer import SteeredProducer

    return LiveSource(SteeredProducer(target, *options), row_limit)


def _open_chains(
    target: Target | str, selection: Selection, reading: ReadOptions, drawing: DrawOptions
) -> Source:
    from quantest.sources.chains import ChainJob, ChainSource

    open_chain = partial(_open_chain, target, selection, reading, drawing)
    if isinstance(target, str):  # Each chain is a process already.
        return ChainSource(ChainJob(target, None, open_chain), drawing.chains or 1, 1)
    job = ChainJob(target.label, target, open_chain)
    return ChainSource(job, drawing.chains or 1, drawing.jobs or 1)


def _open_chain(
    target: Target | str,
    selection: Selection,
    reading: ReadOptions,
    drawing: DrawOptions,
    index: int,
    diagnostics: DiagnosticLog,
) -> Source:
    """Create one chain, which is the first call or invocation alone under a seed of its own."""
    seed = drawing.seed + (index << _CHAIN_SEED_SHIFT)
    drawing = replace(drawing, seed=seed, jobs=None, is_chain=True, replications=1)
    return _open_live(target, selection, reading, drawing, None, diagnostics)
