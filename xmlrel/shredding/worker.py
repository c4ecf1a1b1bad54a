"""Run a load job in a second process, so that parsing and writing use a core each.

The process is a fresh interpreter and not a multiprocessing child, so it works the same from an unguarded
script, a notebook or a daemon, whatever the start method. It exits when its standard input closes, which
the system sees to even if the parent is killed. Whatever it prints while starting comes before a mark, and is
shown only if it fails to start; after the mark, its output holds nothing but packets.
"""

import contextlib
import gc
import marshal
import os
import pickle
import signal
import subprocess
import sys
import threading
import typing
from collections.abc import Generator
from typing import IO

from xmlrel.errors import LoadError
from xmlrel.reading.finding import bound_to_process
from xmlrel.shredding.job import Job
from xmlrel.shredding.messages import Message, Rows

_KINDS = typing.get_args(Message)
_WORTH_A_PROCESS = 3_000_000
"""Below this many bytes, starting a second process takes longer than it saves."""
_PACKED_SUFFIXES = (".gz", ".tgz", ".bz2", ".xz", ".zip")
_START = "import sys; sys.path[:] = sys.argv[1:]; from xmlrel.shredding.worker import serve; serve()"
_MARK = b"\0xmlrel's parser is ready\0\n"
_BROKEN_PIPE = OSError if sys.platform == "win32" else BrokenPipeError


def run(job: Job) -> Generator[Message, None, None]:
    """Yield the job's messages, from a second process if the inputs are ordinary files and large enough."""
    size = sum((given.size or 0) * (8 if (given.path or "").endswith(_PACKED_SUFFIXES) else 1) for given in job.inputs)
    if size + 10_000 * len(job.inputs) < _WORTH_A_PROCESS or not sys.executable or getattr(sys, "frozen", False):
        return job.run()
    return job.run() if any(map(bound_to_process(), job.inputs)) else _run_apart(job)


def _run_apart(job: Job) -> Generator[Message, None, None]:
    command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
    try:
        # In a session of its own, the child does not get the terminal's Ctrl-C: the parent ends it.
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
        )
    except OSError as error:
        if error.errno is None:  # A signal handler's, and not the system's.
            raise
        yield from job.run()  # The second process only buys speed.
        return
    assert child.stdin and child.stdout
    try:
        _widen(child.stdout)
        if (last_words := _await_mark(child.stdout)) is not None:
            raise LoadError(f"the parser's process ended early, {_ending(child.wait())}{last_words}")
        with contextlib.suppress(_BROKEN_PIPE):
            pickle.dump(job, child.stdin)
            child.stdin.flush()
        while True:
            header = child.stdout.read(8)
            size = int.from_bytes(header)
            if len(header) < 8 or len(data := child.stdout.read(size)) < size:
                raise LoadError(f"the parser's process ended early, {_ending(child.wait())}")
            if not size:
                return
            if isinstance(packet := marshal.loads(data), str):
                raise LoadError(f"the parser's process failed: {packet}") if packet else MemoryError()
            for kind, fields in packet:
                yield _KINDS[kind](*fields)
    finally:
        child.kill()
        with contextlib.suppress(_BROKEN_PIPE):
            child.stdin.close()
        child.stdout.close()
        child.wait()


def _await_mark(pipe: IO[bytes]) -> str | None:
    """Return None once the mark has come. If it never does, return the last line, as the end of a message."""
    last = b""
    for line in pipe:
        if line.endswith(_MARK):
            return None
        last = line.strip() or last
    return ": " + last[-500:].decode(errors="replace") if last else ""


def _ending(status: int) -> str:
    return f"with status {status}" + (f" ({signal.strsignal(-status)})" if status < 0 else "")


def _widen(pipe: IO[bytes]) -> None:
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


def serve() -> None:
    """The child's main function. A failure is sent as its description, which is empty for a lack of memory."""
    with open(os.dup(1), "wb") as pipe, open(os.devnull, "wb") as nowhere, contextlib.suppress(_BROKEN_PIPE):
        for descriptor in (1, 2):
            os.dup2(nowhere.fileno(), descriptor)
        pipe.write(_MARK)
        pipe.flush()
        try:
            job: Job = pickle.load(sys.stdin.buffer)
            threading.Thread(target=_exit_with_parent, daemon=True).start()
            _send_messages(job, pipe)
        except Exception as error:
            _send(pipe, marshal.dumps("" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"))
    os._exit(0)


def _send_messages(job: Job, pipe: IO[bytes]) -> None:
    gc.set_threshold(100_000)
    packet, weight = [], 0
    for message in job.run():
        packet.append((_KINDS.index(type(message)), tuple(message)))
        weight += len(message.values) + len(message.nodes) if isinstance(message, Rows) else 100
        if weight > 20_000:
            _send(
                pipe, marshal.dumps(packet, 2)
            )  # Later versions spend more on finding repeated objects than it saves.
            packet, weight = [], 0
    _send(pipe, marshal.dumps(packet, 2))
    _send(pipe, b"")


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _send(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()
