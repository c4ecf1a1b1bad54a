"""A worker's loop: read a request, answer it, and wait for the next."""

import gc
import io
import json
import os
import queue
import shutil
import signal
import tempfile
import threading
import time
import traceback
import warnings
from http import HTTPStatus
from typing import Any, BinaryIO, NoReturn

import xmlrel
from xmlrel.messages import with_flags
from xmlrel.reading.standard_input import take_standard_input
from xmlrel.web.frames import DATA, HEADER
from xmlrel.web_worker import jobs, tables
from xmlrel.web_worker.parameters import JsonObject, RequestParameters
from xmlrel.web_worker.private_cluster import private_cluster_client

_MAX_FRAME_BYTES = 1 << 16
_ALLOCATIONS_PER_COLLECTION = 50_000
_SERVER_CHECK_SECONDS = 1
_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2


def main(store_path: str, temporary_folder: str) -> None:
    """Answer the server's requests until it ends.

    Temporary files go in `temporary_folder`, which the server removes if it kills this process.
    """
    tempfile.tempdir = temporary_folder
    to_server = os.fdopen(os.dup(_STDOUT_DESCRIPTOR), "wb")
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)  # Whatever a library prints must not get among the frames.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    from_server = take_standard_input()
    threading.Thread(target=_read_requests, args=[from_server, requests, temporary_folder], daemon=True).start()
    _exit_when_orphaned(temporary_folder)
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)

    handler = _RequestHandler(store_path, to_server)
    if requests.empty():  # Started ahead of time, so the first query need not wait for the engines to be imported.
        handler.handle("plan", RequestParameters([("xpath", "/*/*[1]")]))
    while True:
        job, pairs = json.loads(requests.get())
        status, answer = handler.handle(job, RequestParameters(pairs))
        _send_frame(to_server, status, json.dumps(answer, separators=(",", ":")).encode())


def _read_requests(from_server: BinaryIO, requests: queue.SimpleQueue[bytes], temporary_folder: str) -> None:
    """Queue each request. The input ends when the server does, however it died, and then this process exits."""
    for line in from_server:
        requests.put(line)
    _exit_now(temporary_folder)


def _exit_when_orphaned(temporary_folder: str) -> None:
    """Check on a timer that the server is alive, and exit if it is not.

    A long regular expression keeps `_read_requests` from running, but still gives way to signals.
    """
    if not hasattr(signal, "setitimer"):
        return
    server_pid = os.getppid()

    def check_server(*_: object) -> None:
        if os.getppid() != server_pid:
            _exit_now(temporary_folder)

    signal.signal(signal.SIGALRM, check_server)
    signal.setitimer(signal.ITIMER_REAL, _SERVER_CHECK_SECONDS, _SERVER_CHECK_SECONDS)


def _exit_now(temporary_folder: str) -> NoReturn:
    shutil.rmtree(temporary_folder, ignore_errors=True)
    os._exit(0)


def _send_frame(to_server: BinaryIO, kind: int, body: bytes) -> None:
    try:
        to_server.write(HEADER.pack(kind, len(body)) + body)
        to_server.flush()
    except BrokenPipeError:
        threading.Event().wait()  # The server has gone, and `_read_requests` is about to end this process.


class _DownloadFile(io.RawIOBase):
    """A file whose bytes go to the server, in frames of `DATA`."""

    def __init__(self, to_server: BinaryIO) -> None:
        self._to_server = to_server
        self._bytes_written = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._bytes_written

    def write(self, data: Any) -> int:
        body = bytes(memoryview(data)[:_MAX_FRAME_BYTES])
        _send_frame(self._to_server, DATA, body)
        self._bytes_written += len(body)
        return len(body)


class _RequestHandler:
    """Runs jobs on one store. It stays open between requests, which keeps its catalog and plans, and holds no lock."""

    def __init__(self, store_path: str, to_server: BinaryIO) -> None:
        self._store_path = store_path
        self._to_server = to_server
        self._store: xmlrel.Store | None = None
        self._inode = 0

    def handle(self, job: str, parameters: RequestParameters) -> tuple[HTTPStatus, JsonObject]:
        """Run a job, and return the status and the answer. A failure is an answer too."""
        started = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always", category=xmlrel.XmlrelWarning) as caught:
            try:
                answer = self._run(job, parameters)
                status = HTTPStatus.OK
            except Exception as error:
                status, answer = _failure(error)
        messages = [str(warning.message) for warning in caught if issubclass(warning.category, xmlrel.XmlrelWarning)]
        answer["warnings"] = list(dict.fromkeys(messages))
        answer["seconds"] = time.perf_counter() - started
        _spell_options_as_flags(answer)
        return status, answer

    def _run(self, job: str, parameters: RequestParameters) -> JsonObject:
        if job == "download":
            self._send_download(parameters)
            return {}
        if job not in jobs.JOBS:
            raise xmlrel.UsageError(f"there is no api/{job}; there are {', '.join(jobs.JOBS)} and download")
        return jobs.JOBS[job](self._open_store(), parameters)

    def _send_download(self, parameters: RequestParameters) -> None:
        raw_file = _DownloadFile(self._to_server)
        file = io.BufferedWriter(raw_file, _MAX_FRAME_BYTES)
        try:
            tables.download(self._open_store(), parameters, file)
            file.flush()
        finally:
            raw_file.close()  # After a failure, what is still buffered must never be sent.

    def _open_store(self) -> xmlrel.Store:
        """Return the open store. One that was deleted and loaded afresh is another file, and is opened again."""
        inode = os.stat(self._store_path).st_ino if os.path.exists(self._store_path) else 0
        if self._store and inode != self._inode:
            self._store.close()
            self._store = None
        if self._store is None:
            is_sharded = os.path.isdir(self._store_path)
            scheduler = private_cluster_client() if is_sharded else None
            self._store = xmlrel.open(self._store_path, readonly=True, scheduler=scheduler)
            self._inode = inode
        return self._store


def _spell_options_as_flags(answer: JsonObject) -> None:
    """Make the messages in an answer name options as the commands do."""
    for key in {"hints", "notes", "warnings"} & answer.keys():
        answer[key] = [with_flags(message) for message in answer[key]]
    if "error" in answer:
        answer["error"] = with_flags(answer["error"])


def _failure(error: Exception) -> tuple[HTTPStatus, JsonObject]:
    """Return the status and the answer that report an exception. An unexpected one is also printed in full."""
    if isinstance(error, xmlrel.XPathError):
        return HTTPStatus.BAD_REQUEST, {"error": error.reason, "position": error.position, "xpath": error.xpath}
    if isinstance(error, MemoryError):
        message = "out of memory"
    elif isinstance(error, xmlrel.Error | OSError):
        message = str(error)
    else:
        traceback.print_exception(error)
        message = f"a fault in xmlrel, which its terminal shows in full: {error!r}"
    status = HTTPStatus.BAD_REQUEST if isinstance(error, xmlrel.UsageError) else HTTPStatus.INTERNAL_SERVER_ERROR
    return status, {"error": message, "position": None, "xpath": None}
