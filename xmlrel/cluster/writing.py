"""Load into and remove from a sharded store. The caller holds the folder's lock, and commits the manifest."""

import itertools
import os
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter, itemgetter
from pathlib import Path

from xmlrel.cluster import tasks
from xmlrel.cluster.manifest import Entry, Manifest, numbered
from xmlrel.cluster.runner import Runner
from xmlrel.cluster.split_load import Dealer
from xmlrel.cluster.tasks import Loaded, Portion
from xmlrel.errors import LoadError, StoreError
from xmlrel.loading.report import LoadReport
from xmlrel.loading.single_file import ProgressCallback
from xmlrel.reading.archives.unpack import ARCHIVE_SUFFIXES
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import Input, bound_to_process
from xmlrel.reading.split.ranges import obstacle
from xmlrel.reading.sync.diff import SourcedDocument
from xmlrel.reading.sync.fingerprints import Fingerprint
from xmlrel.storage.file.database import Database
from xmlrel.storage.file.stamps import stamp
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.pieces import is_piece, number_of, whole_of
from xmlrel.storage.writes.documents import DocumentNamer, choose_name, name_taken
from xmlrel.storage.writes.fingerprints import read_fingerprints, write_fingerprints
from xmlrel.storage.writes.shard_copies import copy_store, revise_documents

_WORTH_COPYING = 256_000_000
"""A load adds to a copy of a shard of fewer bytes than this. More means slower loads, and fewer files to query."""
_PACKING = 20
"""How many times its size a packed file may well hold."""


@dataclass
class _Intake:
    """One load, which may take several steps. `done` counts the bytes of those that have ended."""

    runner: Runner
    options: ReadOptions
    naming: DocumentNamer
    skip_bad: bool
    progress: ProgressCallback
    total: int
    done: int = 0
    report: LoadReport = field(default_factory=LoadReport)

    def tell(self, consumed: int) -> None:
        self.progress(self.done + consumed, self.total)


class Draft:
    """The next state of a store. Files that end in .part are its own to change; any other is copied first."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.shards = folder, manifest.shards
        self.entries = {entry.name: entry for entry in manifest.documents}
        self.fingerprints: dict[str, Fingerprint] = {}
        self.is_abandoned, self.is_indexed = False, manifest.is_indexed
        self._copies: dict[str, str] = {}
        self._dropped: dict[str, list[int]] = {}

    def load(
        self,
        runner: Runner,
        inputs: list[Input],
        options: ReadOptions,
        naming: DocumentNamer,
        skip_bad: bool,
        progress: ProgressCallback,
    ) -> LoadReport:
        is_strict = not (naming.replace or naming.renewed or options.unchanged or skip_bad or options.multi)
        for given in inputs if is_strict else ():  # Spares loading in vain.
            name, is_taken = choose_name(given.name, "", given.path, self._source_of_whole)
            if is_taken and given.asked_for:
                raise name_taken(name)
        total = sum(given.size or 0 for given in inputs)
        intake = _Intake(runner, options, naming, skip_bad, progress, total)
        large = [
            options.split is not None and _is_worth_dealing(given, options, total, self.shards) for given in inputs
        ]
        if obstacle(options) or not any(large):
            self._load_whole(intake, inputs, may_add=True)
            return intake.report
        for is_large, run in itertools.groupby(zip(large, inputs, strict=True), key=itemgetter(0)):
            if is_large:
                for _, given in run:
                    self._deal(intake, given)
            else:
                self._load_whole(intake, [given for _, given in run], may_add=False)
        return intake.report

    def pieces(self, whole: str) -> list[str]:
        """The names of the pieces of the document that has exactly this name, in order."""
        by_shard: dict[str, list[Entry]] = {}
        for name in self._numbered.get(whole, set()) & self.entries.keys():
            by_shard.setdefault(self.entries[name].shard, []).append(self.entries[name])
        found = []
        for shard, entries in by_shard.items():
            path = tasks.require(str(self.folder / shard))
            with closing(Database(path, readonly=True)) as database, database.snapshot() as snapshot:
                found += [entry.name for entry in entries if is_piece(snapshot.execute, entry.docid)]
        return sorted(found, key=number_of)

    def remove(self, entry: Entry) -> None:
        self.entries.pop(entry.name, None)
        self._dropped.setdefault(entry.shard, []).append(entry.docid)

    def index(self, runner: Runner, size: int, drop: bool) -> None:
        """Replace each shard by a copy with a new word index, or with none."""
        self.is_indexed = not drop
        if not (shards := list(dict.fromkeys(entry.shard for entry in self.entries.values()))):
            return
        runner.prepare(size)
        futures = {shard: runner.submit(tasks.index, str(self.folder), shard, drop) for shard in shards}
        try:
            for shard in shards:
                if copy := runner.result(futures[shard])[0]:
                    self._copies[shard] = os.path.basename(copy)
                del futures[shard]
        finally:
            runner.cancel(list(futures.values()))

    def finish(self) -> Manifest:
        """Bring the files into line with the entries, and give them their lasting names."""
        files: dict[str, list[Entry]] = {}
        for entry in self.entries.values():
            files.setdefault(self._copies.get(entry.shard, entry.shard), []).append(entry)
        final = {file: self._settle(file, entries) for file, entries in files.items()}
        entries = [
            entry._replace(shard=final[self._copies.get(entry.shard, entry.shard)]) for entry in self.entries.values()
        ]
        return Manifest(self.shards, numbered(entries), self.is_indexed)

    def _source_of(self, name: str) -> str | None:
        return (self.entries[name].source or "") if name in self.entries else None

    def _source_of_whole(self, name: str) -> str | None:
        return self._source_of(name if name in self.entries else next(iter(self.pieces(name)), name))

    @cached_property
    def _numbered(self) -> dict[str, set[str]]:
        """The names that may be those of pieces, by the name of their whole."""
        names: dict[str, set[str]] = {}
        for name in self.entries:
            if "#" in name:
                names.setdefault(whole_of(name), set()).add(name)
        return names

    def _load_whole(self, intake: _Intake, inputs: list[Input], may_add: bool) -> None:
        """Give each document to one worker. Only one step of a load `may_add` to copies of the shards."""
        runner, size = intake.runner, sum(given.size or 0 for given in inputs)
        portions = self._portions(inputs, intake.options.multi, may_add)
        at_once = min(runner.prepare(size), len(portions))
        portions = [portion._replace(at_once=at_once) for portion in portions]
        futures = [
            runner.submit(tasks.load, str(self.folder), each, intake.options, intake.skip_bad) for each in portions
        ]
        results: list[Loaded] = []
        try:
            for future in futures:
                results.append(runner.result(future)[0])
                intake.tell(size * len(results) // len(futures))
        finally:
            runner.cancel(futures[len(results) :])
        intake.done += size
        for portion, (path, _, documents) in zip(portions, results, strict=True):
            if portion.base and documents:
                self._copies[os.path.basename(portion.base)] = os.path.basename(path)
        split = [begin.name for loaded in results for begin, _ in loaded.documents if begin.piece == 2]
        if len(split) == len(inputs) == 1 and self.shards > 1 and size == intake.total:
            cause = obstacle(intake.options) or "an archive, or an encoding such as UTF-16 or Shift JIS,"
            intake.report.add_notes(
                [f"one worker read all of {split[0] or 'input'}, since {cause} rules out sharing it."]
            )
        self._admit(intake, results, takes_turns=any(portion.share[1] > 1 for portion in portions))

    def _deal(self, intake: _Intake, given: Input) -> None:
        """Share one file among the workers."""
        dealer = Dealer(intake.runner, str(self.folder), self.shards, self.is_indexed, intake.tell)
        with ExitStack() as stack:
            try:
                outcome = dealer.load(given, intake.options, stack)
            except LoadError as error:
                if not intake.skip_bad:
                    raise
                intake.report.skipped.append(str(error))
                outcome = []
            if isinstance(outcome, Input):
                self._load_whole(intake, [outcome], may_add=False)
                return
        intake.done += given.size or 0
        intake.tell(0)
        numbers = itertools.count(1)
        for loaded in outcome:
            loaded.documents[:] = [(begin.of_piece(next(numbers)), stored) for begin, stored in loaded.documents]
        self._admit(intake, outcome, takes_turns=False)

    def _portions(self, inputs: list[Input], multi: bool, may_add: bool) -> list[Portion]:
        """Runs of inputs of about equal size or, when a few inputs hold many documents, turns at all of them."""
        if len(inputs) < self.shards and (
            multi or any(given.name.lower().endswith(ARCHIVE_SUFFIXES) for given in inputs)
        ):
            groups, shares = [list(range(len(inputs)))] * self.shards, self.shards
        else:
            groups, shares = _runs([given.size or 1 for given in inputs], self.shards), 1
        is_bound = bound_to_process()
        spooled = {index: self._spool(given) for index, given in enumerate(inputs) if is_bound(given)}
        # An input without a size is read once, from its stream, and never by its path.
        inputs = [given._replace(stream=None, size=None) if is_bound(given) else given for given in inputs]
        existing = {entry.shard for entry in self.entries.values() if may_add}
        small = sorted(
            (size, shard) for shard in existing if (size := (self.folder / shard).stat().st_size) < _WORTH_COPYING
        )
        bases = (
            [None] * (self.shards - len(existing))
            + [str(self.folder / shard) for _, shard in small]
            + [None] * len(groups)
        )
        return [
            Portion(
                [inputs[index] for index in group],
                {place: spooled[index] for place, index in enumerate(group) if index in spooled},
                (number % shares, shares),
                bases[number],
                self.is_indexed,
            )
            for number, group in enumerate(groups)
        ]

    def _spool(self, given: Input) -> str:
        """Workers cannot read this process's streams, so those are copied, still packed, to the shared folder."""
        with open(path := tasks.new_file(str(self.folder)), "wb") as copy:
            copy.writelines(_blocks(given))
        return path

    def _admit(self, intake: _Intake, results: list[Loaded], takes_turns: bool) -> None:
        """Name the new documents in load order, as one writer would have."""
        report, arrivals = intake.report, []
        for number, (path, part, documents) in enumerate(results):
            arrivals += [
                ((0 if takes_turns else number, begin.number), begin, os.path.basename(path), d)
                for begin, d in documents
            ]
            report.ignored += 0 if takes_turns and number else part.ignored
            report.skipped += [reason for reason in part.skipped if not (takes_turns and reason in report.skipped)]
            report.add_counts(part.repairs, part.dropped)
            report.add_notes(part.notes)
            for origin, paths in part.needed.items():
                report.add_needed(origin, paths)
        for _, begin, file, stored in sorted(arrivals, key=itemgetter(0)):
            try:
                name, is_taken = intake.naming.choose(begin, self._source_of)
            except LoadError as error:
                if not intake.skip_bad:
                    raise
                if begin.piece <= 1 or str(error) not in report.skipped[-1:]:
                    report.skipped.append(str(error))
                self._dropped.setdefault(file, []).append(stored.docid)
                continue
            entry = Entry(name, file, stored.docid, stored.order, stored.maxorder, stored.elements, stored.source)
            if is_taken:
                self.remove(old := self.entries[name])
                if not old.start:  # An archive may hold one name twice.
                    report.documents.remove(name)
                    report.elements -= old.elements
                report.replaced += 1
            self.entries[name] = entry
            report.documents.append(name)
            report.elements += entry.elements
            if begin.piece:
                self._numbered.setdefault(whole_of(name), set()).add(name)

    def _settle(self, file: str, entries: list[Entry]) -> str:
        """The file must be there and hold the entries' documents, or the manifest would name what is lost."""
        path, aliases = self.folder / file, [file, *(base for base, copy in self._copies.items() if copy == file)]
        dropped = [docid for alias in aliases for docid in self._dropped.get(alias, ())]
        if not path.is_file():
            raise _lost(path)
        if path.suffix != ".part":
            if not dropped:
                return file
            path = Path(tasks.new_file(str(self.folder)))
            copy_store(tasks.require(str(self.folder / file)), str(path))
        with closing(Database(str(path), journal=tasks.JOURNAL)) as database, database.transaction() as connection:
            held = {document.docid for document in select_documents(connection.execute)}
            if not held.issuperset([*dropped, *(entry.docid for entry in entries)]):
                raise _lost(path)
            revise_documents(connection, dropped, [(entry.name, entry.docid) for entry in entries if not entry.start])
            prints = self.fingerprints
            write_fingerprints(connection, {e.name: prints[e.name] for e in entries if e.name in prints})
            # A copy that was only added to keeps its numbering, by which nodes know that they are not stale.
            stamp(connection, renumbered=bool(dropped) or not any(entry.start for entry in entries))
        return path.rename(path.with_suffix(".sqlite")).name


@dataclass
class DraftTarget:
    """The `Target` of a draft."""

    draft: Draft
    runner: Runner
    progress: ProgressCallback
    _fingerprints: dict[str, Mapping[int, Fingerprint]] = field(default_factory=dict)
    """By shard and docid, for the shards that have been asked."""

    def held(self) -> Iterator[SourcedDocument]:
        return map(self._held, self.draft.entries.values())

    def held_under(self, name: str, sign: str) -> Iterator[SourcedDocument]:
        """Documents that this load has added are not among them."""
        first = bisect_left(self._older_names, name + sign)
        end = bisect_left(self._older_names, name + chr(ord(sign) + 1))
        entries = (self.draft.entries.get(each) for each in [name, *self._older_names[first:end]])
        older = [entry for entry in entries if entry and entry.start]
        return map(self._held, sorted(older, key=attrgetter("start")))

    @cached_property
    def _older_names(self) -> list[str]:
        return sorted(name for name, entry in self.draft.entries.items() if entry.start)

    def _held(self, entry: Entry) -> SourcedDocument:
        if entry.shard not in self._fingerprints:
            path = tasks.require(str(self.draft.folder / entry.shard))
            with closing(Database(path, readonly=True)) as database, database.snapshot() as snapshot:
                self._fingerprints[entry.shard] = read_fingerprints(snapshot.connection)
        return SourcedDocument(entry.name, entry.source or "", self._fingerprints[entry.shard].get(entry.docid))

    def digests(self, names: Sequence[str]) -> dict[str, bytes]:
        raise AssertionError("no document of a sharded store can have been edited")

    def pieces(self, whole: str) -> list[str]:
        return self.draft.pieces(whole)

    def add(self, inputs: list[Input], options: ReadOptions, naming: DocumentNamer, skip_bad: bool) -> LoadReport:
        return self.draft.load(self.runner, inputs, options, naming, skip_bad, self.progress)

    def drop(self, names: Sequence[str]) -> None:
        for name in names:
            self.draft.remove(self.draft.entries[name])

    def record(self, fingerprints: Mapping[str, Fingerprint]) -> None:
        self.draft.fingerprints.update(fingerprints)


def _is_worth_dealing(given: Input, options: ReadOptions, total: int, shards: int) -> bool:
    """A file that is a small part of the load is better read by one worker, while the others read theirs."""
    if given.path in options.unchanged or given.name.lower().endswith(ARCHIVE_SUFFIXES):
        return False
    if given.size is None:
        return True
    is_plain = given.name.lower().endswith(".xml")
    return given.size * shards > total and given.size * (1 if is_plain else _PACKING) > options.split_size


def _lost(path: Path) -> StoreError:
    return StoreError(
        f"the shard {path} went missing or was changed during the write. Nothing was changed; 'xmlrel check' tells more"
    )


def _blocks(given: Input) -> Iterator[bytes]:
    try:
        with nullcontext(given.stream) if given.stream else open(given.path or "", "rb") as stream:
            while block := stream.read(1 << 20):
                yield block
    except OSError as error:
        if error.errno is None:  # A signal handler's or the stream's own, and not the system's.
            raise
        raise LoadError(f"{given.name or 'input'}: {error.strerror}") from None


def _runs(sizes: list[int], count: int) -> list[list[int]]:
    """Cut the indexes into `count` runs of about equal size, or fewer if there are not that many."""
    total, count = sum(sizes), min(count, len(sizes))
    runs: list[list[int]] = []
    for index, end in enumerate(itertools.accumulate(sizes)):
        is_due = end - sizes[index] / 2 > total * len(runs) / count or len(sizes) - index <= count - len(runs)
        if is_due and len(runs) < count:
            runs.append([])
        runs[-1].append(index)
    return runs
