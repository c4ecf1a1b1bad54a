"""Run a load job in a second process, so that parsing and writing use a core each.

The process is a fresh interpreter and not a multiprocessing child, so it works the same from an unguarded
script, a notebook or a daemon, whatever the start method. It exits when its standard input closes, which
the system sees to even if the parent is killed. Whatever it prints while starting comes before a mark, and is
shown only if it fails to start; after the mark, its output holds nothing but packets: a list of messages,
the index of an input of which it wants a block (see `relay`), or the description of a failure.
"""

import contextlib
import dataclasses
import functools
import gc
import marshal
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import typing
from collections.abc import Generator
from typing import IO

from xmlrel.errors import LoadError
from xmlrel.reading.sources.discover import ARCHIVE_SUFFIXES, Input, bound_to_process
from xmlrel.reading.sources.office_files import OFFICE_SUFFIXES
from xmlrel.reading.standard_input import take_standard_input
from xmlrel.shredding.job import ShredJob, refusal_to_open
from xmlrel.shredding.messages import Message, PackedRowBatch, RowBatch
from xmlrel.shredding.stream_relay import Demand, Supply, relayed

_KINDS = typing.get_args(Message)
_WORTH_A_PROCESS = 3_000_000
"""Below this many bytes, starting a second process takes longer than it saves."""
_PACKED_SUFFIXES = (*ARCHIVE_SUFFIXES, *OFFICE_SUFFIXES, ".gz", ".bz2", ".xz", ".zst")
_START = """
import sys; sys.path[:] = sys.argv[1:]
from importlib.util import find_spec, module_from_spec
sys.modules.setdefault("xmlrel", module_from_spec(find_spec("xmlrel")))
from xmlrel.shredding.worker import serve; serve()
"""
"""The package is left empty, since filling it would import the query engines too."""
_MARK = b"\0xmlrel's parser is ready\0\n"
_BROKEN_PIPE = OSError if sys.platform == "win32" else BrokenPipeError


def run(job: ShredJob) -> Generator[Message, None, None]:
    """Yield the job's messages, from a second process if the inputs are large enough."""
    inputs, is_bound = job.inputs, bound_to_process()
    size = sum((given.size or 0) * (8 if (given.path or "").endswith(_PACKED_SUFFIXES) else 1) for given in inputs)
    size += 10_000 * len(inputs)
    is_small = size < _WORTH_A_PROCESS and all(given.size is not None for given in inputs)
    bound = {} if is_small else {index: given for index, given in enumerate(inputs) if is_bound(given)}
    if is_small or not all(map(_can_relay, bound.values())) or not sys.executable or getattr(sys, "frozen", False):
        yield from job.run()
        return
    with contextlib.ExitStack() as stack:
        supplies = {index: Supply(given, stack) for index, given in bound.items()}
        for index, supply in supplies.items():
            size += supply.look_ahead(_WORTH_A_PROCESS - size) if inputs[index].size is None else 0
        if size < _WORTH_A_PROCESS:
            yield from _run_here(job, supplies)
        else:
            yield from _run_apart(job, supplies)


def _can_relay(given: Input) -> bool:
    """Not what needs the job's own checks before it is opened, nor a file whose DTD only this process could find."""
    folder = os.path.dirname(given.path or "")
    if folder not in ("", "/dev/fd") and bound_to_process()(Input("", folder, size=0)):
        return False
    return given.asked_for and not refusal_to_open(given)


def _run_here(job: ShredJob, supplies: dict[int, Supply]) -> Generator[Message, None, None]:
    inputs = [relayed(given, supplies[at].next) if at in supplies else given for at, given in enumerate(job.inputs)]
    return dataclasses.replace(job, inputs=inputs).run()


def _run_apart(job: ShredJob, supplies: dict[int, Supply]) -> Generator[Message, None, None]:
    command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
    try:
        # In a session of its own, the child does not get the terminal's Ctrl-C: the parent ends it.
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
        )
    except OSError as error:
        if error.errno is None:  # A signal handler's, and not the system's.
            raise
        yield from _run_here(job, supplies)  # The second process only buys speed.
        return
    assert child.stdin and child.stdout
    try:
        _widen(child.stdin)
        _widen(child.stdout)
        if (last_words := _await_mark(child.stdout)) is not None:
            raise LoadError(f"the parser's process ended early, {_ending(child.wait())}{last_words}")
        sent = dataclasses.replace(job, inputs=[given._replace(stream=None) for given in job.inputs])
        with contextlib.suppress(_BROKEN_PIPE):
            _send(child.stdin, pickle.dumps((sent, list(supplies))))
        while True:
            if (data := _receive(child.stdout)) is None:
                raise LoadError(f"the parser's process ended early, {_ending(child.wait())}")
            if not data:
                return
            if isinstance(packet := marshal.loads(data), str):
                raise LoadError(f"the parser's process failed: {packet}") if packet else MemoryError()
            if isinstance(packet, int):
                block = marshal.dumps(supplies[packet].next())
                with contextlib.suppress(_BROKEN_PIPE):
                    _send(child.stdin, block)
            else:
                yield from (_KINDS[kind](*fields) for kind, fields in packet)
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
            inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
            threading.Thread(target=_listen, args=(take_standard_input(), inbox), daemon=True).start()
            job, supplied = pickle.loads(inbox.get())
            demand = Demand(lambda index: _send(pipe, marshal.dumps(index)), lambda: marshal.loads(inbox.get()))
            for index in supplied:
                job.inputs[index] = relayed(job.inputs[index], functools.partial(demand.fetch, index))
            _send_messages(job, pipe)
        except Exception as error:
            _send(pipe, marshal.dumps("" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"))
    os._exit(0)


def _send_messages(job: ShredJob, pipe: IO[bytes]) -> None:
    gc.set_threshold(100_000)
    packet, weight = [], 0
    for message in job.run():
        packet.append((_KINDS.index(type(message)), tuple(message)))
        weight += _weight(message)
        if weight > 20_000:
            _send(
                pipe, marshal.dumps(packet, 2)
            )  # Later versions spend more on finding repeated objects than it saves.
            packet, weight = [], 0
    _send(pipe, marshal.dumps(packet, 2))
    _send(pipe, b"")


def _weight(message: Message) -> int:
    if isinstance(message, PackedRowBatch):
        return (len(message.values) + len(message.runs)) // 8
    return len(message.values) + len(message.nodes) if isinstance(message, RowBatch) else 100


def _listen(parent: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """Take all that the parent sends at once, so that the two never wait to write to each other. Exit with it."""
    try:
        while (data := _receive(parent)) is not None:
            inbox.put(data)
    finally:
        os._exit(1)


def _receive(pipe: IO[bytes]) -> bytes | None:
    header = pipe.read(8)
    size = int.from_bytes(header)
    return data if len(header) == 8 and len(data := pipe.read(size)) == size else None


def _send(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8))
    pipe.write(data)
    pipe.flush()
