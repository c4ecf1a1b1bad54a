"""Run tasks on a Dask cluster: the user's, or one made for the purpose on this machine."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from xmlrel.errors import Error, StoreError, UsageError

_WORTH_PROCESSES = 20_000_000
"""Below this many bytes, starting worker processes takes longer than the work, and threads are used."""
_PATIENCE = 60
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_START = "import sys; sys.path[:] = sys.argv[2:]; from xmlrel.cluster.runner import serve; serve(sys.argv[1])"


class Runner:
    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is an address, a Client, or None."""
        self._scheduler = scheduler
        self._client: Any = None
        self._has_processes = False
        self._stack = ExitStack()

    def close(self) -> None:
        self._client = None
        self._stack.close()

    def prepare(self, size: int) -> int:
        """Connect, for work on that many bytes. Return how many tasks can run at once."""
        try:
            import distributed
        except ImportError:
            raise UsageError("a sharded store needs Dask; install xmlrel with its 'cluster' extra") from None
        wants_processes = self._scheduler is None and size > _WORTH_PROCESSES
        if self._client is None:
            if isinstance(self._scheduler, distributed.Client):
                self._client = self._scheduler
            else:
                self._client = self._connect(self._scheduler or self._local_cluster(threads=not wants_processes))
        if wants_processes and not self._has_processes:
            self._add_processes(self._client)
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, task: Callable[..., Any], *arguments: Any, near: str | None = None) -> Any:
        """`near` is the worker to prefer. The arguments travel as one opaque object, which Dask does not search."""
        placing = {"workers": [near], "allow_other_workers": True} if near else {}
        return self._client.submit(_call, _Call(task, arguments), pure=False, **placing)

    def result(self, future: Any) -> tuple[Any, str]:
        """Wait for a task, and return its result and the worker that ran it."""
        import distributed

        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                outcome, worker = future.result(timeout=1)
                break
            except TimeoutError:
                if self._client.nthreads():
                    deadline = time.monotonic() + _PATIENCE
                elif time.monotonic() > deadline:
                    raise StoreError(f"the cluster has had no workers for {_PATIENCE} seconds") from None
            except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError) as error:
                raise StoreError(f"the cluster could not finish a task: {error}") from None
        if isinstance(outcome, Error):
            raise outcome
        return outcome, worker

    def _connect(self, address: Any) -> Any:
        import distributed

        try:
            return self._stack.enter_context(distributed.Client(address, set_as_default=False, timeout=10))
        except (OSError, ValueError, TypeError) as error:
            raise StoreError(f"cannot reach the scheduler {address}: {error}") from None

    def _local_cluster(self, threads: bool) -> Any:
        import distributed

        cluster = distributed.LocalCluster(
            n_workers=int(threads),
            threads_per_worker=os.cpu_count(),
            processes=False,
            protocol="tcp://",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            **_LOOPBACK,
        )
        return self._stack.enter_context(cluster)

    def _add_processes(self, client: Any) -> None:
        """Dask's own worker processes would run the user's script again, unless it guards its main code."""
        before = list(client.nthreads())
        command = [sys.executable, "-P", "-c", _START, client.scheduler.address, *map(str, sys.path)]
        for _ in range(count := os.cpu_count() or 1):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
            self._stack.enter_context(child)
            self._stack.callback(child.kill)
        self._has_processes = True
        try:
            client.wait_for_workers(len(before) + count, timeout=_PATIENCE)
        except TimeoutError:
            raise StoreError("the worker processes did not start") from None
        if before:
            client.retire_workers(before)


class _Call:
    def __init__(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.task, self.arguments = task, arguments


def _call(call: _Call) -> tuple[Any, str]:
    """An expected failure comes back as a value, so that Dask does not log it as a crash."""
    import distributed

    try:
        outcome = call.task(*call.arguments)
    except Error as error:
        outcome = error
    return outcome, distributed.get_worker().address


def serve(address: str) -> None:
    """The main function of a worker process on this machine. It ends when its parent does."""
    import asyncio

    import distributed

    async def work() -> None:
        async with distributed.Worker(address, nthreads=1, memory_limit=0, dashboard=False, **_LOOPBACK):
            await asyncio.to_thread(os.read, 0, 1)
            os._exit(0)

    logging.disable(logging.CRITICAL)
    with suppress(OSError):
        asyncio.run(work())
