"""Run a load job in a second process, so that parsing and writing use a core each.

The process is a fresh interpreter and not a multiprocessing child, so it works the same from an unguarded
script, a notebook or a daemon, whatever the start method. It exits when its standard input closes, which
the system sees to even if the parent is killed.
"""

import contextlib
import gc
import marshal
import os
import pickle
import subprocess
import sys
import threading
import typing
from collections.abc import Generator
from typing import IO

from xmlrel.errors import LoadError
from xmlrel.shredding.job import Job
from xmlrel.shredding.messages import Message, Rows

_KINDS = typing.get_args(Message)
_WORTH_A_PROCESS = 3_000_000
_PACKED_SUFFIXES = (".gz", ".tgz", ".bz2", ".xz", ".zip")
_START = "import sys; sys.path[:] = sys.argv[1:]; from xmlrel.shredding.worker import serve; serve()"


def run(job: Job) -> Generator[Message, None, None]:
    """Yield the job's messages, from a second process if the inputs are ordinary files and large enough."""
    if any(given.stream is not None or given.size is None for given in job.inputs):
        return job.run()
    size = sum((given.size or 0) * (8 if (given.path or "").endswith(_PACKED_SUFFIXES) else 1) for given in job.inputs)
    if size + 10_000 * len(job.inputs) < _WORTH_A_PROCESS or not sys.executable or getattr(sys, "frozen", False):
        return job.run()
    return _run_apart(job)


def _run_apart(job: Job) -> Generator[Message, None, None]:
    command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
    # In a session of its own, the child does not get the terminal's Ctrl-C: the parent ends it.
    child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    assert child.stdin and child.stdout
    try:
        _widen(child.stdout)
        with contextlib.suppress(BrokenPipeError):
            pickle.dump(job, child.stdin)
            child.stdin.flush()
        while True:
            header = child.stdout.read(8)
            size = int.from_bytes(header)
            if len(header) < 8 or len(data := child.stdout.read(size)) < size:
                raise LoadError(f"the parser's process ended early, with status {child.wait()}")
            if not size:
                return
            for kind, fields in marshal.loads(data):
                yield _KINDS[kind](*fields)
    finally:
        child.kill()
        with contextlib.suppress(BrokenPipeError):
            child.stdin.close()
        child.stdout.close()
        child.wait()


def _widen(pipe: IO[bytes]) -> None:
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


def serve() -> None:
    """The child's main function."""
    try:
        job: Job = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.set_threshold(100_000)
    packet, weight = [], 0
    with contextlib.suppress(BrokenPipeError):
        for message in job.run():
            packet.append((_KINDS.index(type(message)), tuple(message)))
            weight += len(message.values) + len(message.nodes) if isinstance(message, Rows) else 100
            if weight > 20_000:
                _send(marshal.dumps(packet, 2))  # Later versions spend more on finding repeated objects than it saves.
                packet, weight = [], 0
        _send(marshal.dumps(packet, 2))
        _send(b"")
    os._exit(0)


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _send(data: bytes) -> None:
    with open(1, "wb", closefd=False) as pipe:
        pipe.write(len(data).to_bytes(8) + data)
