"""One committed state of a sharded store, as the client sees it: its files, its documents and its label paths."""

from __future__ import annotations

import os
import weakref
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from operator import attrgetter
from pathlib import Path

from xmlrel.backends.protocol import T
from xmlrel.cluster.manifest import CommittedManifest
from xmlrel.cluster.register import RegisterEntry
from xmlrel.cluster.shard_files import open_reader
from xmlrel.errors import StoreError, UsageError, XPathError
from xmlrel.model import DOCUMENT_PATH, Label, storable
from xmlrel.query.execution import Reader
from xmlrel.storage.file.catalog import Catalog, PathInfo
from xmlrel.storage.file.damage import DamageError, unopenable_store_error
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.documents import (
    glob_matcher,
    is_glob,
    not_one_document_error,
    split_document_error,
    with_slashes,
)
from xmlrel.storage.reads.pieces import piece_number_of, resolve_pieces, stored_pieces

_MAX_OPEN_SHARDS = 16
"""How many the client keeps open. More saves opening them again, and uses more of the process's open files."""
_NAMES_FOR_MESSAGE = 6
"""An error lists five documents, and needs one more to know that there are others."""


class Shards:
    """The files that one manifest names. This is the `CatalogView` of a sharded store."""

    def __init__(
        self,
        folder: Path,
        manifest: CommittedManifest,
        all_readers: weakref.WeakSet[Reader],
        latest: Callable[[], Shards | None],
    ) -> None:
        """Each reader that is opened is added to `all_readers`. It outlives this state while its nodes are in use."""
        self.folder = folder
        self.manifest = manifest
        self.register = manifest.register
        self.latest = latest
        """Returns the store's present state, or None once the store is closed."""
        self.is_superseded = False
        """Whether this process knows of a later state."""
        self._all_readers = all_readers
        self._readers: dict[str, Reader] = {}
        self._open_shards: OrderedDict[str, None] = OrderedDict()
        """The least recently used comes first."""

    # The files

    def path(self, shard: str) -> str:
        return str(self.folder / shard)

    def size(self) -> int:
        """Return the bytes in all the shards, every one of which must be there."""
        try:
            return sum((self.folder / shard).stat().st_size for shard in self.manifest.files)
        except OSError as error:
            raise unopenable_store_error(
                f"the shard {error.filename} is missing, so no answer would be whole"
            ) from None

    def reader(self, shard: str) -> Reader:
        """Return the client's own reader of a shard."""
        if shard not in self._readers:
            self._readers[shard] = open_reader(self.path(shard))
            self._all_readers.add(self._readers[shard])
        self._open_shards[shard] = None
        self._open_shards.move_to_end(shard)
        if len(self._open_shards) > _MAX_OPEN_SHARDS:  # There may be more shards than a process may have open files.
            least_recent, _ = self._open_shards.popitem(last=False)
            self._readers[least_recent].database.release()
        return self._readers[shard]

    # The documents. Each look-up finds what its namesake in `storage.reads.documents` finds in a single store.

    def find_document(self, name: str | None) -> RegisterEntry:
        """Return the one document that a name means. None means the store's only document."""
        candidates = self.register.first(_NAMES_FOR_MESSAGE) if name is None else self._candidates(name)
        if len(candidates) == 1:
            return candidates[0]
        pieces = [] if name is None else self.find_pieces(name)
        if name is not None and pieces:
            raise split_document_error(name, pieces[0].name)
        candidate_names = [entry.name for entry in candidates[:_NAMES_FOR_MESSAGE]]
        first_names = [entry.name for entry in self.register.first(_NAMES_FOR_MESSAGE)]
        raise not_one_document_error(name, candidate_names, first_names)

    def find_pieces(self, name: str | None) -> list[RegisterEntry]:
        """Return the pieces of the split document that a name means, in order. Any other document has none."""
        if name:
            name = storable(name)
        candidates = self.register if name is None else self._candidates(name)
        candidate_names = (entry.name for entry in candidates)
        first_piece_names = (entry.name for entry in self._candidates(f"{name}#1"))
        piece_names = resolve_pieces(name, candidate_names, first_piece_names, self._stored_pieces)
        return [entry for piece_name in piece_names for entry in self.register.named(piece_name)]

    def find_documents(self, name: str) -> list[RegisterEntry]:
        """Return the documents that a name or a glob means: at least one."""
        if pieces := self.find_pieces(name):
            return pieces
        if is_glob(name) and not self._candidates(name):
            matches_glob = glob_matcher(name)
            matching = [entry for entry in self.register if matches_glob(entry.name)]
            if matching:
                return matching
        return [self.find_document(name)]

    def chosen_documents(self, names: Iterable[str]) -> list[RegisterEntry]:
        """Return the documents that a request's names and globs mean, in load order."""
        entries = {entry for name in names for entry in self.find_documents(name)}
        return sorted(entries, key=attrgetter("start"))

    def documents_named(self, name: str, *, is_glob: bool) -> list[RegisterEntry]:
        """Return the documents of collection(name), which takes a glob, or of doc(name)."""
        try:
            return self.find_documents(name) if is_glob else [self.find_document(name)]
        except DamageError:
            raise
        except (StoreError, UsageError) as error:
            function = "collection" if is_glob else "doc"
            raise XPathError(f"{function}(): {error}") from None

    def in_load_order(self, counts: Mapping[str, Mapping[int, int]]) -> list[tuple[str, int]]:
        """Take counts by shard and docid, and return each with its shard, in the load order of the documents."""
        positioned = []
        for shard, counts_by_docid in counts.items():
            for docid, count in counts_by_docid.items():
                positioned.append((self.register.position(shard, docid).position, shard, count))
        return [(shard, count) for _, shard, count in sorted(positioned)]

    def _candidates(self, name: str) -> list[RegisterEntry]:
        """Return the documents that have this name, or else came from this file, or else have names that end so."""
        name = storable(name)
        return (
            self.register.named(name)
            or self.register.named(with_slashes(name))
            or self.register.loaded_from(storable(os.path.abspath(name)))
            or self.register.ending_with(with_slashes(name))
        )

    def _stored_pieces(self, name: str) -> list[str]:
        """Return the names of a document's pieces. Only its shard knows whether a document named like one is one."""
        piece_names = []
        for shard in self.register.shards_with_pieces_of(name):
            with self.reader(shard).database.snapshot() as snapshot:
                piece_names += stored_pieces(snapshot.execute, name)
        return sorted(piece_names, key=piece_number_of)

    # The label paths

    @cached_property
    def catalog(self) -> Catalog:
        """The catalog that a single store of the same documents would have, but for the path ids."""
        return _merge_catalogs(self._shard_catalogs.values())

    def read_each_file(self, pathid: int, read: Callable[[Snapshot, int], T]) -> Iterator[T]:
        for shard, shard_pathid in self._path_locations[pathid]:
            with self.reader(shard).database.snapshot() as snapshot:
                result = read(snapshot, shard_pathid)
            yield result

    @cached_property
    def _shard_catalogs(self) -> dict[str, Catalog]:
        catalogs = {}
        for shard in self.manifest.files:
            with self.reader(shard).database.snapshot() as snapshot:
                catalogs[shard] = snapshot.catalog
        return catalogs

    @cached_property
    def _path_locations(self) -> dict[int, list[tuple[str, int]]]:
        """For each path of `catalog`, the shards that have it, and its id in each."""
        locations = defaultdict(list)
        for shard, shard_catalog in self._shard_catalogs.items():
            for shard_pathid, pathid in shard_catalog.ids_in(self.catalog).items():
                locations[pathid].append((shard, shard_pathid))
        return dict(locations)


def _merge_catalogs(catalogs: Iterable[Catalog]) -> Catalog:
    """Return a catalog that has each label path of the others once, with the sums of their counts."""
    document = Label("document")
    merged = {DOCUMENT_PATH: PathInfo(document, None, depth=-1, nodes=0, parents=0, spilled=0)}
    ids_by_step: dict[tuple[int | None, Label], int] = {(None, document): DOCUMENT_PATH}
    for catalog in catalogs:
        merged_ids: dict[int | None, int | None] = {None: None}
        for shard_pathid, (label, shard_parent, depth, nodes, parents, spilled) in catalog.items():
            parent = merged_ids[shard_parent]
            pathid = ids_by_step.setdefault((parent, label), len(ids_by_step))
            merged_ids[shard_pathid] = pathid
            if earlier := merged.get(pathid):
                nodes += earlier.nodes
                parents += earlier.parents
                spilled += earlier.spilled
            merged[pathid] = PathInfo(label, parent, depth, nodes, parents, spilled)
    return Catalog(merged.items())
