"""Draws from a command. Each invocation is one batch."""

import os
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from quantest.core.condensing import Condensing
from quantest.core.source_options import parallel_flag
from quantest.errors import UsageError
from quantest.sources.command.invocation import CommandJob
from quantest.sources.command.reader import InvocationReader
from quantest.sources.command.template import check_program, fill_placeholders, split_command
from quantest.sources.duplicates.invocations import check_concurrent_invocations
from quantest.sources.parallel.pool import Pool
from quantest.sources.processes.tracker import ProcessTracker
from quantest.sources.producer import Parts, Producer


@dataclass
class CommandProducer(Producer):
    """Invokes the command ``label`` again and again, and reads its output or takes its duration."""

    is_command = True

    def __post_init__(self) -> None:
        drawing = self.drawing
        self._words = split_command(self.label, "--cmd")
        self._prepare_words = (
            split_command(drawing.prepare[0], "--prepare") if drawing.prepare else None
        )
        is_sized = "{n}" in self.label and "n" not in drawing.placeholders
        self.profile.iterator = not drawing.measure
        self.profile.vectorised = is_sized and not drawing.measure
        self.takes_seed = "{seed}" in self.label + "".join(drawing.prepare)
        if drawing.measure and is_sized and drawing.batch_size is None:
            raise UsageError(
                "--measure needs identical runs, but {n} grows. "
                "Write a number in its place, or fix it with --batch-size."
            )
        if drawing.measure == "cpu" and sys.platform == "win32":
            raise UsageError("On Windows a command takes only --measure time.")
        if drawing.result_file:
            self._check_result_file(drawing.result_file)
        if drawing.cluster in (None, "local") and drawing.executor is None:
            if drawing.workdir and not drawing.workdir.is_dir():
                raise UsageError(f"--workdir {drawing.workdir} is not a directory.")
            for words in filter(None, (self._words, self._prepare_words)):
                check_program(fill_placeholders(words[0], drawing.placeholders), drawing.workdir)

    def _check_result_file(self, path: Path) -> None:
        drawing = self.drawing
        if drawing.measure or "{output}" in self.label:
            raise UsageError("--result-file has no use with --measure or {output}. Drop it.")
        is_private = drawing.workdir and not path.anchor and os.pardir not in path.parts
        flag = "--chains" if drawing.is_chain else parallel_flag(drawing)
        if flag and not is_private:
            raise UsageError(
                f"With {flag}, the runs would overwrite each other's {path}. Give each its own "
                "directory with --workdir, and name a file inside that directory."
            )

    def get_identity(self) -> dict[str, Any]:
        result_file = self.drawing.result_file
        return {
            "command": shlex.join(self._list_fixed_words()),
            "result_file": result_file and result_file.as_posix(),
            "reading": self.reading.given(),
        }

    def compute_code_fingerprint(self) -> str:
        from quantest.sources.record.fingerprints import compute_program_fingerprint

        drawing = self.drawing
        return compute_program_fingerprint(
            self._list_fixed_words(), drawing.workdir, drawing.record
        )

    def _list_fixed_words(self) -> list[str]:
        return [fill_placeholders(word, self.drawing.placeholders) for word in self._words]

    def iter_parts(
        self, first_index: int, row_limit: float, reduction: Condensing | None = None
    ) -> Parts:
        drawing = self.drawing
        job = CommandJob(
            self.label,
            self._words,
            self._prepare_words,
            replace(drawing, executor=None),
            bool(self.reading.failed),
        )
        with ExitStack() as stack:
            if drawing.cluster or drawing.executor:
                from quantest.sources.parallel import open_pool

                pool = stack.enter_context(open_pool(job, drawing))
            else:
                tracker = job.tracker = stack.enter_context(ProcessTracker())
                threads = ThreadPoolExecutor(drawing.jobs or 1)
                stack.callback(threads.shutdown, cancel_futures=True)
                stack.callback(tracker.terminate_all)
                run_task = partial(job.run_task, is_cancelled=lambda: tracker.is_closed)
                pool = Pool(partial(threads.submit, run_task), lambda: drawing.jobs or 1)
            parts = InvocationReader(self, pool, first_index, row_limit).iter_parts()
            if parallel_flag(drawing) and not drawing.measure:
                parts = check_concurrent_invocations(parts, self, pool.count_workers)
            yield from parts
