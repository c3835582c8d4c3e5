"""Turns a sampler's attempt to end the process into exit status 4.

Fortran's STOP, C's ``exit(0)`` and ``os._exit(0)`` raise no exception. Unguarded, the process would
end with status 0, which a CI job reads as a pass.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

_EXIT_STATUS = 4
_ExitHandler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_exit_process = os._exit


@contextmanager
def guard_process_exit(label: str) -> Iterator[None]:
    """Report an exit of the process inside the block as a failure of the sampler ``label``."""
    if threading.current_thread() is not threading.main_thread():
        yield  # The host may exit normally while this thread is in the block.
        return
    guarded_pids = {os.getpid()}  # A fork of this process may exit.

    def report_exit(exit_function: Any, *_: object) -> None:
        if os.getpid() in guarded_pids:
            message = (
                f"Error: {label} ended the process, as Fortran's STOP does, so there is no "
                "result. Have it raise an exception, or run it as a program with --cmd.\n"
            )
            os.write(2, message.encode(errors="replace"))
            exit_function(_EXIT_STATUS)

    def exit_checked(status: int) -> Any:
        report_exit(_exit_process)
        _exit_process(status)

    with ExitStack() as stack:
        stack.callback(setattr, os, "_exit", _exit_process)
        os._exit = exit_checked
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        # Only glibc can remove an exit handler, which must not outlive the interpreter.
        if libc and hasattr(libc, "gnu_get_libc_version"):
            handler = _ExitHandler(partial(report_exit, libc.exit))
            libc["__cxa_atexit"](handler, None, handler)
            stack.callback(libc["__cxa_finalize"], handler)
        stack.callback(guarded_pids.clear)
        yield
