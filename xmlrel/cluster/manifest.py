"""The manifest: which files make up a sharded store, and the order of their documents."""

import contextlib
import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

from xmlrel.errors import StoreError
from xmlrel.model import next_document_order
from xmlrel.storage.file.connection import connect, translate

MANIFEST = "manifest.json"
LOCK = "write.lock"
PENDING = MANIFEST + ".part"
FORMAT = 1
_RETRIES = 100 if os.name == "nt" else 0
"""Fiftieths of a second. More outlast a slower reader, and delay the report of a real lack of permission."""
_T = TypeVar("_T")


class Entry(NamedTuple):
    """A document. `order` and `maxorder` are its numbers in its shard, and `start` its order in the whole."""

    name: str
    shard: str
    docid: int
    order: int
    maxorder: int
    elements: int
    source: str | None
    start: int = 0


@dataclass(frozen=True)
class Manifest:
    shards: int
    """How many files a load is spread over."""
    documents: tuple[Entry, ...] = ()
    """In load order. Within a shard, that is also the order of their docids."""
    is_indexed: bool = False
    """Whether a new shard is given a word index. A query goes by what each shard has."""

    @cached_property
    def files(self) -> dict[str, list[Entry]]:
        files: dict[str, list[Entry]] = {}
        for entry in self.documents:
            files.setdefault(entry.shard, []).append(entry)
        return files


def numbered(entries: list[Entry]) -> tuple[Entry, ...]:
    """Give each new entry the `start` that a single store would have given it."""
    result, last = [], (0, 0)
    for entry in entries:
        start = entry.start or next_document_order(*last)
        result.append(entry._replace(start=start))
        last = (start, start + entry.maxorder - entry.order)
    return tuple(result)


def _patiently(action: Callable[[], _T]) -> _T:
    """Windows refuses to replace a file that is being read, and to read one that is being replaced."""
    for _ in range(_RETRIES):
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()


def read_manifest(folder: Path) -> Manifest:
    try:
        data = json.loads(_patiently((folder / MANIFEST).read_bytes))
        if data["format"] > FORMAT:
            raise StoreError(f"{folder} has format {data['format']}, from a newer xmlrel")
        entries = tuple(Entry(**entry) for entry in data["documents"])
        manifest = Manifest(int(data["shards"]), entries, bool(data.get("indexed")))
        if any(Path(name).name != name for name in manifest.files):
            raise ValueError("a shard lies outside the folder")
    except FileNotFoundError:
        raise StoreError(f"{folder} is not an xmlrel store: it has no {MANIFEST}") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{folder / MANIFEST} is damaged, or is not xmlrel's ({error!r})") from None
    return manifest


def commit(folder: Path, manifest: Manifest) -> None:
    """Replace the manifest in one step. This is the moment at which a write happens."""
    documents = ",\n".join(json.dumps(entry._asdict()) for entry in manifest.documents)
    pending, indexed = folder / PENDING, '"indexed": true, ' * manifest.is_indexed
    with pending.open("w", encoding="ascii") as file:
        file.write(f'{{"format": {FORMAT}, "shards": {manifest.shards}, {indexed}"documents": [\n{documents}\n]}}\n')
        file.flush()
        os.fsync(file.fileno())
    _patiently(lambda: pending.replace(folder / MANIFEST))
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def writing(folder: Path, timeout: float) -> Iterator[None]:
    """Be the folder's one writer, and afterwards delete what the manifest does not name.

    The lock is an SQLite transaction on an empty file, which the system releases if the process dies.
    """
    try:
        with contextlib.closing(connect(str(folder / LOCK), "mode=rwc", timeout)) as lock:
            lock.begin_write(timeout)
            try:
                yield
            finally:
                _sweep(folder)
    except sqlite3.Error as error:
        raise translate(error, str(folder)) from None
    except OSError as error:
        if error.errno is None:  # A signal handler's, and not the system's.
            raise
        raise StoreError(f"{folder} could not be written: {error.strerror or error}") from None


def _sweep(folder: Path) -> None:
    wanted = read_manifest(folder).files if (folder / MANIFEST).exists() else {}
    for file in [*folder.glob("shard-*"), *folder.glob("*.part")]:
        if file.name not in wanted:
            with contextlib.suppress(OSError):  # On Windows, one that is open waits for a later write.
                file.unlink()
