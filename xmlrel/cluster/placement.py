"""Relate the nodes that a result has from one shard to the whole store: their numbers, and whether they are stale."""

import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from xmlrel.cluster.localize import Localizer, inline_variables
from xmlrel.cluster.manifest import read_manifest
from xmlrel.cluster.register import Register
from xmlrel.cluster.shards import Shards
from xmlrel.query.execution import stale_node
from xmlrel.query.request import Request
from xmlrel.xpath.syntax import Documents


class _Offsets(Mapping[int, int]):
    """The `DocumentPosition.offset` of each of one shard's docids, looked up as it is wanted."""

    def __init__(self, register: Register, shard: str) -> None:
        self._register = register
        self._shard = shard
        self._last_item = (-1, 0)
        """The docid and the offset that were last looked up. They are one value, since threads may share this."""

    def __getitem__(self, docid: int) -> int:
        last_docid, offset = self._last_item
        if last_docid != docid:
            offset = self._register.position(self._shard, docid).offset
            self._last_item = (docid, offset)
        return offset

    def __iter__(self) -> Iterator[int]:
        return (entry.docid for entry in self._register.in_shard(self._shard))

    def __len__(self) -> int:
        return len(self._register.in_shard(self._shard))


class ShardPlacement:
    """The `Placement` of the nodes that one result has from one shard."""

    def __init__(self, shards: Shards, shard: str) -> None:
        self._shards = shards
        self._shard = shard
        self._is_being_read = False
        self.offsets = _Offsets(shards.register, shard)

    @contextmanager
    def being_read(self) -> Iterator[None]:
        """Mark the block in which the result is read.

        Meanwhile, as in a single store, no node pays for a look at what other processes have written.
        """
        self._is_being_read = True
        try:
            yield
        finally:
            self._is_being_read = False

    def require_answerable(self, request: Request) -> None:
        source = request.source
        may_name_documents = isinstance(source, str) and ("doc" in source or "collection" in source)
        if not may_name_documents:  # This test of the text spares most queries a parse.
            return
        shards = self._shards.latest() or self._shards
        tree = inline_variables(request.checked(shards.catalog), request)
        Localizer(shards, {self._shard}).localize(tree)  # It raises if any part needs another shard.
        is_replaced = self._shard not in shards.manifest.files
        if is_replaced and any(isinstance(part, Documents) for part in tree.walk()):
            raise stale_node()  # The old file may have documents that the store no longer has.

    def has_document(self, docid: int, numbering: int) -> bool:
        if self._is_being_read and not self._shards.is_superseded:
            return True
        latest = self._shards.latest() or self._state_after_closing()
        if self._shard in latest.manifest.files:
            return True

        # The shard has been replaced. A copy that was only added to has the same entry, and the same numbering.
        old_entry = self._shards.register.entry(self._shard, docid)
        new_entry = next(iter(latest.register.named(old_entry.name)), None)
        if new_entry is None or new_entry._replace(shard=old_entry.shard) != old_entry:
            return False
        with latest.reader(new_entry.shard).database.snapshot() as snapshot:
            return snapshot.numbering == numbering

    def _state_after_closing(self) -> Shards:
        """Return the state by which to judge a node that has outlived its store."""
        if not self._shards.is_superseded:
            return self._shards
        folder = self._shards.folder  # The store was written to before it was closed.
        return Shards(folder, read_manifest(folder), weakref.WeakSet(), lambda: None)
