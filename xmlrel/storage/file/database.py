"""Snapshots to read and transactions to write, over a pool of connections."""

import os
import sqlite3
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from xmlrel.errors import StaleError, StoreError, UsageError, XmlrelWarning
from xmlrel.storage import fulltext_layout
from xmlrel.storage.file import files, process_state
from xmlrel.storage.file.callbacks import listener
from xmlrel.storage.file.catalog import Catalog, read_catalog
from xmlrel.storage.file.connection import MEMORY, Connection, Cursor, changed_while_reading, translate
from xmlrel.storage.file.damage import raise_if_damaged
from xmlrel.storage.file.pool import Pool
from xmlrel.storage.file.stamps import mark_edited
from xmlrel.storage.file.stamps import stamp as stamp

Parameters = Sequence[Any] | Mapping[str, Any]

process_state.watch()


class Snapshot:
    """One unchanging state of the store.

    In memory or inside a transaction, it shares its connection with writes, and the next write ends it.
    """

    def __init__(self, connection: Connection, catalog: Catalog, numbering: int) -> None:
        self.connection, self.catalog, self.numbering = connection, catalog, numbering
        self._writes = connection.writes

    @property
    def is_open(self) -> bool:
        return self.connection.writes == self._writes

    def execute(self, sql: str, parameters: Parameters = ()) -> sqlite3.Cursor:
        if not self.is_open:
            raise changed_while_reading()
        cursor = self.connection.cursor(Cursor)
        self.connection.readers.add(cursor)
        return cursor.execute(sql, parameters)


class _Thread(threading.local):
    """The connection on which this thread has a transaction open, if it has one."""

    writer: Connection | None = None


class Database:
    """One store's file, which hands out snapshots to read and transactions to write in."""

    def __init__(
        self,
        path: str,
        *,
        readonly: bool = False,
        journal: str = "DELETE",
        timeout: float = 10,
        check: Callable[[str], list[str]] | None = None,
    ) -> None:
        """A new file gets the `journal` mode. With "WAL", so does any file that is written to.

        `check` lists the problems of the store at a path. See `raise_if_damaged` for its use.
        """
        self.name, self.readonly = path, readonly
        self.path = path if path == MEMORY else os.path.realpath(path)
        self.numbering: int | None = None
        """Stamp.numbering as it was last seen, or None when a write here may have changed it."""
        self._journal, self._timeout = journal, timeout
        self._check = None if path == MEMORY else check
        self._pool = Pool()
        self._thread = _Thread()
        self._opener = threading.get_ident()
        self._catalog: Catalog | None = None
        self._is_new = self._has_log = False
        self._memory: Connection | None = None
        connection = self._take()
        if path == MEMORY:
            self._memory = connection
        else:
            self._pool.give_back(connection)

    def close(self) -> None:
        try:
            if self._has_log and (connection := self._pool.take_idle()):
                try:
                    self._checkpoint(self._pool.lend(connection))
                finally:
                    self._pool.give_back(connection)
        finally:
            self._pool.close()

    @property
    def last_catalog(self) -> Catalog | None:
        """That of the latest snapshot or edit here. Another process may have written since."""
        return self._catalog

    @property
    def in_transaction(self) -> bool:
        return self._thread.writer is not None

    @contextmanager
    def snapshot(self, *, is_bare: bool = False) -> Iterator[Snapshot]:
        """A bare one has an empty catalog and reads nothing by itself, so it can be had of any damaged store."""
        shared = self._shared()
        connection = shared or self._take()
        listener.start()
        try:
            if not shared:
                connection.execute("BEGIN")
            yield Snapshot(connection, Catalog(()), 0) if is_bare else self._read_state(connection)
            if connection.frozen_at is not None:
                self._require_unchanged(connection)
        except sqlite3.Error as error:
            self._require_unchanged(connection)
            raise self._explained(error, connection) from None
        except Exception as error:
            if isinstance(error, UsageError):
                if failure := listener.take():  # The statement was not at fault: a callback was interrupted.
                    raise failure from None
                if self._pool.is_closed:
                    raise StoreError(f"{self.name} is closed") from None
            self.raise_if_damaged(error)
            raise
        finally:
            listener.stop()
            if not shared:
                self._pool.give_back(connection)

    @contextmanager
    def transaction(self, *, is_load: bool = False) -> Iterator[Connection]:
        """Everything inside happens or nothing does. Transactions nest, and reads in one see its writes."""
        if self.readonly:
            raise StoreError(f"{self.name} was opened read-only")
        outer, shared = self._thread.writer, self._shared()
        connection = shared or self._take(to_write=True)
        journal = ExitStack()
        connection.is_writing = True
        listener.start()
        try:
            connection.end_reads()
            if outer is None:
                self._begin(connection, journal, is_load)
            elif connection.in_transaction:
                connection.execute("SAVEPOINT part")
            else:
                raise self._rolled_back()
            self._thread.writer = connection
            try:
                yield connection
                if not connection.in_transaction:
                    raise self._rolled_back()
                connection.execute("RELEASE part" if outer else "COMMIT")
            except BaseException:
                self._roll_back(connection, nested=outer is not None)
                raise
            if not shared and self._journal == "WAL":
                self._has_log = True
                if is_load:
                    self._checkpoint(connection)
        except sqlite3.Error as error:
            raise self._explained(error, connection) from None
        except Exception as error:
            self.raise_if_damaged(error)
            raise
        finally:
            listener.stop()
            journal.close()
            self._thread.writer, self.numbering = outer, None
            connection.is_writing = outer is not None
            if not shared:
                self._pool.give_back(connection)

    @contextmanager
    def translating(self, connection: Connection) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explained(error, connection) from None
        except Exception as error:
            self.raise_if_damaged(error)
            raise

    def raise_if_damaged(self, error: BaseException) -> None:
        """Blame an unforeseen failure on the store, if it fails its check.

        That reads the last committed state on a connection of its own, so a half-done write does not pass for damage.
        """
        if self._check and isinstance(error, Exception):
            raise_if_damaged(error, self.name, partial(self._check, self.path))

    def note_edit(self, snapshot: Snapshot, changes: Mapping[int, Sequence[int]], docids: Iterable[int] = ()) -> None:
        """Stamp an edit of those documents, which changed the paths' counts by so much. A rollback undoes this too."""
        stamp(snapshot.connection, renumbered=True)
        mark_edited(snapshot.connection, docids)
        if not snapshot.catalog.has_word_index and fulltext_layout.exists(snapshot.connection):
            self._catalog = None  # The edit has built the index again.
            return
        self._catalog = snapshot.catalog.after_edit(
            changes, snapshot.execute("SELECT contents FROM Stamp").fetchone()[0]
        )

    def release(self) -> None:
        """Close the idle connections. Others are opened when they are needed."""
        self._pool.release()

    def discard_if_unused(self) -> None:
        """After a failed load, remove the file if this object made it. It is made again when next needed."""
        if self._is_new and not self._pool.lent and os.getpid() == self._pool.pid:
            self.release()
            files.discard_if_unused(self.path)

    def _read_state(self, connection: Connection) -> Snapshot:
        contents, numbering = connection.execute("SELECT contents, numbering FROM Stamp").fetchone()
        self.numbering, catalog = numbering, self._catalog
        if catalog is None or catalog.contents != contents:
            catalog = self._catalog = read_catalog(connection, contents)
        return Snapshot(connection, catalog, numbering)

    def _explained(self, error: sqlite3.Error, connection: Connection) -> BaseException:
        """What to raise for an error of SQLite's, behind which may be the failure of a helper function."""
        failure = translate(error, self.name, connection)
        self.raise_if_damaged(failure)
        return failure

    def _begin(self, connection: Connection, journal: ExitStack, is_load: bool) -> None:
        is_first = False
        if self._journal == "WAL" and not self._memory:
            is_first = is_load and journal.enter_context(files.without_log(connection))
            if not is_first:
                files.restore_log(connection)
        connection.begin_write(self._timeout)
        if is_first:
            connection.execute("UPDATE Stamp SET numbering = random()")  # The journal appears, for readers to see.

    def _checkpoint(self, connection: Connection) -> None:
        """Move the log into the file. SQLite does so by itself too, but says nothing when it fails."""
        self._has_log = False
        if error := files.checkpoint(connection):
            warnings.warn(
                f"the change is saved, but in {self.name}-wal: it could not be moved into {self.name} ({error}). "
                "Do not copy or move one file without the other. Make room on the disk, and then open and close "
                "the store, as 'xmlrel check' does",
                XmlrelWarning,
                stacklevel=2,
            )

    def _require_unchanged(self, connection: Connection) -> None:
        if files.was_overwritten(connection):
            raise StaleError(f"{self.name} is read-only here, and was written while it was being read; ask again")

    def _rolled_back(self) -> StoreError:
        return StoreError(f"{self.name}: an earlier failure rolled the whole transaction back")

    def _roll_back(self, connection: Connection, nested: bool) -> None:
        with suppress(sqlite3.ProgrammingError):  # The store was closed meanwhile, which rolls back too.
            connection.end_reads()
            if connection.in_transaction:
                for statement in ("ROLLBACK TO part", "RELEASE part") if nested else ("ROLLBACK",):
                    connection.execute(statement)

    def _shared(self) -> Connection | None:
        if self._pool.is_closed:
            raise StoreError(f"{self.name} is closed")
        if self._memory and threading.get_ident() != self._opener:
            raise StoreError("a store in memory can be used only by the thread that opened it")
        if not self._memory and os.getpid() != self._pool.pid:
            raise StoreError(f"{self.name} was opened before a fork; open it again in this process")
        return self._memory or self._thread.writer

    def _take(self, to_write: bool = False) -> Connection:
        while connection := self._pool.take_idle():
            if files.is_current(connection, self.path):
                return self._pool.lend(connection)
            connection.close()
        if not to_write and (stand_in := files.stand_in(self.path)):
            return self._pool.lend(stand_in)
        try:
            connection, is_new = files.open_file(
                self.path, self.name, readonly=self.readonly, journal=self._journal, timeout=self._timeout
            )
        except sqlite3.Error as error:
            raise translate(error, self.name) from None
        self._is_new |= is_new
        return self._pool.lend(connection)
