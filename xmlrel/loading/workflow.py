"""The course of a load or a sync, which is the same in a single store and in shards."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import NamedTuple, Protocol

from xmlrel.errors import LoadError
from xmlrel.loading.report import LoadReport
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import Input, worth_opening
from xmlrel.reading.sync.diff import SourcedDocument, SyncPlan, SyncPlanner, SyncScope
from xmlrel.reading.sync.fingerprints import Edited, Fingerprint, Fingerprinter
from xmlrel.reading.sync.leftovers import Leftovers
from xmlrel.storage.writes.documents import DocumentNamer


class LoadRequest(NamedTuple):
    """What a load was asked to do."""

    inputs: list[Input]
    options: ReadOptions
    replace: bool = False
    skip_bad: bool = False
    sync: SyncScope | None = None
    dry_run: bool = False
    is_named: bool = False
    """Whether the user chose the names."""


class LoadTarget(Protocol):
    """A store in the middle of a write, which its maker commits or abandons."""

    def held(self) -> Iterable[SourcedDocument]: ...

    def held_under(self, name: str, sign: str) -> Iterable[SourcedDocument]:
        """The document of this name, and those whose names go on from it with the sign, in load order."""

    def digests(self, names: Sequence[str]) -> dict[str, bytes]:
        """A digest of each document's markup. It is asked only of documents that may have been edited."""

    def pieces(self, whole: str) -> list[str]:
        """The names of the pieces of the document that has exactly this name, in order."""

    def add(self, inputs: list[Input], options: ReadOptions, naming: DocumentNamer, skip_bad: bool) -> LoadReport: ...

    def drop(self, names: Sequence[str]) -> None: ...

    def record(self, fingerprints: Mapping[str, Fingerprint]) -> None:
        """They are those of documents that were just added, by name."""


def run_load(target: LoadTarget, order: LoadRequest, store: str | None) -> LoadReport:
    """`store` is the real path of the store's file or folder."""
    inputs, options = worth_opening(order.inputs, store), order.options
    examiner = Fingerprinter(inputs, options, thorough=order.sync is not None)
    changes = SyncPlan(inputs)
    if order.sync:
        changes = SyncPlanner(order.sync, examiner, options.include, undo_edits=order.replace).changes(target.held())
        options = dataclasses.replace(options, unchanged=frozenset(changes.passed_over))
    target.drop(removed := [document.name for document in changes.vanished])
    doubtful = [document.name for document in changes.replaceable if document.edited == Edited.PERHAPS]
    old_digests = target.digests(doubtful) if doubtful else {}
    stems = {origin: old[0].stem for origin, (_, old) in changes.renewed.items()}
    naming = DocumentNamer(order.replace, stems, order.is_named)
    naming.pieces_of = target.pieces
    report = target.add(changes.inputs, options, naming, order.skip_bad) if changes.inputs else LoadReport()
    report.ignored += len(order.inputs) - len(inputs) + changes.ignored
    if not report.documents and not changes.unchanged and not changes.renewed:
        raise _nothing_loaded(report)
    outdated = dict.fromkeys(naming.outdated())
    surplus = _surplus(changes, report)
    target.drop(list(dict.fromkeys([*surplus, *outdated])))
    report.replaced += len(outdated.keys() - surplus)
    report.documents = [name for name in report.documents if name not in outdated]  # An archive may hold a name twice.
    leftovers = _leftovers(target, order, examiner, naming, report)
    target.drop([document.name for document in leftovers])
    origins = [naming.origins[name] for name in report.documents]
    prints = examiner.fingerprints(origins, changes.kept, report.needed)
    target.record({name: prints[key] for name, key in zip(report.documents, origins, strict=True) if key in prints})
    report.added_documents = [name for name in report.documents if name not in naming.taken]
    report.removed_documents = [*removed, *surplus, *(document.name for document in leftovers)]
    report.unchanged = len(changes.unchanged)
    if leftovers:
        report.notes.append(f"removed, since the new version of the file lacks them: {_listed(leftovers)}")
    if order.replace or order.sync:
        report.notes += _notes_on_namesakes(report, naming, examiner)
    reloaded = [name for name in report.documents if name in old_digests]
    new_digests = target.digests(reloaded) if reloaded else {}
    same = {name for name in reloaded if new_digests[name] == old_digests[name]}
    report.notes += [*_notes_on_kept_edits(changes), *_notes_on_lost_edits(changes, report, same)]
    return report


def _surplus(changes: SyncPlan, report: LoadReport) -> list[str]:
    """The documents that a changed file no longer has. A file that could not be read whole keeps them all."""
    loaded = set(report.documents)
    return [
        document.name
        for label, old in changes.renewed.values()
        if any(document.name in loaded for document in old) or not report.skipped
        if not any(label in reason for reason in report.skipped)
        for document in old
        if document.name not in loaded
    ]


def _leftovers(
    target: LoadTarget, order: LoadRequest, examiner: Fingerprinter, naming: DocumentNamer, report: LoadReport
) -> list[SourcedDocument]:
    """The documents of the replaced files that no new document has taken the place of."""
    loaded = set(report.documents)

    def older(name: str, sign: str) -> Iterable[SourcedDocument]:
        return (document for document in target.held_under(name, sign) if document.name not in loaded)

    return Leftovers(older, examiner, order.options, is_named=order.is_named).find(naming.arrivals, report.skipped)


def _listed(documents: Sequence[SourcedDocument]) -> str:
    first = ", ".join(document.name for document in documents[:5])
    return f"{first} and {len(documents) - 5:,} more" if len(documents) > 5 else first


def _notes_on_namesakes(report: LoadReport, naming: DocumentNamer, examiner: Fingerprinter) -> Iterable[str]:
    """The user may have meant to replace a document beside which another was added."""
    if beside := [name for name in report.added_documents if name in naming.namesakes]:
        name, other = beside[0], naming.namesakes[beside[0]]
        given = examiner.files.get(examiner.file_of(naming.origins[name]) or "")
        advised = given.name if given and given.asked_for else other.partition("/")[0]
        more = f" (and {len(beside) - 1:,} more like it)" if len(beside) > 1 else ""
        yield (
            f"{name} was added as a second document{more}, because {other} came from another file, which still "
            f"exists. To replace that one, remove {name}, and load with `replace=True, name={advised!r}`"
        )


def _notes_on_kept_edits(changes: SyncPlan) -> Iterable[str]:
    edited = [document for document in changes.unchanged if document.edited == Edited.YES]
    unrecorded = {
        document.name: document for document in edited if document.fingerprint and document.fingerprint.first_edit
    }
    if recorded := [document for document in edited if document.name not in unrecorded]:
        yield (
            f"edited in the store, and kept since the file is unchanged: {_listed(recorded)}; "
            "`sync=True, replace=True` undoes the edits"
        )
    if unrecorded:
        yield (
            f"edited in the store, and kept since the file is older than the edits: {_listed([*unrecorded.values()])}. "
            "The store has no record of the file as it was loaded, so any change that it had before them is missing; "
            "`sync=True, replace=True` loads it again, and undoes the edits"
        )


def _notes_on_lost_edits(changes: SyncPlan, report: LoadReport, same: Set[str]) -> Iterable[str]:
    """`same` names the documents whose new version is known to equal the old."""
    gone = {*report.documents, *report.removed_documents} - same
    old = [document for document in (*changes.vanished, *changes.replaceable) if document.name in gone]
    if lost := [document for document in old if document.edited == Edited.YES]:
        yield f"the edits made in the store go with the old version of {_listed(lost)}"
    if doubtful := [document for document in old if document.edited == Edited.PERHAPS]:
        yield (
            f"any edits that an older xmlrel made in the store go with the old version of {_listed(doubtful)}; "
            "it kept no record of whether there were any"
        )


def _nothing_loaded(report: LoadReport) -> LoadError:
    if report.skipped:
        return LoadError("no document could be loaded:\n" + "\n".join(report.skipped[:20]))
    return LoadError(f"no XML was found in the sources; {report.ignored:,} other files were passed over")
