"""The processes that answer requests. One that is stopped half-way is killed, which ends its work wherever it is."""

import asyncio
import json
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncGenerator
from contextlib import suppress
from http import HTTPStatus

from xmlrel.output.workspaces import Workspace
from xmlrel.web.frames import DATA, HEADER, Frame

_WORKER_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; from xmlrel.web_worker.main import main; main(*sys.argv[1:3])"
)
"""What a worker runs. Its arguments are the store, its temporary folder, and then the server's own `sys.path`."""
_WORKERS_STARTED_AHEAD = 2
_MAX_IDLE_WORKERS = 4
"""More spare a burst of requests the start of a process, and hold more memory."""
_MAX_BUSY_WORKERS = 16
"""Further requests are refused at once, so that none waits behind a slow one."""


class WorkerPool:
    """The worker processes of one store. All of the methods must be called on one event loop."""

    def __init__(self, store: str) -> None:
        self._store = store
        self._idle: list[Process] = []
        self._workspaces: dict[Process, Workspace] = {}
        """The temporary folder of every worker, idle or busy."""
        self._busy_count = 0

    async def start_ahead(self) -> None:
        """Start some workers before the page's first requests."""
        self._idle += [await self._start() for _ in range(_WORKERS_STARTED_AHEAD)]

    async def run(self, job: str, parameters: list[tuple[str, str]]) -> AsyncGenerator[Frame, None]:
        """Have a worker run a job, and yield the frames of its reply.

        Closing or cancelling this before the last frame kills the worker.
        """
        if self._busy_count >= _MAX_BUSY_WORKERS:
            message = f"{_MAX_BUSY_WORKERS} queries are running already; stop one, or try again"
            yield error_frame(HTTPStatus.SERVICE_UNAVAILABLE, message)
            return
        worker = None
        final_frame = None
        self._busy_count += 1
        try:
            worker = await self._take()
            assert worker.stdin
            worker.stdin.write(json.dumps([job, parameters]).encode() + b"\n")
            frame = await _read_frame(worker)
            while frame.kind == DATA:
                yield frame
                frame = await _read_frame(worker)
            final_frame = frame
        except (asyncio.IncompleteReadError, OSError):
            pass  # The worker has died, which is reported below.
        finally:
            self._busy_count -= 1
            if worker and final_frame and len(self._idle) < _MAX_IDLE_WORKERS:
                self._idle.append(worker)
            elif worker:
                await self._kill(worker)
        if final_frame is None:
            message = "the process that ran this ended without an answer; it may have run out of memory"
            final_frame = error_frame(HTTPStatus.INTERNAL_SERVER_ERROR, message)
        yield final_frame

    async def close(self) -> None:
        """Kill every worker."""
        await asyncio.gather(*map(self._kill, list(self._workspaces)))

    async def _take(self) -> Process:
        """Return an idle worker that is still alive, or else a new one."""
        while self._idle:
            worker = self._idle.pop()
            if worker.returncode is None:
                return worker
            await self._kill(worker)
        return await self._start()

    async def _start(self) -> Process:
        """Start a worker, in a session of its own, so that Ctrl-C reaches only the server."""
        workspace = Workspace()
        command = [sys.executable, "-P", "-c", _WORKER_PROGRAM, self._store, str(workspace.path), *map(str, sys.path)]
        worker = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        self._workspaces[worker] = workspace
        return worker

    async def _kill(self, worker: Process) -> None:
        """Kill a worker if it is alive, close its pipes, and delete its temporary folder."""
        with suppress(ProcessLookupError):
            worker.kill()
        assert worker.stdin and worker.stdout
        worker.stdin.close()
        with suppress(RuntimeError):  # That is raised if the worker's request is still reading the pipe.
            await worker.stdout.read()  # A pipe that is full is not closed otherwise.
        await worker.wait()
        if workspace := self._workspaces.pop(worker, None):
            workspace.remove()


async def _read_frame(worker: Process) -> Frame:
    assert worker.stdout
    kind, length = HEADER.unpack(await worker.stdout.readexactly(HEADER.size))
    return Frame(kind, await worker.stdout.readexactly(length))


def error_frame(status: HTTPStatus, message: str) -> Frame:
    """Return the final frame of a failure that the server itself reports, in the form that a worker's would have."""
    return Frame(status, json.dumps({"error": message, "position": None, "xpath": None}).encode())
