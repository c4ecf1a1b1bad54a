"""Run tasks on a Dask cluster: the user's, or one made for the purpose on this machine."""

import asyncio
import logging
import os
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from xmlrel.errors import Error, StoreError, UsageError
from xmlrel.reading.standard_input import take_standard_input

_WORTH_PROCESSES = 20_000_000
"""Below this many bytes, starting worker processes takes longer than the work, and threads are used."""
_PATIENCE = 60
"""Seconds without workers. More lets a cluster recover, and delays the report that it has not."""
_TRANSPORT = {"distributed", "dask", "tornado", "asyncio", "concurrent", "socket", "ssl", "importlib"}
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_START = "import sys; sys.path[:] = sys.argv[2:]; from xmlrel.cluster.runner import serve; serve(sys.argv[1])"


class Runner:
    """The connection to Dask, made when first needed. Its failures come out as StoreError."""

    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is an address, a Client, or None."""
        self._scheduler = scheduler
        self._client: Any = None
        self._has_processes = False
        self._stack = ExitStack()
        self._lock = threading.RLock()
        self._process = os.getpid()
        self._is_closed = False

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._disconnect()

    def prepare(self, size: int) -> int:
        """Connect, for work on that many bytes. Return how many tasks can run at once."""
        _require_main_thread()
        try:
            import distributed
        except ImportError:
            raise UsageError("a sharded store needs Dask; install xmlrel with its 'cluster' extra") from None
        wants_processes = self._scheduler is None and size > _WORTH_PROCESSES
        with self._talking(), self._lock:
            self._require_open()
            if self._client is not None and self._client.status != "running":
                self._disconnect()  # The scheduler may be back at its address.
            if self._client is None:
                if isinstance(self._scheduler, distributed.Client):
                    self._client = self._scheduler
                else:
                    self._client = self._connect(self._scheduler or self._local_cluster(threads=not wants_processes))
            if wants_processes and not self._has_processes:
                self._add_processes(self._client)
            return max(sum(self._connected().nthreads().values()), 1)

    def submit(self, task: Callable[..., Any], *arguments: Any, near: str | None = None) -> Any:
        """`near` is the worker to prefer. The arguments travel as one opaque object, which Dask does not search."""
        placing = {"workers": [near], "allow_other_workers": True} if near else {}
        with self._talking():
            return self._connected().submit(_call, _Call(task, arguments), pure=False, **placing)

    def result(self, future: Any) -> tuple[Any, str]:
        """Wait for a task, and return its result and the worker that ran it."""
        deadline, wait = time.monotonic() + _PATIENCE, 1
        with self._talking():
            while True:
                client = self._connected()
                try:
                    outcome, worker = future.result(timeout=wait)
                    break
                except TimeoutError as error:
                    if not _is_from_transport(error):
                        raise
                # A timeout abandons the transfer of a finished result, so one on a slow link needs longer next time.
                wait = wait * 2 if future.done() else 1
                if client.nthreads():
                    deadline = time.monotonic() + _PATIENCE
                elif time.monotonic() > deadline:
                    raise StoreError(f"the cluster has had no workers for {_PATIENCE} seconds")
        if isinstance(outcome, Error):
            raise outcome
        return outcome, worker

    def cancel(self, futures: list[Any]) -> None:
        """As far as can be done: whatever made them needless is the failure to report."""
        with suppress(StoreError), self._talking():
            if futures:
                self._connected().cancel(futures)

    def _require_open(self) -> None:
        if self._is_closed:
            raise StoreError("the store is closed")

    def _connected(self) -> Any:
        self._require_open()
        if (client := self._client) is None or client.status != "running":
            raise StoreError("the connection to the scheduler is lost; check that it is running, and try again")
        return client

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Dask reports a lost scheduler or worker in many classes, down to Exception itself."""
        if os.getpid() != self._process:
            raise StoreError("the store was opened before a fork; open it again in this process")
        try:
            yield
        except (Exception, asyncio.CancelledError) as error:
            if not _is_from_transport(error):
                raise
            self._require_open()
            _require_main_thread()
            cause = str(error) or type(error).__name__
            raise StoreError(f"the cluster could not finish a task; check its scheduler and workers: {cause}") from None

    def _disconnect(self) -> None:
        self._client, self._has_processes = None, False
        # A client that is closed while it tries to reconnect logs that, with a traceback.
        log, silence = logging.getLogger("distributed.client"), logging.Filter("nothing")
        log.addFilter(silence)
        try:
            with suppress(StoreError), self._talking():
                self._stack.close()
        finally:
            log.removeFilter(silence)

    def _connect(self, address: Any) -> Any:
        import distributed

        try:
            client = distributed.Client(address, set_as_default=False, timeout=10)
        except (OSError, ValueError, TypeError) as error:
            if not _is_from_transport(error) and isinstance(error, TimeoutError):
                raise
            raise StoreError(f"cannot reach the scheduler {address}: {error}") from None
        self._stack.callback(client.close)
        return client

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
        children = []
        for _ in range(os.cpu_count() or 1):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
            self._stack.enter_context(child)
            self._stack.callback(child.kill)
            children.append(child)
        self._has_processes = True
        deadline = time.monotonic() + _PATIENCE
        while len(client.nthreads()) < len(before) + len(children):
            ended = [child.returncode for child in children if child.poll() is not None]
            if ended or time.monotonic() > deadline:
                self._disconnect()
                cause = f": one ended with status {ended[0]}" if ended else ""
                raise StoreError(f"the worker processes did not start{cause}")
            time.sleep(0.02)
        if before:
            client.retire_workers(before)


def _require_main_thread() -> None:
    """Dask works through `concurrent.futures`, which Python shuts down when the main thread ends."""
    if not threading.main_thread().is_alive():
        raise StoreError(
            "a sharded store cannot be used once the program's main thread has ended, since Dask stops then; "
            "have the main thread join() the one that uses the store"
        )


def _is_from_transport(error: BaseException) -> bool:
    """Whether Dask raised it. The user's signal handler may raise the same classes, in the middle of Dask's code."""
    *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").partition(".")[0] in _TRANSPORT


def _renew_dasks_thread() -> None:
    """Dask has one thread for unpacking tasks. A forked process inherits its queue, and would wait on that for ever."""
    if (module := sys.modules.get("distributed.utils")) and "_offload_executor" in vars(module):
        from concurrent.futures import ThreadPoolExecutor

        vars(module)["_offload_executor"] = ThreadPoolExecutor(1, thread_name_prefix="Dask-Offload")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_dasks_thread)


class _Call:
    """A task and its arguments, in a form that Dask does not look into."""

    def __init__(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.task, self.arguments = task, arguments


def _call(call: _Call) -> tuple[Any, str]:
    """An expected failure comes back as a value, so that Dask does not log it as a crash."""
    import distributed

    try:
        outcome = call.task(*call.arguments)
    except Error as error:
        outcome = error
    except (OSError, ImportError) as error:
        outcome = StoreError(f"the cluster could not finish a task: {error}")
    return outcome, distributed.get_worker().address


def serve(address: str) -> None:
    """The main function of a worker process on this machine. It ends when its parent does."""
    parent = take_standard_input()
    import distributed

    async def work() -> None:
        async with distributed.Worker(address, nthreads=1, memory_limit=0, dashboard=False, **_LOOPBACK):
            await asyncio.to_thread(parent.read, 1)
            os._exit(0)

    logging.disable(logging.CRITICAL)
    with suppress(OSError):
        asyncio.run(work())
