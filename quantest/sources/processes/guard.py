"""A script that cleans up after a quantest process that was killed.

Its arguments are a temporary directory and the entries of ``sys.path``. Each line of its standard
input lists the session leaders that are running. That input ends when quantest does.
"""

import os
import signal
import sys

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # It may be terminated along with a worker.
    print("ready", flush=True)
    leaders: list[int] = []
    for line in sys.stdin:
        leaders = list(map(int, line.split()))

    # These imports wait until now, so that the start of a run does not.
    import runpy
    import shutil

    sys.path += sys.argv[2:]
    tree = runpy.run_path(os.path.join(os.path.dirname(__file__), "tree.py"))
    tree["terminate_processes"](leaders, leaders)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
