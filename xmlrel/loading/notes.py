"""The notes that a load with `replace` or `sync` adds to its report, on outcomes that the user may not expect."""

from collections.abc import Iterator, Sequence, Set

from xmlrel.loading.report import LoadReport
from xmlrel.messages import listed
from xmlrel.reading.sync.diff import SourcedDocument, SyncPlan
from xmlrel.reading.sync.fingerprints import Edited, Fingerprinter
from xmlrel.storage.writes.naming import DocumentNamer


def on_leftovers(leftovers: Sequence[SourcedDocument]) -> Iterator[str]:
    """Yield a note on the documents that were removed because their replaced file no longer has them, if any were."""
    if leftovers:
        yield f"removed, since the new version of the file lacks them: {_names(leftovers)}"


def on_namesakes(report: LoadReport, naming: DocumentNamer, fingerprinter: Fingerprinter) -> Iterator[str]:
    """Yield a note if a document was added beside one of its name, which the user may have meant to replace."""
    lengthened = [name for name in report.added_documents if name in naming.namesakes]
    if not lengthened:
        return
    name = lengthened[0]
    stored_name = naming.namesakes[name]
    file = fingerprinter.file_of(naming.origins[name])
    load_input = fingerprinter.files.get(file or "")
    if load_input and load_input.asked_for:
        advised_name = load_input.name
    else:  # It was found in a folder, and `name` then stands for the folder.
        advised_name, _, _ = stored_name.partition("/")
    others = f" (and {len(lengthened) - 1:,} more like it)" if len(lengthened) > 1 else ""
    yield (
        f"{name} was added as a second document{others}, because {stored_name} came from another file, which still "
        f"exists. To replace that one, remove {name}, and load with `replace=True, name={advised_name!r}`"
    )


def on_kept_edits(plan: SyncPlan) -> Iterator[str]:
    """Yield notes on the edited documents that a sync left alone, and which so differ from their files."""
    with_fingerprint = []
    without_fingerprint = []
    for document in plan.unchanged:
        if document.edited != Edited.YES:
            continue
        if document.fingerprint and document.fingerprint.first_edit:  # It was loaded by a version that kept none.
            without_fingerprint.append(document)
        else:
            with_fingerprint.append(document)
    if with_fingerprint:
        yield (
            f"edited in the store, and kept since the file is unchanged: {_names(with_fingerprint)}; "
            "`sync=True, replace=True` undoes the edits"
        )
    if without_fingerprint:
        yield (
            f"edited in the store, and kept since the file is older than the edits: {_names(without_fingerprint)}. "
            "The store has no record of the file as it was loaded, so any change that it had before them is missing; "
            "`sync=True, replace=True` loads it again, and undoes the edits"
        )


def on_lost_edits(plan: SyncPlan, report: LoadReport, identical: Set[str]) -> Iterator[str]:
    """Yield notes on the edited documents that a sync replaced or removed.

    `identical` names the documents whose new version is known to equal the old, and which so lost nothing.
    """
    changed_names = {*report.documents, *report.removed_documents} - identical
    old_versions = [document for document in (*plan.vanished, *plan.replaceable) if document.name in changed_names]
    edited = [document for document in old_versions if document.edited == Edited.YES]
    perhaps_edited = [document for document in old_versions if document.edited == Edited.PERHAPS]
    if edited:
        yield f"the edits made in the store go with the old version of {_names(edited)}"
    if perhaps_edited:
        yield (
            f"any edits that an older xmlrel made in the store go with the old version of {_names(perhaps_edited)}; "
            "it kept no record of whether there were any"
        )


def _names(documents: Sequence[SourcedDocument]) -> str:
    return listed([document.name for document in documents])
