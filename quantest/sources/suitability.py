"""Rejects an option that suits none of the sources, or that conflicts with another."""

from collections.abc import Sequence

from quantest.core.source_options import (
    DrawOptions,
    ReadOptions,
    Selection,
    parallel_flag,
)
from quantest.errors import UsageError
from quantest.sources.specs import Kind

LIVE_KINDS = {Kind.SAMPLER, Kind.COMMAND}
_COMMANDS = {Kind.COMMAND}
_PARALLEL = LIVE_KINDS, "shares out the runs of a sampler or --cmd, and one stream cannot be split"
# The kinds of source that each flag suits, and its purpose
_FLAG_USES = {
    "--arg": (LIVE_KINDS, "sets a parameter of a Python sampler or a --cmd"),
    "--timeout": (_COMMANDS, "limits one run of a --cmd (--max-time limits them all)"),
    "--measure": (LIVE_KINDS, "times a function or a --cmd"),
    "--prepare": (_COMMANDS, "runs before each run of a --cmd"),
    "--workdir": (_COMMANDS, "gives each run of a --cmd its own directory"),
    "--result-file": (_COMMANDS, "names the file that a --cmd writes"),
    "--record": (LIVE_KINDS, "keeps what a sampler or --cmd draws, to resume it"),
    "--chains": (LIVE_KINDS, "runs copies of a generator or --cmd (see --replicate-by)"),
    "--replications": (LIVE_KINDS, "counts the calls of a sampler or the runs of a --cmd"),
    "--chain-axis": ({Kind.FILE, Kind.DATA}, "says how to read an array of chains"),
    **dict.fromkeys(["--jobs", "--cluster", "executor="], _PARALLEL),
}
_READING_USE = {Kind.FILE, Kind.COMMAND}, "says how to read a file or a command's output"
_FLAGS_BY_FIELD = {"tool": "--from", "args": "--arg"}
_DRAWING_FIELDS = "args timeout measure prepare workdir result_file record chains replications"
_FIELDS_FOR_ANY_SOURCE = ("unit", "failed")


def check_options(
    kinds: Sequence[Kind], selection: Selection, reading: ReadOptions, drawing: DrawOptions
) -> None:
    """Raise ``UsageError`` for the first option that cannot be used with these sources."""
    parallel = parallel_flag(drawing)
    reading_flags = [_format_flag(n) for n in reading.given() if n not in _FIELDS_FOR_ANY_SOURCE]
    drawing_flags = [_format_flag(n) for n in _DRAWING_FIELDS.split() if getattr(drawing, n)]
    for flag in filter(None, [*reading_flags, *drawing_flags, parallel]):
        suited_kinds, purpose = _FLAG_USES.get(flag, _READING_USE)
        if suited_kinds.isdisjoint(kinds):
            names = " and ".join(dict.fromkeys(kind.value for kind in kinds))
            raise UsageError(f"{flag} {purpose}, so it has no use with {names}. Drop it.")
    if drawing.steering and (others := [kind.value for kind in kinds if kind is not Kind.SAMPLER]):
        raise UsageError(
            f"This method chooses a Python sampler's random inputs, so it has no use with "
            f"{others[0]}. Use --method auto."
        )
    if drawing.steering and reading.failed:
        raise UsageError(
            "This method needs a value for every input, so it takes no --failed. Have the sampler "
            "return inf for a run that fails."
        )
    if drawing.record and len(kinds) > 1:
        raise UsageError(
            "A record holds one source. Record each side with quantest run, then compare the "
            "records."
        )
    if drawing.prepare and len(drawing.prepare) not in (1, kinds.count(Kind.COMMAND)):
        raise UsageError("Give --prepare once for all commands, or once for each --cmd.")
    if parallel and drawing.prepare and not drawing.workdir:
        raise UsageError(
            f"With {parallel}, --prepare would disturb the runs under way. Drop {parallel}, or "
            "give each run its own directory with --workdir."
        )
    if parallel and drawing.measure and len(kinds) > 1:
        raise UsageError(f"With {parallel} one side would run while the other is timed. Drop it.")
    if drawing.measure and LIVE_KINDS.issuperset(kinds):
        selecting_flags = ["--where"] * len(selection.where) + ["--by"] * len(selection.by)
        for flag in reading_flags + selecting_flags:
            raise UsageError(f"--measure ignores all output, so {flag} has no use.")
    _check_workers(drawing)
    _check_replications(selection, drawing)


def _format_flag(field_name: str) -> str:
    return _FLAGS_BY_FIELD.get(field_name, "--" + field_name.replace("_", "-"))


def _check_workers(drawing: DrawOptions) -> None:
    """Reject options that disagree about where the batches are drawn."""
    cluster, executor = drawing.cluster, drawing.executor
    if executor is not None and not hasattr(executor, "submit"):
        raise UsageError(f"executor= takes a concurrent.futures executor, not {executor!r}.")
    if cluster is not None and not cluster.strip():
        raise UsageError("--cluster is empty. Give a scheduler's address, or local.")
    if executor and cluster:
        raise UsageError("executor= and cluster= both say where to draw. Give only one.")
    if drawing.jobs and cluster not in (None, "local"):
        raise UsageError("A cluster's own workers do the drawing, however many. Drop --jobs.")
    if drawing.chains and (cluster or executor):
        raise UsageError("A chain must stay in one process of this machine. Use --jobs.")


def _check_replications(selection: Selection, drawing: DrawOptions) -> None:
    """Reject options that disagree about what a replication is."""
    values = {
        "--chains": drawing.chains,
        "--replicate-by": selection.replicate_by,
        "--replications": drawing.replications,
    }
    flags = [flag for flag, value in values.items() if value is not None]
    if len(flags) > 1:
        raise UsageError(f"{flags[0]} and {flags[1]} both say what a replication is. Drop one.")
    if flags and drawing.record and not drawing.replications:
        raise UsageError(
            f"A record does not keep the replications of {flags[0]}. Drop --record, and save the "
            "values to files if you need them."
        )
