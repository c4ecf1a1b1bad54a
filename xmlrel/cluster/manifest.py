"""The manifest: a small JSON file that names a sharded store's files, which are its shards and its `register`.

Format 1 has no register, and lists the documents itself. It is read, and never written: the versions that know
only that format would leave a word index stale.
"""

import contextlib
import json
import os
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from xmlrel.cluster.register import Entry as Entry
from xmlrel.cluster.register import Register, write_register
from xmlrel.errors import StoreError
from xmlrel.model import next_document_order
from xmlrel.storage.file.connection import connect, translate
from xmlrel.storage.file.damage import DamageError, beyond_checking

MANIFEST = "manifest.json"
LOCK = "write.lock"
PENDING = MANIFEST + ".part"
FORMAT = 2
MAX_SHARDS = 1_000_000
"""A load makes lists of this length."""
_RETRIES = 100 if os.name == "nt" else 0
"""Fiftieths of a second. More outlast a slower reader, and delay the report of a real lack of permission."""
_UNREADABLE = (OSError, sqlite3.Error, ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError)
"""What reading a damaged manifest or register raises."""
_T = TypeVar("_T")


@dataclass(frozen=True)
class Manifest:
    """A state with all its documents in memory, as a writer needs it."""

    shards: int
    """How many files a load is spread over."""
    documents: tuple[Entry, ...] = ()
    """In load order. Within a shard, that is also the order of their docids."""
    is_indexed: bool = False
    """Whether a new shard is given a word index. A query goes by what each shard has."""


@dataclass(frozen=True)
class Committed:
    """A state as a reader needs it. Its size grows with the shards, and not with the documents."""

    shards: int
    is_indexed: bool
    files: dict[str, int]
    """Each shard, with the position of its first document, and in that order."""
    documents: Register
    register_file: str | None
    text: bytes
    """The manifest, which differs from that of every other state."""

    def whole(self) -> Manifest:
        entries = tuple(self.documents)
        if list(_files(entries).items()) != list(self.files.items()):
            raise DamageError("the manifest and the register differ in their shards")
        return Manifest(self.shards, entries, self.is_indexed)

    def problems(self) -> list[str]:
        """The faults of the manifest and the register, without a look at the shards."""
        try:
            self.whole()
            return list(self.documents.problems())
        except DamageError as error:
            return [error.problem]
        except StoreError as error:
            return [str(error)]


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


def read_manifest(folder: Path) -> Committed:
    text = _read(folder)
    while True:
        try:
            return _parse(folder, text)
        except _UNREADABLE as error:
            if text != (text := _read(folder)):  # A write has just replaced the register.
                continue
            if isinstance(error, FileNotFoundError):
                raise beyond_checking(
                    f"{error.filename} is missing, and with it the store's list of documents"
                ) from None
            raise _damaged(folder, error) from None


def _read(folder: Path) -> bytes:
    try:
        return _patiently((folder / MANIFEST).read_bytes)
    except FileNotFoundError:
        raise StoreError(f"{folder} is not an xmlrel store: it has no {MANIFEST}") from None
    except OSError as error:
        raise _damaged(folder, error) from None


def _damaged(folder: Path, error: Exception) -> StoreError:
    return beyond_checking(
        f"{folder / MANIFEST} or the register that it names is damaged, or is not xmlrel's ({error!r})"
    )


def _parse(folder: Path, text: bytes) -> Committed:
    data = json.loads(text)
    if data["format"] > FORMAT:
        raise StoreError(f"{folder} has format {data['format']}, from a newer xmlrel")
    entries = [Entry(**entry) for entry in data["documents"]] if data["format"] == 1 else []
    if data["format"] == 1:
        data |= _summary(entries, None)
    files, name = {file: int(first) for file, first in data["files"].items()}, data["register"]
    if any(Path(file).name != file for file in [*files, name or ""]):
        raise ValueError("a file lies outside the folder")
    register = Register.open(folder / name) if name else Register.of(entries)
    if len(register) != data["documents"]:
        raise ValueError("they differ in the number of documents")
    if not 1 <= (shards := int(data["shards"])) <= MAX_SHARDS:
        raise ValueError("the number of shards is out of range")
    return Committed(shards, bool(data.get("indexed")), files, register, name, text)


def _files(entries: Sequence[Entry]) -> dict[str, int]:
    files: dict[str, int] = {}
    for position, entry in enumerate(entries):
        files.setdefault(entry.shard, position)
    return files


def _summary(entries: Sequence[Entry], register: str | None) -> dict[str, Any]:
    return {"documents": len(entries), "register": register, "files": _files(entries)}


def commit(folder: Path, manifest: Manifest) -> None:
    """Replace the manifest in one step. This is the moment at which a write happens."""
    register = None
    if manifest.documents:
        write_register(folder / (register := f"register-{uuid.uuid4().hex[:12]}.db"), manifest.documents)
    data = {"format": FORMAT, "shards": manifest.shards, "indexed": manifest.is_indexed}
    with (pending := folder / PENDING).open("w", encoding="ascii") as file:
        file.write(json.dumps(data | _summary(manifest.documents, register), indent=1) + "\n")
        file.flush()
        os.fsync(file.fileno())
    _flush(folder)  # After a power cut, the manifest must not be there without the files that it names.
    _patiently(lambda: pending.replace(folder / MANIFEST))
    _flush(folder)


def _flush(folder: Path) -> None:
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
    state = read_manifest(folder) if (folder / MANIFEST).exists() else None
    wanted = {*state.files, *state.documents.shards(), state.register_file} if state else set()
    for file in [*folder.glob("shard-*"), *folder.glob("register-*.db"), *folder.glob("*.part")]:
        if file.name not in wanted:
            with contextlib.suppress(OSError):  # On Windows, one that is open waits for a later write.
                file.unlink()
