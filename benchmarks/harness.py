"""Times whole processes in turn. It imports nothing heavy, since a child inherits its peak."""

import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Command:
    """``piped`` is a file that reaches standard input through a real pipe."""

    name: str
    words: tuple[str, ...]
    piped: Path | None = None
    redirected: Path | None = None  # A file that is standard input itself
    one_core: bool = False


@dataclass(frozen=True)
class Comparison:
    """quantest against each peer. ``goal`` is shown beside the figures."""

    title: str
    ours: Command
    peers: tuple[Command, ...]
    goal: str = ""
    repeats: int = 3


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def quantest(arguments: str, piped: Path | None = None, name: str = "quantest") -> Command:
    return Command(name, (sys.executable, "-m", "quantest", *shlex.split(arguments)), piped)


def python(name: str, code: str, piped: Path | None = None) -> Command:
    return Command(name, (sys.executable, "-c", code), piped)


def _pin() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def cost(command: Command) -> Cost:
    with ExitStack() as stack:
        began = time.perf_counter()
        source = command.redirected and stack.enter_context(command.redirected.open("rb"))
        if command.piped is not None:
            cat = subprocess.Popen(["cat", command.piped], stdout=subprocess.PIPE)
            source = stack.enter_context(cat).stdout
        process = subprocess.Popen(
            command.words,
            stdin=source or subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            cwd=ROOT,
            preexec_fn=_pin if command.one_core else None,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command.words)
    return Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def rows(comparison: Comparison) -> list[str]:
    """The best time and the worst peak of each command, the commands taking turns."""
    if not comparison.peers:
        return []
    commands = (comparison.ours, *comparison.peers)
    rounds = [[cost(command) for command in commands] for _ in range(comparison.repeats)]
    ours, *peers = (
        Cost(min(c.seconds for c in costs), max(c.megabytes for c in costs))
        for costs in zip(*rounds, strict=True)
    )
    return [
        f"| {comparison.title} | {ours.seconds:.2f} | {ours.megabytes:.0f} | {command.name} "
        f"| {peer.seconds:.2f} | {peer.megabytes:.0f} | {ours.seconds / peer.seconds:.2f} "
        f"| {comparison.goal if command is comparison.peers[0] else ''} |"
        for command, peer in zip(comparison.peers, peers, strict=True)
    ]
