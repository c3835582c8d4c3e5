"""One invocation of a command: its seed, its directory, its --prepare step and its result file."""

import os
import shlex
import shutil
import tempfile
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from quantest.core.source_options import DrawOptions
from quantest.errors import SourceError
from quantest.sources.command.process import CommandProcess
from quantest.sources.command.result_file import ResultFile
from quantest.sources.command.template import fill_placeholders, find_program
from quantest.sources.processes.tracker import ProcessTracker, spawn_lock
from quantest.sources.runtime.loader import Target
from quantest.sources.seeding import derive_command_seed

MAX_OUTPUT_BYTES = 1 << 27  # Of an invocation whose output is held whole
_MAX_UNREAD_BYTES = 1 << 22  # Beyond this a fast command waits, so that memory stays bounded.


@dataclass
class Invocation:
    """Invocation ``index``, counted from 0, whose {n} is ``size``. Running it sets the rest."""

    index: int
    size: int
    output: bytearray = field(default_factory=bytearray)  # What has not been taken yet
    seconds: float = 0.0
    left_running: bool = False
    failure: str | None = None
    directory: Path | None = None  # The copy of --workdir, if the failure may end the run

    def take_output(self) -> bytes:
        """Remove and return the output so far. Another thread may be appending to it."""
        chunk = bytes(self.output)
        del self.output[: len(chunk)]
        return chunk

    def keep_directory(self) -> None:
        """Move ``directory`` to where it outlasts the run, and name it in ``failure``."""
        if self.directory is not None:
            kept = shutil.move(self.directory, tempfile.mkdtemp(prefix="quantest-failed-"))
            self.failure, self.directory = f"{self.failure} Its directory is kept: {kept}", None


@dataclass
class CommandJob:
    """Runs the invocations of the command ``words``, each after any ``prepare_words``.

    Without a ``tracker``, it runs in a worker, which returns each invocation's output whole.
    """

    label: str
    words: list[str]
    prepare_words: list[str] | None
    drawing: DrawOptions
    tolerates_failures: bool
    tracker: ProcessTracker | None = None
    target: Target | None = None

    @cached_property
    def has_output_placeholder(self) -> bool:
        return "{output}" in self.label and "output" not in self.drawing.placeholders

    @cached_property
    def _environment(self) -> dict[str, str]:
        return dict(os.environ)

    def run_task(self, task: Invocation, is_cancelled: Callable[[], bool]) -> Invocation:
        with nullcontext(self.tracker) if self.tracker else ProcessTracker() as tracker:
            if not (self.drawing.workdir or self.has_output_placeholder):
                self._invoke(task, tracker, is_cancelled, None)
                return task
            scratch = tempfile.TemporaryDirectory(
                dir=tracker.directory.name, ignore_cleanup_errors=True, delete=False
            )
            self._invoke(task, tracker, is_cancelled, Path(scratch.name))
            if task.failure is None or self.tolerates_failures or is_cancelled():
                task.directory = None
                scratch.cleanup()
            elif self.tracker is None:
                task.keep_directory()
        return task

    def _invoke(
        self,
        task: Invocation,
        tracker: ProcessTracker,
        is_cancelled: Callable[[], bool],
        scratch: Path | None,
    ) -> None:
        """Run the command for ``task``. ``scratch`` is an empty directory, if it needs one."""
        drawing, seed = self.drawing, str(derive_command_seed(self.drawing.seed, task.index))
        values = {"seed": seed, "n": str(task.size), **drawing.placeholders}
        paths = {"output": str(scratch / "output")} if scratch else {}
        if scratch and drawing.workdir:
            task.directory = _copy_directory(drawing.workdir, scratch / "workdir", tracker)
        result_file = None
        if drawing.result_file:
            name = fill_placeholders(str(drawing.result_file), values)
            result_file = ResultFile(Path(task.directory or "", name), name)
        elif self.has_output_placeholder and not drawing.measure:
            result_file = ResultFile(Path(paths["output"]), "{output}")

        def describe_failure(words: list[str], cause: str) -> str:
            command = shlex.join(fill_placeholders(word, values) for word in words)
            return f"{command} (run {task.index + 1:,}, seed {seed}) {cause}."

        def run_process(process: CommandProcess, template: list[str]) -> str | None:
            words = [fill_placeholders(word, paths | values) for word in template]
            if task.directory or os.name == "nt":
                words[0] = find_program(words[0], task.directory, drawing.workdir) or words[0]
            try:
                environment = self._environment | {"QUANTEST_SEED": seed}
                return process.run(words, cwd=task.directory, env=environment)
            except (OSError, ValueError) as error:
                raise SourceError(describe_failure(template, f"cannot start: {error}")) from None

        def should_stop() -> bool:
            return len(task.output) > MAX_OUTPUT_BYTES or is_cancelled()

        create_process = partial(
            CommandProcess, tracker, drawing.timeout, None if self.tracker else should_stop
        )
        if self.prepare_words and (cause := run_process(create_process(), self.prepare_words)):
            raise SourceError(f"--prepare failed: {describe_failure(self.prepare_words, cause)}")
        process = create_process(
            None if result_file or drawing.measure else task.output,
            _MAX_UNREAD_BYTES if self.tracker else 2 * MAX_OUTPUT_BYTES,
            measures_cpu=drawing.measure == "cpu",
        )
        if result_file:
            result_file.mark_stale(is_disposable=task.directory is not None)
        cause = run_process(process, self.words)
        if not self.tracker and len(task.output) > MAX_OUTPUT_BYTES:
            raise SourceError(
                f"One run of {self.label} printed more than {MAX_OUTPUT_BYTES >> 20} MB. A "
                "continuing process cannot be split: have it print {n} values and exit."
            )
        if result_file and (content := result_file.read()) is not None:
            task.output = bytearray(content)
        elif result_file:
            cause = cause or f"exited with status 0, but did not write {result_file.name}"
        task.seconds, task.left_running = process.seconds, process.left_running
        task.failure = cause and describe_failure(self.words, cause)


def _copy_directory(source: Path, destination: Path, tracker: ProcessTracker) -> Path:
    def copy_file(source_path: str, destination_path: str) -> None:
        with spawn_lock:
            if tracker.is_closed:
                raise CancelledError
            shutil.copyfile(source_path, destination_path)  # Wine lacks the call behind copy2.
        shutil.copystat(source_path, destination_path)

    try:
        shutil.copytree(source, destination, copy_function=copy_file, ignore_dangling_symlinks=True)
    except OSError as error:
        raise SourceError(f"Cannot copy --workdir {source}: {error}") from None
    return destination
