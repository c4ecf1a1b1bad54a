"""Snapshots to read and transactions to write, over a pool of connections."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from xmlrel.errors import StoreError
from xmlrel.storage import files
from xmlrel.storage.catalog import Catalog, read_catalog
from xmlrel.storage.connection import MEMORY, Connection, changed_while_reading, translate

Parameters = Sequence[Any] | Mapping[str, Any]
_MAX_IDLE = 4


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
        cursor = self.connection.execute(sql, parameters)
        self.connection.readers.add(cursor)
        return cursor


class _Thread(threading.local):
    writer: Connection | None = None


class Database:
    def __init__(self, path: str, *, readonly: bool = False, journal: str = "WAL", timeout: float = 10) -> None:
        self.name, self.readonly = path, readonly
        self.path = path if path == MEMORY else os.path.realpath(path)
        self.numbering: int | None = None
        """Stamp.numbering as it was last seen, or None when a write here may have changed it."""
        self._journal, self._timeout = journal, timeout
        self._idle: list[Connection] = []
        self._busy: set[Connection] = set()
        self._thread = _Thread()
        self._owner = (os.getpid(), threading.get_ident())
        self._catalog: Catalog | None = None
        self._is_new = self._is_closed = False
        self._memory: Connection | None = None
        connection = self._take()
        if path == MEMORY:
            self._memory = connection
        else:
            self._give_back(connection)

    def close(self) -> None:
        self._is_closed = True
        for connection in [*self._idle, *self._busy]:
            connection.end_reads()
            connection.close()
        self._idle.clear()
        self._busy.clear()

    @property
    def in_transaction(self) -> bool:
        return self._thread.writer is not None

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        shared = self._shared()
        connection = shared or self._take()
        try:
            if not shared:
                connection.execute("BEGIN")
            contents, self.numbering = stamp = connection.execute("SELECT contents, numbering FROM Stamp").fetchone()
            catalog = self._catalog
            if catalog is None or catalog.contents != contents:
                catalog = self._catalog = read_catalog(connection, contents)
            yield Snapshot(connection, catalog, stamp[1])
        except sqlite3.Error as error:
            raise translate(error, self.name, None if self._is_closed else connection) from None
        finally:
            if not shared:
                self._give_back(connection)

    @contextmanager
    def transaction(self, *, is_load: bool = False) -> Iterator[Connection]:
        """Everything inside happens or nothing does. Transactions nest, and reads in one see its writes."""
        if self.readonly:
            raise StoreError(f"{self.name} was opened read-only")
        outer, shared = self._thread.writer, self._shared()
        connection = shared or self._take(to_write=True)
        journal = ExitStack()
        try:
            connection.end_reads()
            if outer is None:
                is_first = (
                    is_load
                    and not shared
                    and self._journal == "WAL"
                    and journal.enter_context(files.without_log(connection))
                )
                connection.begin_write(self._timeout)
                if is_first:
                    connection.execute(
                        "UPDATE Stamp SET numbering = random()"
                    )  # The journal appears, for readers to see.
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
        except sqlite3.Error as error:
            raise translate(error, self.name, connection) from None
        finally:
            journal.close()
            self._thread.writer, self.numbering = outer, None
            if not shared:
                self._give_back(connection)

    @contextmanager
    def translating(self, connection: Connection) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise translate(error, self.name, connection) from None

    def note_edit(self, snapshot: Snapshot, changes: Mapping[int, Sequence[int]]) -> None:
        """Stamp an edit that changed the paths' counts by so much. If it is rolled back, so is the stamp."""
        stamp(snapshot.connection, renumbered=True)
        self._catalog = snapshot.catalog.after_edit(
            changes, snapshot.execute("SELECT contents FROM Stamp").fetchone()[0]
        )

    def release(self) -> None:
        """Close the idle connections. Others are opened when they are needed."""
        while self._idle:
            self._idle.pop().close()

    def discard_if_unused(self) -> None:
        """After a failed load, remove the file if this object made it. It is made again when next needed."""
        if self._is_new and not self._busy:
            self.release()
            files.discard_if_unused(self.path)

    def _rolled_back(self) -> StoreError:
        return StoreError(f"{self.name}: an earlier failure rolled the whole transaction back")

    def _roll_back(self, connection: Connection, nested: bool) -> None:
        with suppress(sqlite3.ProgrammingError):  # The store was closed meanwhile, which rolls back too.
            connection.end_reads()
            if connection.in_transaction:
                for statement in ("ROLLBACK TO part", "RELEASE part") if nested else ("ROLLBACK",):
                    connection.execute(statement)

    def _shared(self) -> Connection | None:
        if self._is_closed:
            raise StoreError(f"{self.name} is closed")
        if self._memory and threading.get_ident() != self._owner[1]:
            raise StoreError("a store in memory can be used only by the thread that opened it")
        return self._memory or self._thread.writer

    def _take(self, to_write: bool = False) -> Connection:
        if os.getpid() != self._owner[0]:
            raise StoreError(f"{self.name} was opened before a fork; open it again in this process")
        with suppress(IndexError):
            while not files.is_current(connection := self._idle.pop(), self.path):
                connection.close()
            self._busy.add(connection)
            return connection
        if not to_write and (stand_in := files.stand_in(self.path)):
            self._busy.add(stand_in)
            return stand_in
        try:
            connection, is_new = files.open_file(
                self.path, self.name, readonly=self.readonly, journal=self._journal, timeout=self._timeout
            )
        except sqlite3.Error as error:
            raise translate(error, self.name) from None
        self._is_new |= is_new
        self._busy.add(connection)
        return connection

    def _give_back(self, connection: Connection) -> None:
        if self._is_closed:
            return
        connection.end_reads()
        connection.rollback()
        self._busy.discard(connection)
        if len(self._idle) < _MAX_IDLE:
            self._idle.append(connection)
        else:
            connection.close()


def stamp(connection: Connection, *, renumbered: bool) -> None:
    """Record a change. The stamps are random, so that one is not used again after a rollback."""
    connection.execute(
        "UPDATE Stamp SET contents = random() | 1, numbering = iif(?, random(), numbering)", (renumbered,)
    )
