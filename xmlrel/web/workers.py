"""The processes that answer requests. One that is stopped half-way is killed, which ends its work wherever it is."""

import asyncio
import json
import sys
from collections.abc import AsyncGenerator
from contextlib import suppress
from subprocess import PIPE

from xmlrel.output.workspaces import Workspace
from xmlrel.web.frames import DATA, HEADER

_START = "import sys; sys.path[:] = sys.argv[3:]; from xmlrel.web_worker.main import main; main(*sys.argv[1:3])"
_KEPT = 4
"""Idle workers. More spare a burst of requests the start of a process, and hold more memory."""
MOST_BUSY = 16
"""Further requests are refused at once, so that none waits behind a slow one."""


class Workers:
    """The workers of one store. All of its methods belong to one event loop."""

    def __init__(self, store: str) -> None:
        self._store = store
        self._idle: list[asyncio.subprocess.Process] = []
        self._all: dict[asyncio.subprocess.Process, Workspace] = {}
        self._busy = 0

    async def warm(self) -> None:
        """Start some ahead of the page's first requests."""
        self._idle += [await self._start() for _ in range(2)]

    async def ask(self, job: str, parameters: list[tuple[str, str]]) -> AsyncGenerator[tuple[int, bytes], None]:
        """Yield the frames of the reply. Closing or cancelling this before the last kills the worker."""
        if self._busy >= MOST_BUSY:
            yield failure(503, f"{MOST_BUSY} queries are running already; stop one, or try again")
            return
        worker, last = None, None
        self._busy += 1
        try:
            worker = await self._take()
            assert worker.stdin and worker.stdout
            worker.stdin.write(json.dumps([job, parameters]).encode() + b"\n")
            while last is None:
                kind, length = HEADER.unpack(await worker.stdout.readexactly(HEADER.size))
                body = await worker.stdout.readexactly(length)
                if kind == DATA:
                    yield kind, body
                else:
                    last = kind, body
        except (asyncio.IncompleteReadError, OSError):
            pass
        finally:
            self._busy -= 1
            if worker and last and len(self._idle) < _KEPT:
                self._idle.append(worker)
            elif worker:
                await self._end(worker)
        yield last or failure(500, "the process that ran this ended without an answer; it may have run out of memory")

    async def close(self) -> None:
        await asyncio.gather(*map(self._end, list(self._all)))

    async def _take(self) -> asyncio.subprocess.Process:
        while self._idle:
            if (worker := self._idle.pop()).returncode is None:
                return worker
            await self._end(worker)
        return await self._start()

    async def _start(self) -> asyncio.subprocess.Process:
        """In a session of its own, so that Ctrl-C reaches only the server."""
        scratch = Workspace()
        command = [sys.executable, "-P", "-c", _START, self._store, str(scratch.path), *map(str, sys.path)]
        worker = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        self._all[worker] = scratch
        return worker

    async def _end(self, worker: asyncio.subprocess.Process) -> None:
        with suppress(ProcessLookupError):
            worker.kill()
        assert worker.stdin and worker.stdout
        worker.stdin.close()
        with suppress(RuntimeError):  # Its request is still reading it.
            await worker.stdout.read()  # A pipe that is full is not closed otherwise.
        await worker.wait()
        if scratch := self._all.pop(worker, None):
            scratch.remove()


def failure(status: int, message: str) -> tuple[int, bytes]:
    return status, json.dumps({"error": message, "position": None, "xpath": None}).encode()
