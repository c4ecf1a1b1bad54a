"""The next state of a sharded store, while a write makes it. The caller holds the folder's lock, and commits."""

import os
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from xmlrel.cluster import write_tasks
from xmlrel.cluster.manifest import Manifest, with_starts
from xmlrel.cluster.register import RegisterEntry
from xmlrel.cluster.runner import Runner
from xmlrel.cluster.shard_files import new_part_file, open_for_writing, read_once, require_file
from xmlrel.errors import StoreError
from xmlrel.reading.sync.fingerprints import Fingerprint
from xmlrel.storage.file.stamps import stamp
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.pieces import is_piece, piece_number_of, unsplit_name_of
from xmlrel.storage.writes.fingerprints import write_fingerprints
from xmlrel.storage.writes.shard_copies import copy_store, revise_documents


class Draft:
    """The documents that the store is to have, and what must be done to the files before that is true.

    Files that end in .part belong to the draft, which may change them. Any other is copied first.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder = folder
        self.shards = manifest.shards
        self.is_indexed = manifest.is_indexed
        self.entries = {entry.name: entry for entry in manifest.documents}
        """By name, in load order."""
        self.fingerprints: dict[str, Fingerprint] = {}
        """Those of the documents that were just added, by name."""
        self.is_abandoned = False
        """Whether the draft is to be dropped, and not committed."""
        self._copies: dict[str, str] = {}
        """For a committed shard, the file that is to take its place."""
        self._dropped_docids: dict[str, list[int]] = defaultdict(list)
        """For each file, the documents that are to be deleted from it."""

    def add(self, entry: RegisterEntry, *, is_a_piece: bool) -> None:
        """List a document that a task has written, under a name that is free."""
        self.entries[entry.name] = entry
        if is_a_piece:
            self._possible_pieces[unsplit_name_of(entry.name)].add(entry.name)

    def remove(self, entry: RegisterEntry) -> None:
        self.entries.pop(entry.name, None)
        self.drop_from_file(entry.shard, entry.docid)

    def drop_from_file(self, file: str, docid: int) -> None:
        """Have a document that no entry lists deleted from its file."""
        self._dropped_docids[file].append(docid)

    def replace_shard(self, shard_path: str, copy_path: str) -> None:
        """Have a copy, which has all the shard's documents under the same docids, take the shard's place."""
        self._copies[os.path.basename(shard_path)] = os.path.basename(copy_path)

    def source_of(self, name: str) -> str | None:
        """Return the file that a document came from, "" if it came from none, or None if the name is free."""
        entry = self.entries.get(name)
        if entry is None:
            return None
        return entry.source or ""

    def pieces(self, name: str) -> list[str]:
        """Return the names of the pieces of the document that has exactly this name, in order."""
        candidates_by_shard: dict[str, list[RegisterEntry]] = defaultdict(list)
        for candidate in self._possible_pieces.get(name, set()) & self.entries.keys():
            entry = self.entries[candidate]
            candidates_by_shard[entry.shard].append(entry)
        names = []
        for shard, candidates in candidates_by_shard.items():
            with read_once(str(self.folder / shard)) as snapshot:
                names += [entry.name for entry in candidates if is_piece(snapshot.execute, entry.docid)]
        return sorted(names, key=piece_number_of)

    def index(self, runner: Runner, size: int, *, drop: bool) -> None:
        """Replace each shard by a copy with a new word index, or with none. `size` is the bytes in all the shards."""
        self.is_indexed = not drop
        shards = list(dict.fromkeys(entry.shard for entry in self.entries.values()))
        if not shards:
            return
        runner.prepare(size)
        task = write_tasks.copy_without_index if drop else write_tasks.copy_with_index
        unfinished = {shard: runner.submit(task, str(self.folder), shard) for shard in shards}
        try:
            for shard in shards:
                if copy := runner.result(unfinished[shard]):
                    self.replace_shard(shard, copy)
                del unfinished[shard]
        finally:
            runner.cancel(list(unfinished.values()))

    def finish(self) -> Manifest:
        """Bring the files into line with the entries, give them their lasting names, and return the new state."""
        entries_by_file: dict[str, list[RegisterEntry]] = defaultdict(list)
        for entry in self.entries.values():
            entries_by_file[self._file_of(entry)].append(entry)
        final_names = {file: self._finish_file(file, entries) for file, entries in entries_by_file.items()}
        entries = [entry._replace(shard=final_names[self._file_of(entry)]) for entry in self.entries.values()]
        return Manifest(self.shards, with_starts(entries), self.is_indexed)

    @cached_property
    def _possible_pieces(self) -> dict[str, set[str]]:
        """The names that look like those of pieces, by the name of their whole. Only a shard knows which really are."""
        names: dict[str, set[str]] = defaultdict(set)
        for name in self.entries:
            if "#" in name:
                names[unsplit_name_of(name)].add(name)
        return names

    def _file_of(self, entry: RegisterEntry) -> str:
        """Return the file that is to hold a document: its shard, or the copy that replaces that."""
        return self._copies.get(entry.shard, entry.shard)

    def _finish_file(self, file: str, entries: list[RegisterEntry]) -> str:
        """Make a file hold exactly the entries' documents, and return the name under which it is to be committed."""
        originals = [shard for shard, copy in self._copies.items() if copy == file]
        dropped = [docid for name in (file, *originals) for docid in self._dropped_docids.get(name, ())]
        path = self.folder / file
        if not path.is_file():
            raise _lost_shard(path)
        if path.suffix != ".part":
            if not dropped:
                return file
            path = Path(new_part_file(str(self.folder)))
            copy_store(require_file(str(self.folder / file)), str(path))
        self._revise(path, entries, dropped)
        return path.rename(path.with_suffix(".sqlite")).name

    def _revise(self, path: Path, entries: list[RegisterEntry], dropped: list[int]) -> None:
        """Delete the dropped documents from a file of the draft's, and give the new ones their names."""
        new_entries = [entry for entry in entries if not entry.is_committed]
        fingerprints = {each.name: self.fingerprints[each.name] for each in entries if each.name in self.fingerprints}
        with open_for_writing(str(path)) as database, database.transaction() as connection:
            stored_docids = {document.docid for document in select_documents(connection.execute)}
            expected_docids = {*dropped, *(entry.docid for entry in entries)}
            if not expected_docids <= stored_docids:  # The manifest would name what is lost.
                raise _lost_shard(path)
            revise_documents(connection, dropped, [(entry.name, entry.docid) for entry in new_entries])
            write_fingerprints(connection, fingerprints)
            # A copy that was only added to keeps its numbering, by which nodes know that they are not stale.
            is_new_shard = len(new_entries) == len(entries)
            stamp(connection, renumbered=bool(dropped) or is_new_shard)


def _lost_shard(path: Path) -> StoreError:
    return StoreError(
        f"the shard {path} went missing or was changed during the write. Nothing was changed; 'xmlrel check' tells more"
    )
