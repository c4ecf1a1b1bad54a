"""The Dask cluster on which a worker queries a sharded store."""

import functools
import logging
import os
from typing import Any


@functools.cache
def private_cluster_client() -> Any:
    """Return a client of a cluster of this process's own threads, which die with it.

    The usual local cluster will not do for a server: it takes tasks on a port, from any user of the machine. Without
    Dask this returns None, and the store then says what to install.
    """
    try:
        import dask
        import distributed
        from distributed.comm import inproc
    except ImportError:
        return None
    inproc.global_manager._ip = "127.0.0.1"  # Or Dask looks for a route to the internet, only to name its addresses.
    # Dask's HTTP servers cannot be turned off, so they stay on loopback, with nothing to serve.
    dask.config.set({f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")})
    options = {"protocol": "inproc://", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker_options = options | {"nthreads": os.cpu_count(), "memory_limit": 0}
    cluster = distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": options},
        workers={0: {"cls": distributed.Worker, "options": worker_options}},
        silence_logs=logging.CRITICAL,
    )
    return distributed.Client(cluster, set_as_default=False)
