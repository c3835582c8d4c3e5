"""Ends the process even if a sampler has left a thread or a child process running."""

import atexit
import os
import sys
import threading
from typing import NoReturn

from quantest.cli.streams import flush_streams

_JOIN_TIMEOUT_SECONDS = 2.0


def exit_with_join_timeout(exit_code: int) -> NoReturn:
    """Exit as usual, but limit how long Python waits for threads and multiprocessing's children."""
    timer = threading.Timer(_JOIN_TIMEOUT_SECONDS, _end_joins, [exit_code])
    timer.daemon = True
    # These hooks run when the interpreter starts to shut down, before it joins anything.
    threading._register_atexit(timer.start)  # type: ignore[attr-defined]
    sys.exit(exit_code)


def _end_joins(exit_code: int) -> None:
    if multiprocessing := sys.modules.get("multiprocessing"):
        for child in multiprocessing.active_children():
            child.terminate()
    main_thread = threading.main_thread()
    if any(not thread.daemon and thread is not main_thread for thread in threading.enumerate()):
        atexit._run_exitfuncs()  # Python would run them only after the last thread.
        flush_streams()
        os._exit(exit_code)
