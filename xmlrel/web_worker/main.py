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
from typing import Any, BinaryIO, NoReturn

import xmlrel
from xmlrel.messages import with_flags
from xmlrel.reading.standard_input import take_standard_input
from xmlrel.web.frames import DATA, HEADER
from xmlrel.web_worker import jobs, tables
from xmlrel.web_worker.parameters import Asked
from xmlrel.web_worker.private_cluster import private_cluster

_CHUNK = 1 << 16


def main(path: str, scratch: str) -> None:
    """Temporary files go in `scratch`, which the server removes if it kills this process."""
    tempfile.tempdir = scratch
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not get among the frames.
    threading.Thread(target=_read, args=[take_standard_input(), requests, scratch], daemon=True).start()
    _watch_server(scratch)
    gc.set_threshold(50_000)
    session = _Session(path, out)
    if requests.empty():  # Started ahead of time, so the first query need not wait for the engines to be imported.
        session.reply("plan", Asked([("xpath", "/*/*[1]")]))
    while True:
        job, parameters = json.loads(requests.get())
        status, answer = session.reply(job, Asked(parameters))
        _send(out, status, json.dumps(answer, separators=(",", ":")).encode())


def _read(server: BinaryIO, requests: queue.SimpleQueue[bytes], scratch: str) -> None:
    """The input ends when the server does, however it died, and no query may outlive it."""
    for line in server:
        requests.put(line)
    _leave(scratch)


def _watch_server(scratch: str) -> None:
    """A regular expression keeps `_read` from running, but still gives way to signals."""
    if hasattr(signal, "setitimer"):
        server = os.getppid()
        signal.signal(signal.SIGALRM, lambda *_: None if os.getppid() == server else _leave(scratch))
        signal.setitimer(signal.ITIMER_REAL, 1, 1)


def _leave(scratch: str) -> NoReturn:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _send(out: BinaryIO, kind: int, body: bytes) -> None:
    try:
        out.write(HEADER.pack(kind, len(body)) + body)
        out.flush()
    except BrokenPipeError:
        threading.Event().wait()  # The server has gone, and `_read` is about to end this process.


class _Frames(io.RawIOBase):
    """A file whose bytes go to the server."""

    def __init__(self, out: BinaryIO) -> None:
        self._out, self._written = out, 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._written

    def write(self, data: Any) -> int:
        _send(self._out, DATA, chunk := bytes(memoryview(data)[:_CHUNK]))
        self._written += len(chunk)
        return len(chunk)


class _Session:
    """The store stays open between requests, which keeps its catalog and plans, and holds no lock."""

    def __init__(self, path: str, out: BinaryIO) -> None:
        self._path, self._out = path, out
        self._store: xmlrel.Store | None = None
        self._inode = 0

    def reply(self, job: str, asked: Asked) -> tuple[int, dict[str, Any]]:
        started = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always", category=xmlrel.XmlrelWarning) as caught:
            try:
                status, answer = 200, self._answer(job, asked)
            except Exception as error:
                status, answer = _failure(error)
        said = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, xmlrel.XmlrelWarning))
        return status, _with_flags(answer | {"warnings": list(said), "seconds": time.perf_counter() - started})

    def _answer(self, job: str, asked: Asked) -> dict[str, Any]:
        if job == "download":
            raw = _Frames(self._out)
            file = io.BufferedWriter(raw, _CHUNK)
            try:
                tables.download(self._opened(), asked, file)
                file.flush()
            finally:
                raw.close()  # After a failure, what is still buffered must never be sent.
            return {}
        if job not in jobs.JOBS:
            raise xmlrel.UsageError(f"there is no api/{job}; there are {', '.join(jobs.JOBS)} and download")
        return jobs.JOBS[job](self._opened(), asked)

    def _opened(self) -> xmlrel.Store:
        """A store that was deleted and loaded afresh is another file."""
        inode = os.stat(self._path).st_ino if os.path.exists(self._path) else 0
        if self._store and inode != self._inode:
            self._store.close()
            self._store = None
        if self._store is None:
            scheduler = private_cluster() if os.path.isdir(self._path) else None
            self._store, self._inode = xmlrel.open(self._path, readonly=True, scheduler=scheduler), inode
        return self._store


def _with_flags(answer: dict[str, Any]) -> dict[str, Any]:
    """Return an answer whose messages name options as the commands do."""
    for key in {"hints", "notes", "warnings"} & answer.keys():
        answer[key] = [with_flags(message) for message in answer[key]]
    if "error" in answer:
        answer["error"] = with_flags(answer["error"])
    return answer


def _failure(error: Exception) -> tuple[int, dict[str, Any]]:
    if isinstance(error, xmlrel.XPathError):
        return 400, {"error": error.reason, "position": error.position, "xpath": error.xpath}
    message = "out of memory" if isinstance(error, MemoryError) else str(error)
    if not isinstance(error, xmlrel.Error | MemoryError | OSError):
        traceback.print_exception(error)
        message = f"a fault in xmlrel, which its terminal shows in full: {error!r}"
    return 400 if isinstance(error, xmlrel.UsageError) else 500, {"error": message, "position": None, "xpath": None}
