"""Let the parser's process read what only the writer's can: standard input, pipes and Python's streams.

The parser asks for blocks, a few ahead of its need, and the writer reads them between batches. So a user's
stream is only ever touched by the thread that called `load`.
"""

import io
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, cast

from xmlrel.errors import LoadError
from xmlrel.reading.sources.discover import Input
from xmlrel.reading.sources.streams import BLOCK, reading, waited_for

Block = bytes | str
"""Empty at the end of the stream. A string is the message of a LoadError, and also ends it."""

_BLOCK = 1 << 19
_AHEAD = 12
"""Blocks asked for and not yet used. They should outlast a batch, or the parser waits while that is written."""


class Supply:
    """The writer's end of one input. A path is opened when it is first read, and closed by `stack`."""

    def __init__(self, given: Input, stack: ExitStack) -> None:
        self._given, self._stack = given, stack
        self._raw = given.stream
        self._held: deque[Block] = deque()
        self._has_ended = False

    def look_ahead(self, enough: int) -> int:
        """Return the size of the input, or something not less than `enough`."""
        while (size := sum(map(len, self._held))) < enough and not self._has_ended:
            self._read()
        return size

    def next(self) -> Block:
        if not self._held and not self._has_ended:
            self._read()
        return self._held.popleft() if self._held else b""

    def _read(self) -> None:
        """Hold one more block. What was read before a fault is kept, since it may be whole documents."""
        parts: list[bytes] = []
        size, fault, name = 0, None, self._given.name or "input"
        try:
            with reading(name):
                if self._raw is None:
                    self._raw = self._stack.enter_context(open(self._given.path or "", "rb"))  # noqa: SIM115
                while size < _BLOCK and (data := waited_for(self._raw.read(BLOCK), name)):
                    parts.append(data)
                    size += len(data)
        except LoadError as error:
            fault = str(error)
        self._has_ended = size < _BLOCK
        self._held += filter(None, (b"".join(parts), fault))
        if self._has_ended and self._raw and self._raw is not self._given.stream:
            self._raw.close()


class _Relayed(io.RawIOBase):
    def __init__(self, fetch: Callable[[], Block]) -> None:
        self._fetch = fetch
        self._block = io.BytesIO()

    def read(self, size: int = -1) -> bytes:
        if data := self._block.read(size):
            return data
        if isinstance(block := self._fetch(), str):
            raise LoadError(block)
        self._block = io.BytesIO(block)
        return self._block.read(size)


def relayed(given: Input, fetch: Callable[[], Block]) -> Input:
    """The same input, read a block at a time. Having no size says that it cannot seek."""
    return given._replace(stream=cast(IO[bytes], _Relayed(fetch)), size=None)


class Demand:
    """The parser's end of all the inputs. `ask` sends the index of one, and the answers come in the same order."""

    def __init__(self, ask: Callable[[int], None], answer: Callable[[], Block]) -> None:
        self._ask, self._answer = ask, answer
        self._asked: deque[int] = deque()

    def fetch(self, index: int) -> Block:
        while self._asked and self._asked[0] != index:  # Those of an earlier input, which is finished with.
            self._asked.popleft()
            self._answer()
        while len(self._asked) < _AHEAD:
            self._ask(index)
            self._asked.append(index)
        self._asked.popleft()
        return self._answer()
