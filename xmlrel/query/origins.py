"""The store, and the state of it, that a result's nodes come from."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from xmlrel.errors import StoreError
from xmlrel.query.execution import Reader, stale_node
from xmlrel.query.request import Request
from xmlrel.storage.file.connection import MEMORY
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.documents import document_name


class Placement(Protocol):
    """Where a shard stands in the whole store."""

    @property
    def offsets(self) -> Mapping[int, int]:
        """What to add to each document's numbers to get those of the whole."""

    def holds(self, docid: int, numbering: int) -> bool:
        """Whether the store still has that document. The shard itself never changes, and so cannot tell."""

    def confine(self, request: Request) -> Request:
        """The request as this shard can answer it exactly. One that needs other shards is refused."""


class Origin:
    """What the nodes of one result share: the store, and the state of it in which their numbers are true."""

    def __init__(
        self, reader: Reader, snapshot: Snapshot, request: Request, placement: Placement | None = None
    ) -> None:
        self.reader, self.request = reader, request
        self.catalog, self.numbering = snapshot.catalog, snapshot.numbering
        self.placement = placement
        self.offsets = placement.offsets if placement else {}
        path = reader.database.path
        self.identity = (id(reader.database) if path == MEMORY else path, self.numbering)
        self.live = (snapshot, threading.get_ident())
        self._named = (-1, "")

    def check(self, docid: int) -> None:
        """Raise StaleError if the store has been edited. Once the result has been read, only the file can tell."""
        if self.placement:
            if not self.placement.holds(docid, self.numbering):
                raise stale_node()
            return
        database = self.reader.database
        is_known = database.numbering == self.numbering
        if is_known and (self.live[0].is_open or database.path == MEMORY):
            return
        try:
            with self.snapshot():
                pass
        except StoreError as error:
            # A node outlives the closing of its store, and a fork. A failure to read the file is another matter.
            if not is_known or isinstance(error.__context__, sqlite3.Error):
                raise

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        """While the result is being read, its own snapshot serves, undisturbed by other processes' edits."""
        database, live = self.reader.database, self.live
        if live[1] == threading.get_ident() and live[0].is_open and database.numbering == self.numbering:
            with database.translating(live[0].connection):
                yield live[0]
            return
        with database.snapshot() as snapshot:
            if snapshot.numbering != self.numbering:
                raise stale_node()
            yield snapshot

    def document_name(self, docid: int) -> str:
        if (named := self._named)[0] != docid:
            with self.snapshot() as snapshot:
                named = self._named = (docid, document_name(snapshot.execute, docid))
        return named[1]
