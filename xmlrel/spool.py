"""Keep blocks of plain values in a temporary file, so that memory does not grow with their number."""

import marshal
import os
import tempfile
import threading
import weakref
from array import array
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

Block = TypeVar("Block")

_MARSHAL_VERSION = 2
"""Later versions of marshal look for shared objects, which takes longer than it saves."""


class BlockSpool(Generic[Block]):
    """A list of blocks on disk, which may be read any number of times and from any thread.

    A block is anything that `marshal` takes: lists and tuples of strings, bytes, numbers, booleans and None.
    The file has no name, and goes when the spool is closed or dropped.
    """

    def __init__(self, *, folder: str | os.PathLike[str] | None = None, bytes_in_memory: int = 1) -> None:
        """The file is made, in `folder` or among the temporary files, once the blocks outgrow `bytes_in_memory`."""
        parent = None if folder is None else os.fspath(folder)
        self._file = tempfile.SpooledTemporaryFile(bytes_in_memory, dir=parent)  # noqa: SIM115
        self._offsets = array("q", [0])
        """Where each block begins, and then where the last one ends."""
        self._lock = threading.Lock()
        self._finalizer = weakref.finalize(self, self._file.close)

    def append(self, block: Block) -> int:
        """Add a block, and return its index."""
        value: Any = block
        data = marshal.dumps(value, _MARSHAL_VERSION)
        with self._lock:
            start = self._offsets[-1]
            self._file.seek(start)
            self._file.write(data)
            self._offsets.append(start + len(data))
            return len(self) - 1

    def read(self, index: int) -> Block:
        """Return a copy of the block with that index."""
        start = self._offsets[index]
        end = self._offsets[index + 1]
        with self._lock:
            self._file.seek(start)
            data = self._file.read(end - start)
        block: Block = marshal.loads(data)
        return block

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __iter__(self) -> Iterator[Block]:
        return map(self.read, range(len(self)))

    def close(self) -> None:
        """Delete the file."""
        self._finalizer()
