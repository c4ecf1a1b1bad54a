"""One committed state of a sharded store, as the client sees it."""

import os
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from operator import attrgetter
from pathlib import Path

from xmlrel.backends.protocol import T
from xmlrel.backends.single import check_file
from xmlrel.cluster.localize import Confiner, with_values
from xmlrel.cluster.manifest import Committed, Entry, read_manifest
from xmlrel.cluster.register import Register
from xmlrel.errors import StoreError, UsageError, XPathError
from xmlrel.model import DOCUMENT_PATH, Label, storable
from xmlrel.query.execution import Reader, stale_node
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog, PathInfo
from xmlrel.storage.file.damage import DamageError, beyond_checking
from xmlrel.storage.file.database import Database, Snapshot
from xmlrel.storage.reads.documents import glob_matcher, in_pieces, is_glob, not_one_document, with_slashes
from xmlrel.storage.reads.pieces import number_of, pieces_meant, stored_pieces
from xmlrel.xpath.syntax import Documents

_KEPT_OPEN = 16
"""Shards that the client keeps open. More saves opening them again, and uses more of the process's open files."""


def open_reader(path: str) -> Reader:
    """A shard's connections are closed when the last result that needs them is dropped, if not before."""
    reader = Reader(Database(path, readonly=True, check=check_file))
    weakref.finalize(reader, reader.database.close)
    return reader


class Shards:
    """The files that one manifest names, and their `Survey`."""

    def __init__(
        self, folder: Path, manifest: Committed, opened: weakref.WeakSet[Reader], latest: Callable[[], "Shards | None"]
    ) -> None:
        """Readers are added to `opened`. They outlive this state for as long as its nodes are in use.

        `latest` gives the store's present state, or None once it is closed.
        """
        self.latest, self.is_superseded = latest, False
        self.folder, self.manifest, self._opened = folder, manifest, opened
        self._readers: dict[str, Reader] = {}
        self._used: dict[str, None] = {}
        self.homes: dict[int, list[tuple[str, int]]] = {}
        """For each path of `catalog`, the shards that have it and its id in each."""

    def path(self, shard: str) -> str:
        return str(self.folder / shard)

    def size(self) -> int:
        """The bytes in all the shards, every one of which must be there."""
        try:
            return sum((self.folder / shard).stat().st_size for shard in self.manifest.files)
        except OSError as error:
            raise beyond_checking(f"the shard {error.filename} is missing, so no answer would be whole") from None

    def reader(self, shard: str) -> Reader:
        if shard not in self._readers:
            self._readers[shard] = open_reader(self.path(shard))
            self._opened.add(self._readers[shard])
        self._used[shard] = self._used.pop(shard, None)
        if len(self._used) > _KEPT_OPEN:  # There may be more shards than a process may have open files.
            self._used.pop(oldest := next(iter(self._used)))
            self._readers[oldest].database.release()
        return self._readers[shard]

    def measure(self, pathid: int, read: Callable[[Snapshot, int], T]) -> Iterator[T]:
        for shard, local in self.homes[pathid]:
            with self.reader(shard).database.snapshot() as snapshot:
                result = read(snapshot, local)
            yield result

    def find(self, name: str | None) -> Entry:
        register = self.manifest.documents
        found = register.first(6) if name is None else self._candidates(name)
        if len(found) != 1:
            if name is not None and (pieces := self.pieces(name)):
                raise in_pieces(name, pieces[0].name)
            raise not_one_document(
                name, [entry.name for entry in found[:6]], [entry.name for entry in register.first(6)]
            )
        return found[0]

    def pieces(self, name: str | None) -> list[Entry]:
        """As `find_pieces` does it."""
        register, name = self.manifest.documents, name and storable(name)
        found = register if name is None else self._candidates(name)
        first = (entry.name for entry in self._candidates(f"{name}#1"))
        names = pieces_meant(name, (entry.name for entry in found), first, self._pieces_of)
        return [entry for each in names for entry in register.named(each)]

    def _pieces_of(self, whole: str) -> list[str]:
        """Only its shard knows whether a document with such a name is a piece."""
        names = []
        for shard in self.manifest.documents.homes(whole):
            with self.reader(shard).database.snapshot() as snapshot:
                names += stored_pieces(snapshot.execute, whole)
        return sorted(names, key=number_of)

    def _candidates(self, name: str) -> list[Entry]:
        """As a single store finds a document: by its name, its file, or the end of its name."""
        register, name = self.manifest.documents, storable(name)
        return (
            register.named(name)
            or register.named(with_slashes(name))
            or register.loaded_from(storable(os.path.abspath(name)))
            or register.ending(with_slashes(name))
        )

    def _matching(self, name: str) -> list[Entry]:
        """As `find_documents` does it."""
        if pieces := self.pieces(name):
            return pieces
        if is_glob(name) and not self._candidates(name):
            matches = glob_matcher(name)
            if found := [entry for entry in self.manifest.documents if matches(entry.name)]:
                return found
        return [self.find(name)]

    def select(self, names: Iterable[str]) -> list[Entry]:
        return sorted({entry for name in names for entry in self._matching(name)}, key=attrgetter("start"))

    def in_load_order(self, counts: Mapping[str, Mapping[int, int]]) -> list[tuple[str, int]]:
        """Of a count for some of each shard's docids, the shards and the counts."""
        place = self.manifest.documents.place
        found = ((place(shard, docid).position, shard, n) for shard, own in counts.items() for docid, n in own.items())
        return [(shard, count) for _, shard, count in sorted(found)]

    def named(self, name: str, is_glob: bool) -> list[Entry]:
        """The documents of collection() or doc()."""
        try:
            return self._matching(name) if is_glob else [self.find(name)]
        except DamageError:
            raise
        except (StoreError, UsageError) as error:
            raise XPathError(f"{'collection' if is_glob else 'doc'}(): {error}") from None

    @cached_property
    def catalog(self) -> Catalog:
        """The Path table that a single store of the same documents would have, but for the ids."""
        ids: dict[tuple[int | None, Label], int] = {(None, Label("document")): DOCUMENT_PATH}
        merged = {DOCUMENT_PATH: PathInfo(Label("document"), None, -1, 0, 0, 0)}
        for shard in self.manifest.files:
            with self.reader(shard).database.snapshot() as snapshot:
                own: dict[int | None, int | None] = {None: None}
                for local, (label, parent, depth, *counts) in snapshot.catalog.items():
                    own[local] = pathid = ids.setdefault((own[parent], label), len(ids))
                    before = merged[pathid][3:] if pathid in merged else (0, 0, 0)
                    merged[pathid] = PathInfo(label, own[parent], depth, *map(sum, zip(before, counts, strict=True)))
                    self.homes.setdefault(pathid, []).append((shard, local))
        return Catalog(merged.items())


class _Offsets(Mapping[int, int]):
    """Those of one shard's documents, looked up as they are wanted."""

    def __init__(self, register: Register, shard: str) -> None:
        self._register, self._shard = register, shard
        self._last = (-1, 0)

    def __getitem__(self, docid: int) -> int:
        if (last := self._last)[0] != docid:
            last = self._last = (docid, self._register.place(self._shard, docid).offset)
        return last[1]

    def __iter__(self) -> Iterator[int]:
        return (entry.docid for entry in self._register.in_shard(self._shard))

    def __len__(self) -> int:
        return len(self._register.in_shard(self._shard))


class ShardPlacement:
    """The `Placement` of the nodes that one result has from one shard."""

    def __init__(self, shards: Shards, shard: str) -> None:
        self._shards, self._shard = shards, shard
        self._is_being_read = False
        self.offsets = _Offsets(shards.manifest.documents, shard)

    @contextmanager
    def being_read(self) -> Iterator[None]:
        """Meanwhile, as in a single store, no node pays for a look at what other processes have written."""
        self._is_being_read = True
        try:
            yield
        finally:
            self._is_being_read = False

    def confine(self, request: Request) -> Request:
        """The test of the text spares most queries a parse."""
        source = request.source
        if isinstance(source, str) and ("doc" in source or "collection" in source):
            shards = self._shards.latest() or self._shards
            tree = with_values(request.checked(shards.catalog), request)
            Confiner(shards, {self._shard}, None, None).confine(tree)
            if self._shard not in shards.manifest.files and any(isinstance(part, Documents) for part in tree.walk()):
                raise stale_node()  # Its file still has documents that the store has not.
        return request

    def holds(self, docid: int, numbering: int) -> bool:
        if self._is_being_read and not self._shards.is_superseded:
            return True
        if (latest := self._shards.latest()) is None:
            if not self._shards.is_superseded:
                return True
            folder = self._shards.folder  # The store was written to, and then closed.
            latest = Shards(folder, read_manifest(folder), weakref.WeakSet(), lambda: None)
        if self._shard in latest.manifest.files:
            return True
        then = self._shards.manifest.documents.entry(self._shard, docid)
        now = next(iter(latest.manifest.documents.named(then.name)), None)
        if now is None or now._replace(shard=then.shard) != then:
            return False
        with latest.reader(now.shard).database.snapshot() as snapshot:  # A copy that was only added to keeps this.
            return snapshot.numbering == numbering
