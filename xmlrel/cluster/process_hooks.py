"""What a sharded store must do when its process forks or exits. No other module of `cluster` registers a handler.

Python has no way to remove a handler for a fork, so they are installed once, and only by a process that opens a
sharded store or runs a task for one. Each does nothing if there is nothing to put right.
"""

import atexit
import os
import sys
from functools import cache

from xmlrel.cluster.paused_results import close_paused


@cache
def install_process_hooks() -> None:
    """Register the handlers, the first time that this is called."""
    # A paused result holds a snapshot, which must end while the modules that it needs are still whole.
    atexit.register(close_paused)
    if hasattr(os, "register_at_fork"):
        # No SQLite connection may cross a fork, and a result that is closed can be started again.
        os.register_at_fork(before=close_paused, after_in_child=_replace_dask_offload_thread)


def _replace_dask_offload_thread() -> None:
    """Give Dask a new thread for unpacking tasks, if it has been imported.

    Dask has one such thread for the whole process. A forked process inherits its queue but not the thread, and so
    would wait on that queue for ever. Dask has no public way to renew it.
    """
    dask_utils = sys.modules.get("distributed.utils")
    if dask_utils and "_offload_executor" in vars(dask_utils):
        from concurrent.futures import ThreadPoolExecutor

        vars(dask_utils)["_offload_executor"] = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")
