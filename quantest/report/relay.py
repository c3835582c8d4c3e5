"""A pipe whose text is passed on by a thread, so that it can be kept apart from other output."""

import codecs
import locale
import os
import select
import threading
from collections.abc import Callable
from contextlib import suppress

_PIPE_BYTES = 1 << 16  # What Linux's pipe holds, so one read empties it
_POLL_SECONDS = 0.05  # The longest that closing waits


class Relay:
    """Hands to ``write`` whatever is written to its descriptor. It starts on the first use."""

    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._thread: threading.Thread | None = None
        self._writing_end = -1
        self._closing = threading.Event()

    def descriptor(self) -> int:
        """Return the end of the pipe to write to."""
        if self._thread is None:
            reading_end, self._writing_end = os.pipe()
            self._thread = threading.Thread(target=self._pass_on, args=[reading_end], daemon=True)
            self._thread.start()
        return self._writing_end

    def close(self) -> None:
        """Pass on what has been written. A stray process that holds the pipe is not waited for."""
        if self._thread is not None:
            self._closing.set()
            os.close(self._writing_end)
            self._thread.join()

    def _pass_on(self, pipe: int) -> None:
        """Read the pipe, and once more after closing has begun. This is the thread."""
        decoder = codecs.getincrementaldecoder(locale.getpreferredencoding())("replace")
        waiting = select.poll()
        waiting.register(pipe, select.POLLIN)
        is_last = False
        while not is_last:
            is_last = self._closing.is_set()
            if waiting.poll(1000 * _POLL_SECONDS):
                with suppress(OSError):  # A closed terminal must not block the command.
                    self._write(decoder.decode(os.read(pipe, _PIPE_BYTES)))
        os.close(pipe)
