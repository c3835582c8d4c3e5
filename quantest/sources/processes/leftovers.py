"""Ends the processes that a sampler leaves running when the command line exits."""

import atexit
import os
from contextlib import suppress

import psutil

from quantest.sources.processes.tree import get_session_id, terminate_processes

_RUN_VARIABLE = "QUANTEST_RUN"


def terminate_leftovers_at_exit() -> None:
    """Arrange to end, at exit, the processes that this one starts from now on.

    Call it before the sampler is imported, so that the sampler's own exit handlers run first. A
    process pool would hang in its handler if its workers had been killed.
    """
    run_id = os.environ[_RUN_VARIABLE] = os.urandom(8).hex()
    owner_pid, earlier_pids = os.getpid(), set(psutil.pids())

    def is_leftover(pid: int) -> bool:
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if process.ppid() == owner_pid:
                # Python's resource tracker removes shared memory after this process has exited.
                return "resource_tracker" not in "".join(process.cmdline())
            is_in_session = get_session_id(pid) == get_session_id(0)
            return is_in_session and process.environ().get(_RUN_VARIABLE) == run_id
        return False

    @atexit.register
    def terminate_leftovers() -> None:
        if os.getpid() == owner_pid:
            terminate_processes(set(filter(is_leftover, set(psutil.pids()) - earlier_pids)), ())
