"""Run tasks on a Dask cluster: the user's, or one that is made for the purpose on this machine."""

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
from typing import Any, NamedTuple

from xmlrel.cluster.process_hooks import install_process_hooks
from xmlrel.errors import Error, StoreError, UsageError
from xmlrel.reading.standard_input import take_standard_input

_BYTES_WORTH_PROCESSES = 20_000_000
"""Below this many bytes, starting worker processes takes longer than the work, and threads are used."""
_SECONDS_WITHOUT_WORKERS = 60
"""How long to wait for a cluster that has no workers. More lets it recover, and delays the report that it has not."""
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_CHECKS = 1
"""While a task runs, how often to look whether the cluster still has workers."""
_SECONDS_BETWEEN_POLLS = 0.02
"""While worker processes start, how often to look whether they have."""
_TRANSPORT_PACKAGES = {"distributed", "dask", "tornado", "asyncio", "concurrent", "socket", "ssl", "importlib"}
"""An exception that is raised in one of these is a failure of the cluster."""
_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_WORKER_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from xmlrel.cluster.runner import serve; serve(sys.argv[1])"
"""The program of a worker process. Its arguments are the scheduler's address, and then the parent's `sys.path`."""

Future = Any
"""A `distributed.Future`. Dask is optional, so its types cannot be named."""


class TaskOutcome(NamedTuple):
    """What a task returned, and the address of the worker that ran it."""

    value: Any
    worker: str


class Runner:
    """The connection to Dask, which is made when it is first needed. Its failures are raised as StoreError."""

    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is an address, a `distributed.Client`, or None for a cluster on this machine."""
        install_process_hooks()
        self._scheduler = scheduler
        self._client: Any = None
        self._has_processes = False
        self._cleanup = ExitStack()
        self._lock = threading.RLock()
        self._process_id = os.getpid()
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
        wants_processes = self._scheduler is None and size > _BYTES_WORTH_PROCESSES
        with self._translating_errors(), self._lock:
            self._require_open()
            if self._client is not None and self._client.status != "running":
                self._disconnect()  # The scheduler may be back at its address.
            if self._client is None:
                if isinstance(self._scheduler, distributed.Client):
                    self._client = self._scheduler
                else:
                    scheduler = self._scheduler or self._start_local_cluster(with_threads=not wants_processes)
                    self._client = self._connect(scheduler)
            if wants_processes and not self._has_processes:
                self._start_worker_processes(self._client)
            threads_by_worker = self._running_client().nthreads()
            return max(sum(threads_by_worker.values()), 1)

    def submit(self, task: Callable[..., Any], *arguments: Any, prefer_worker: str | None = None) -> Future:
        """Have a worker call `task(*arguments)`."""
        placement = {"workers": [prefer_worker], "allow_other_workers": True} if prefer_worker else {}
        with self._translating_errors():
            return self._running_client().submit(_run_on_worker, _Call(task, arguments), pure=False, **placement)

    def result(self, future: Future) -> Any:
        """Wait for a task, and return what it returned or raise what it raised."""
        return self.outcome(future).value

    def outcome(self, future: Future) -> TaskOutcome:
        """Do as `result` does, and also tell which worker ran the task."""
        with self._translating_errors():
            outcome = self._wait(future)
        if isinstance(outcome.value, Error):
            raise outcome.value
        return outcome

    def cancel(self, futures: list[Future]) -> None:
        """Cancel tasks, as far as can be done. A failure is ignored, since what made them needless matters more."""
        with suppress(StoreError), self._translating_errors():
            if futures:
                self._running_client().cancel(futures)

    def _wait(self, future: Future) -> TaskOutcome:
        """Wait for as long as the cluster has workers. Dask itself would wait for ever for new ones."""
        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        timeout = _SECONDS_BETWEEN_CHECKS
        while True:
            client = self._running_client()
            try:
                return TaskOutcome(*future.result(timeout=timeout))
            except TimeoutError as error:
                if not _is_from_transport(error):
                    raise
            # A timeout abandons the transfer of a finished result, so one on a slow link needs longer next time.
            timeout = timeout * 2 if future.done() else _SECONDS_BETWEEN_CHECKS
            if client.nthreads():
                deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
            elif time.monotonic() > deadline:
                raise StoreError(f"the cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} seconds")

    def _require_open(self) -> None:
        if self._is_closed:
            raise StoreError("the store is closed")

    def _running_client(self) -> Any:
        self._require_open()
        client = self._client
        if client is None or client.status != "running":
            raise StoreError("the connection to the scheduler is lost; check that it is running, and try again")
        return client

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        """Raise Dask's failures as StoreError. They come in many classes, down to Exception itself."""
        if os.getpid() != self._process_id:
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
        """Close the client, the cluster and the processes that this runner made. A client of the user's stays open."""
        self._client = None
        self._has_processes = False
        # A client that is closed while it tries to reconnect logs that, with a traceback.
        client_log = logging.getLogger("distributed.client")
        reject_all = logging.Filter("no logger has this name")
        client_log.addFilter(reject_all)
        try:
            with suppress(StoreError), self._translating_errors():
                self._cleanup.close()
        finally:
            client_log.removeFilter(reject_all)

    def _connect(self, scheduler: Any) -> Any:
        """Return a new client of a scheduler, which is an address or a local cluster."""
        import distributed

        try:
            client = distributed.Client(scheduler, set_as_default=False, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError, TypeError) as error:
            if isinstance(error, TimeoutError) and not _is_from_transport(error):
                raise
            raise StoreError(f"cannot reach the scheduler {scheduler}: {error}") from None
        self._cleanup.callback(client.close)
        return client

    def _start_local_cluster(self, *, with_threads: bool) -> Any:
        """Start a scheduler in this process and, `with_threads`, a worker that has a thread for each core."""
        import distributed

        cluster = distributed.LocalCluster(
            n_workers=1 if with_threads else 0,
            threads_per_worker=os.cpu_count(),
            processes=False,
            protocol="tcp://",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            **_LOOPBACK,
        )
        return self._cleanup.enter_context(cluster)

    def _start_worker_processes(self, client: Any) -> None:
        """Start a worker process for each core, in place of any worker that runs in this process.

        Dask's own worker processes are not used, since they run the user's script again unless it guards its main code.
        """
        earlier_workers = list(client.nthreads())
        command = [sys.executable, "-P", "-c", _WORKER_PROGRAM, client.scheduler.address, *map(str, sys.path)]
        children = []
        for _ in range(os.cpu_count() or 1):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
            self._cleanup.enter_context(child)
            self._cleanup.callback(child.kill)
            children.append(child)
        self._has_processes = True

        deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
        while len(client.nthreads()) < len(earlier_workers) + len(children):
            exit_statuses = [child.returncode for child in children if child.poll() is not None]
            if exit_statuses or time.monotonic() > deadline:
                self._disconnect()
                cause = f": one ended with status {exit_statuses[0]}" if exit_statuses else ""
                raise StoreError(f"the worker processes did not start{cause}")
            time.sleep(_SECONDS_BETWEEN_POLLS)
        if earlier_workers:
            client.retire_workers(earlier_workers)


def _require_main_thread() -> None:
    """Refuse to go on once the main thread has ended. Python then shuts down `concurrent.futures`, which Dask needs."""
    if not threading.main_thread().is_alive():
        raise StoreError(
            "a sharded store cannot be used once the program's main thread has ended, since Dask stops then; "
            "have the main thread join() the one that uses the store"
        )


def _is_from_transport(error: BaseException) -> bool:
    """Whether Dask raised an error. The user's signal handler may raise the same classes, in the middle of Dask."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    raising_module: str = frames[-1].f_globals.get("__name__", "")
    package, _, _ = raising_module.partition(".")
    return package in _TRANSPORT_PACKAGES


class _Call:
    """A task and its arguments. Dask would search a tuple or a dataclass for futures, but does not look into this."""

    def __init__(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.task = task
        self.arguments = arguments


def _run_on_worker(call: _Call) -> tuple[Any, str]:
    """Run a task, and return the fields of its `TaskOutcome`.

    An expected failure is returned as the value, so that Dask does not log it as a crash.
    """
    import distributed

    install_process_hooks()
    try:
        value = call.task(*call.arguments)
    except Error as error:
        value = error
    except (OSError, ImportError) as error:
        value = StoreError(f"the cluster could not finish a task: {error}")
    return value, distributed.get_worker().address


def serve(address: str) -> None:
    """Be a worker of the scheduler at an address, until the parent process closes the pipe on standard input."""
    parent_pipe = take_standard_input()
    import distributed

    async def work() -> None:
        async with distributed.Worker(address, nthreads=1, memory_limit=0, dashboard=False, **_LOOPBACK):
            await asyncio.to_thread(parent_pipe.read, 1)
            os._exit(0)

    logging.disable(logging.CRITICAL)
    with suppress(OSError):
        asyncio.run(work())
