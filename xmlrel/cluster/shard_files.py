"""Name and open the files of shards, on the client and on the workers."""

import os
import uuid
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache

from xmlrel.backends.single import check_file
from xmlrel.errors import StoreError
from xmlrel.query.execution import Reader
from xmlrel.storage.file.database import Database, Snapshot

_READERS_CACHED_PER_WORKER = 8


def new_part_file(folder: str) -> str:
    """Return a new path for a file that a write is making.

    Every attempt at a task has a file of its own, so a shard has one writer even if a lost worker is still running.
    """
    return os.path.join(folder, f"shard-{uuid.uuid4().hex[:12]}.part")


def require_file(path: str) -> str:
    """Return the path of one of the store's files, which must exist."""
    if not os.path.isfile(path):
        raise StoreError(f"the shard {path} is missing; every worker must see the store's folder at that path")
    return path


def open_for_writing(path: str) -> closing[Database]:
    """Open or make a shard that no manifest names yet.

    It has a rollback journal, which needs only file locks. WAL needs shared memory, which a network file system lacks.
    """
    return closing(Database(path, journal="DELETE"))


@contextmanager
def read_once(path: str) -> Iterator[Snapshot]:
    """Open a shard for one block, and close it again."""
    with closing(Database(require_file(path), readonly=True)) as database, database.snapshot() as snapshot:
        yield snapshot


def open_reader(path: str) -> Reader:
    """Open a shard for queries. It is closed when the last result that needs it is dropped, if not before."""
    reader = Reader(Database(path, readonly=True, check=check_file))
    weakref.finalize(reader, reader.database.close)
    return reader


@contextmanager
def worker_reader(path: str) -> Iterator[Reader]:
    """Open a shard for one task. The worker keeps its plans for later tasks, but does not keep the file open.

    An open file would hold the space of a shard that has been replaced, or on Windows its name.
    """
    require_file(path)
    reader = _cached_reader(path, os.stat(path).st_mtime_ns, os.getpid())
    try:
        yield reader
    finally:
        reader.database.release()


@lru_cache(maxsize=_READERS_CACHED_PER_WORKER)
def _cached_reader(path: str, _modified: int, _process_id: int) -> Reader:
    """Return a shard's reader. The further arguments keep a changed file, or a forked process, from sharing one."""
    return open_reader(path)
