"""The two ways in which a successful edit or merge ends: it is recorded, or as a dry run it is rolled back."""

from collections.abc import Mapping, Sequence, Set

from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.edit.steps import TreeEdit
from xmlrel.storage.file.database import Database, Snapshot
from xmlrel.storage.reads.pieces import has_pieces

CountChanges = Mapping[int, Sequence[int]]
"""For each path id, what an edit has added to the path's counts of nodes, parents and spilled nodes."""


class DryRunRollback(Exception):
    """Raised inside the transaction of a dry run to roll it back, and suppressed outside it."""


def record_edit(database: Database, before: Snapshot, changes: CountChanges, docids: Set[int]) -> None:
    """Stamp the store as edited in those documents, and merge any texts that now meet across the seam of a split."""
    database.note_edit(before, changes, docids)
    if has_pieces(before.connection.execute):
        _merge_texts_across_seams(database, docids)


def _merge_texts_across_seams(database: Database, docids: Set[int]) -> None:
    """Move each run of texts that only seams keep apart into its first node, as a second edit."""
    with database.snapshot() as snapshot:
        cut_nodes = CutNodes(snapshot.connection, snapshot.catalog)
        runs = cut_nodes.adjacent_texts(docids)
        if not runs:
            return
        tree = TreeEdit(snapshot.connection, snapshot.catalog)
        for run in runs:
            first, *others = run
            tree.set_value(first, "".join(map(cut_nodes.value_of, run)))
            for text in others:
                tree.delete(text)
        tree.finish()
        changed_docids = {text.docid for run in runs for text in run}
        database.note_edit(snapshot, tree.counts.changes, changed_docids)
