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
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from xmlrel.cluster.register import Register, RegisterEntry, write_register
from xmlrel.errors import StoreError
from xmlrel.model import next_document_order
from xmlrel.storage.file.connection import connect, translate_error
from xmlrel.storage.file.damage import DamageError, unopenable_store_error

MANIFEST = "manifest.json"
PENDING_MANIFEST = MANIFEST + ".part"
LOCK = "write.lock"
FORMAT = 2
MAX_SHARDS = 1_000_000
"""A load makes lists of this length."""

_RETRIES = 100 if os.name == "nt" else 0
"""More outlast a slower reader, and delay the report of a real lack of permission."""
_SECONDS_BETWEEN_RETRIES = 0.02
_DAMAGE_ERRORS = (
    OSError,
    sqlite3.Error,
    ArithmeticError,
    AttributeError,
    KeyError,
    RecursionError,
    TypeError,
    ValueError,
)
"""What reading a damaged manifest or register can raise."""

_T = TypeVar("_T")


@dataclass(frozen=True)
class Manifest:
    """A state of the store with all its documents in memory, as a writer needs it."""

    shards: int
    """How many files a load is spread over."""
    documents: tuple[RegisterEntry, ...] = ()
    """In load order. Within a shard, that is also the order of their docids."""
    is_indexed: bool = False
    """Whether a new shard is given a word index. A query goes by what each shard has."""


@dataclass(frozen=True)
class CommittedManifest:
    """A state of the store as a reader needs it. Its size grows with the shards, and not with the documents."""

    shards: int
    is_indexed: bool
    files: dict[str, int]
    """Each shard, with the position of its first document, and in that order."""
    register: Register
    register_file: str | None
    text: bytes
    """The content of the manifest's file, which differs from that of every other state."""

    def with_all_documents(self) -> Manifest:
        """Read the whole register, and return the state as a writer needs it."""
        entries = tuple(self.register)
        if list(_first_positions(entries).items()) != list(self.files.items()):
            raise DamageError("the manifest and the register differ in their shards")
        return Manifest(self.shards, entries, self.is_indexed)

    def problems(self) -> list[str]:
        """Return the faults of the manifest and the register, without a look at the shards."""
        try:
            self.with_all_documents()
            return list(self.register.problems())
        except DamageError as error:
            return [error.problem]
        except StoreError as error:
            return [str(error)]


def with_starts(entries: Iterable[RegisterEntry]) -> tuple[RegisterEntry, ...]:
    """Give each new entry the `start` that a single store would have given its document."""
    result = []
    previous_range = (0, 0)
    for entry in entries:
        if not entry.is_committed:
            entry = entry._replace(start=next_document_order(*previous_range))
        result.append(entry)
        previous_range = (entry.start, entry.end)
    return tuple(result)


def read_manifest(folder: Path) -> CommittedManifest:
    """Return the last committed state, even if a write commits meanwhile."""
    text = _read_text(folder)
    while True:
        try:
            return _parse(folder, text)
        except _DAMAGE_ERRORS as error:
            latest_text = _read_text(folder)
            if latest_text != text:  # A write has just replaced the register.
                text = latest_text
                continue
            if isinstance(error, FileNotFoundError):
                problem = f"{error.filename} is missing, and with it the store's list of documents"
                raise unopenable_store_error(problem) from None
            raise _damaged(folder, error) from None


def _read_text(folder: Path) -> bytes:
    try:
        return _retry_while_in_use((folder / MANIFEST).read_bytes)
    except FileNotFoundError:
        raise StoreError(f"{folder} is not an xmlrel store: it has no {MANIFEST}") from None
    except OSError as error:
        raise _damaged(folder, error) from None


def _damaged(folder: Path, error: Exception) -> StoreError:
    return unopenable_store_error(
        f"{folder / MANIFEST} or the register that it names is damaged, or is not xmlrel's ({error!r})"
    )


def _parse(folder: Path, text: bytes) -> CommittedManifest:
    """Read a manifest of any format, and open its register. Damage raises one of `_DAMAGE_ERRORS`."""
    data = json.loads(text)
    if data["format"] > FORMAT:
        raise StoreError(f"{folder} has format {data['format']}, from a newer xmlrel")
    listed_entries = []
    if data["format"] == 1:
        listed_entries = [RegisterEntry(**entry) for entry in data["documents"]]
        data |= _document_fields(listed_entries, register_file=None)

    files = {file: int(position) for file, position in data["files"].items()}
    register_file = data["register"]
    if any(Path(file).name != file for file in [*files, register_file or ""]):
        raise ValueError("a file lies outside the folder")
    register = Register.open(folder / register_file) if register_file else Register.in_memory(listed_entries)
    if len(register) != data["documents"]:
        raise ValueError("they differ in the number of documents")
    shards = int(data["shards"])
    if not 1 <= shards <= MAX_SHARDS:
        raise ValueError("the number of shards is out of range")
    is_indexed = bool(data.get("indexed"))
    return CommittedManifest(shards, is_indexed, files, register, register_file, text)


def _first_positions(entries: Sequence[RegisterEntry]) -> dict[str, int]:
    """Return the position in load order of each shard's first document."""
    positions: dict[str, int] = {}
    for position, entry in enumerate(entries):
        positions.setdefault(entry.shard, position)
    return positions


def _document_fields(entries: Sequence[RegisterEntry], register_file: str | None) -> dict[str, Any]:
    """Return the fields of the manifest that describe the documents."""
    return {"documents": len(entries), "register": register_file, "files": _first_positions(entries)}


def commit(folder: Path, manifest: Manifest) -> None:
    """Write a new register, and replace the manifest in one step. That is the moment at which a write happens."""
    register_file = None
    if manifest.documents:
        register_file = f"register-{uuid.uuid4().hex[:12]}.db"
        write_register(folder / register_file, manifest.documents)
    data: dict[str, Any] = {"format": FORMAT, "shards": manifest.shards, "indexed": manifest.is_indexed}
    data |= _document_fields(manifest.documents, register_file)

    pending = folder / PENDING_MANIFEST
    with pending.open("w", encoding="ascii") as file:
        file.write(json.dumps(data, indent=1) + "\n")
        file.flush()
        os.fsync(file.fileno())
    _flush_folder(folder)  # After a power cut, the manifest must not be there without the files that it names.
    _retry_while_in_use(lambda: pending.replace(folder / MANIFEST))
    _flush_folder(folder)


def _flush_folder(folder: Path) -> None:
    """Put the folder's list of files on the disk, where the system has a way to."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _retry_while_in_use(action: Callable[[], _T]) -> _T:
    """Do something to the manifest's file. Windows refuses to replace a file that is being read, and the reverse."""
    for _ in range(_RETRIES):
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(_SECONDS_BETWEEN_RETRIES)
    return action()


@contextlib.contextmanager
def write_lock(folder: Path, timeout: float) -> Iterator[None]:
    """Be the folder's one writer for the block, and afterwards delete the files that the manifest does not name.

    The lock is an SQLite transaction on an empty file, which the system releases if the process dies.
    """
    try:
        with contextlib.closing(connect(str(folder / LOCK), "mode=rwc", timeout)) as lock:
            lock.begin_write(timeout)
            try:
                yield
            finally:
                _delete_unnamed_files(folder)
    except sqlite3.Error as error:
        raise translate_error(error, str(folder)) from None
    except OSError as error:
        if error.errno is None:  # A signal handler raised it, and not the system.
            raise
        raise StoreError(f"{folder} could not be written: {error.strerror or error}") from None


def _delete_unnamed_files(folder: Path) -> None:
    """Delete the shards and registers that a write has replaced, and whatever a failed write has left."""
    named: set[str | None] = set()
    if (folder / MANIFEST).exists():
        state = read_manifest(folder)
        named = {*state.files, *state.register.shards(), state.register_file}
    for file in [*folder.glob("shard-*"), *folder.glob("register-*.db"), *folder.glob("*.part")]:
        if file.name not in named:
            with contextlib.suppress(OSError):  # On Windows, one that is open waits for a later write.
                file.unlink()
