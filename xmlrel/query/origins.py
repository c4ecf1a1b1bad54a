"""The file, and the state of it, that the nodes of a result come from."""

from __future__ import annotations

import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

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
        """For each docid, what to add to the document's order numbers to get those of the whole store."""

    def has_document(self, docid: int, numbering: int) -> bool:
        """Whether the store still has that document. The shard itself never changes, and so cannot tell."""

    def require_answerable(self, request: Request) -> None:
        """Refuse a request from one of the shard's nodes if it needs documents that are in other shards."""


class Origin:
    """What the nodes of one result share: the file, the request, and the state in which their numbers are true."""

    def __init__(
        self,
        reader: Reader,
        snapshot: Snapshot,
        request: Request,
        placement: Placement | None,
        answer: Callable[[Request], Any],
    ) -> None:
        """`placement` is None for a store in one file. `answer` evaluates a request from one of the nodes."""
        self.reader = reader
        self.request = request
        self.placement = placement
        self.answer = answer
        self.catalog = snapshot.catalog
        self.numbering = snapshot.numbering
        self.offsets = placement.offsets if placement else {}
        database = reader.database
        file_identity = id(database) if database.path == MEMORY else database.path
        self.identity = (file_identity, self.numbering)
        """Two nodes that have the same identity and the same order number are the same node."""
        self._result_snapshot = snapshot
        self._result_thread = threading.get_ident()
        self._last_document = (-1, "")
        """The docid and the name that were last looked up. They are one value, since threads may share an origin."""

    def check(self, docid: int) -> None:
        """Raise StaleError if the numbers of the document's nodes are no longer true."""
        if self.placement:
            if not self.placement.has_document(docid, self.numbering):
                raise stale_node()
            return
        database = self.reader.database
        seems_current = database.numbering == self.numbering
        if seems_current and (self._result_snapshot.is_open or database.path == MEMORY):
            return
        # The result has been read, so only the file can tell whether another process has edited it.
        try:
            with self.snapshot():
                pass
        except StoreError as error:
            # A node outlives the closing of its store, and a fork. A failure to read the file is another matter.
            if not seems_current or isinstance(error.__context__, sqlite3.Error):
                raise

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        """Open a snapshot in which the nodes' numbers are true, or raise StaleError.

        While the result is being read, its own snapshot serves, undisturbed by other processes' edits.
        """
        database = self.reader.database
        result_snapshot = self._result_snapshot
        is_being_read = self._result_thread == threading.get_ident() and result_snapshot.is_open
        if is_being_read and database.numbering == self.numbering:
            with database.translating(result_snapshot.connection):
                yield result_snapshot
            return
        with database.snapshot() as snapshot:
            if snapshot.numbering != self.numbering:
                raise stale_node()
            yield snapshot

    def document_name(self, docid: int) -> str:
        last_docid, name = self._last_document
        if last_docid != docid:
            with self.snapshot() as snapshot:
                name = document_name(snapshot.execute, docid)
            self._last_document = (docid, name)
        return name
