"""The file that an invocation writes in place of standard output."""

import os
from dataclasses import dataclass
from pathlib import Path

from quantest.errors import SourceError

# A modification time that no write produces, and that every file system can store: 2000-01-01
_STALE_TIME = 946_684_800


@dataclass
class ResultFile:
    """The file at ``path``, which the user calls ``name``."""

    path: Path
    name: str
    _previous: tuple[bytes, float] | None = None  # The content and time that it had before

    def mark_stale(self, *, is_disposable: bool) -> None:
        """Ensure that an existing file is not taken for the result of the next invocation.

        The user's own file is never deleted. Its time is set back, since two writes in quick
        succession may get the same time.
        """
        if is_disposable:
            self.path.unlink(missing_ok=True)
        elif self.path.is_file():
            self._previous = self.path.read_bytes(), self.path.stat().st_mtime
            os.utime(self.path, (_STALE_TIME, _STALE_TIME))

    def read(self) -> bytes | None:
        """Return the content, or None if the invocation did not write the file."""
        if not self.path.is_file():
            return None
        content = self.path.read_bytes()
        if self._previous is not None:
            previous_content, previous_time = self._previous
            if self.path.stat().st_mtime == _STALE_TIME:
                os.utime(self.path, (previous_time, previous_time))
                return None
            is_appended = content.startswith(previous_content) and content != previous_content
            if is_appended and previous_content.count(b"\n") > 1:
                raise SourceError(
                    f"The command appends to {self.name}, so earlier rows would count again. Give "
                    "each run its own directory with --workdir."
                )
        return content
