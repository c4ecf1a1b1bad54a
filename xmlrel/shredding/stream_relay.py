"""Let the parser's process read the inputs that only the writer's can: standard input, pipes and Python's streams.

The parser asks for blocks, a few ahead of its need, and the writer reads them between batches. So a user's stream is
only ever touched by the thread that called `load`.
"""

import io
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, cast

from xmlrel.errors import LoadError
from xmlrel.reading.sources.discover import Input
from xmlrel.reading.sources.streams import BLOCK_BYTES, require_blocking_read, translate_read_errors

RelayedBlock = bytes | str
"""The next bytes of an input, which are empty at its end. A string is the message of a LoadError, and also ends it."""

_BLOCK_BYTES = 1 << 19
_BLOCKS_AHEAD = 12
"""Blocks asked for and not yet used. They should outlast a batch, or the parser waits while that is written."""


class RelaySource:
    """The writer's end of the relay, for one input."""

    def __init__(self, load_input: Input, open_files: ExitStack) -> None:
        """An input that is a path is opened when it is first read, and `open_files` closes it at the latest."""
        self._input = load_input
        self._open_files = open_files
        self._stream = load_input.stream
        self._blocks: deque[RelayedBlock] = deque()
        """The blocks that have been read and not yet asked for."""
        self._has_ended = False

    def size_up_to(self, enough_bytes: int) -> int:
        """Read ahead, and return the size of the input, or else some size that is not less than `enough_bytes`."""
        while True:
            size = sum(map(len, self._blocks))
            if size >= enough_bytes or self._has_ended:
                return size
            self._read_block()

    def next_block(self) -> RelayedBlock:
        if not self._blocks and not self._has_ended:
            self._read_block()
        return self._blocks.popleft() if self._blocks else b""

    def _read_block(self) -> None:
        """Queue one more block. What was read before an error is queued too, since it may be whole documents."""
        name = self._input.name or "input"
        parts: list[bytes] = []
        size = 0
        error_message = None
        try:
            with translate_read_errors(name):
                if self._stream is None:
                    self._stream = self._open_files.enter_context(open(self._input.path or "", "rb"))  # noqa: SIM115
                while size < _BLOCK_BYTES:
                    data = require_blocking_read(self._stream.read(BLOCK_BYTES), name)
                    if not data:
                        break
                    parts.append(data)
                    size += len(data)
        except LoadError as error:
            error_message = str(error)
        if parts:
            self._blocks.append(b"".join(parts))
        if error_message:
            self._blocks.append(error_message)
        self._has_ended = size < _BLOCK_BYTES
        is_users_stream = self._stream is self._input.stream
        if self._has_ended and self._stream and not is_users_stream:
            self._stream.close()


class RelayClient:
    """The parser's end of the relay, for all the inputs."""

    def __init__(self, request: Callable[[int], None], receive: Callable[[], RelayedBlock]) -> None:
        """`request` asks for a block of the input with some index. `receive` gives the answers, in the same order."""
        self._request = request
        self._receive = receive
        self._unanswered: deque[int] = deque()

    def fetch(self, input_index: int) -> RelayedBlock:
        """Return the next block of an input. The blocks that are still due from earlier inputs are discarded."""
        while self._unanswered and self._unanswered[0] != input_index:
            self._unanswered.popleft()
            self._receive()
        while len(self._unanswered) < _BLOCKS_AHEAD:
            self._request(input_index)
            self._unanswered.append(input_index)
        self._unanswered.popleft()
        return self._receive()


class _RelayedStream(io.RawIOBase):
    """A binary stream over the blocks that `fetch` gives."""

    def __init__(self, fetch: Callable[[], RelayedBlock]) -> None:
        self._fetch = fetch
        self._block = io.BytesIO()

    def read(self, size: int = -1) -> bytes:
        if data := self._block.read(size):
            return data
        block = self._fetch()
        if isinstance(block, str):
            raise LoadError(block)
        self._block = io.BytesIO(block)
        return self._block.read(size)


def relayed_input(load_input: Input, fetch: Callable[[], RelayedBlock]) -> Input:
    """Return the same input, read through `fetch`. It has no size, which tells its readers that it cannot seek."""
    return load_input._replace(stream=cast(IO[bytes], _RelayedStream(fetch)), size=None)
