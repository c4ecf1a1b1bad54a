"""Keep the Path table true as nodes come and go."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from typing import cast

from xmlrel.model import DOCUMENT_PATH, Kind, Label
from xmlrel.shredding.messages import VALUE_ROW_WIDTH, PackedRowBatch, RowBatch
from xmlrel.storage.file.connection import Connection

# A path's expression is its parent's and one more step. The document's path, whose id is 0, contributes nothing.
_INSERT_PATH = (
    "INSERT INTO Path VALUES (?, (SELECT iif(pathid, pathexp, '') FROM Path WHERE pathid = ?) || '/' || ?, "
    "?, ?, ?, ?, ?, ?, 0, 0, 0)"
)
_ADD_TO_COUNTS = "UPDATE Path SET nodes = nodes + ?, parents = parents + ?, spilled = spilled + ? WHERE pathid = ?"

# The places in each list of `PathCounts.changes`.
_NODES = 0
_PARENTS = 1
_SPILLED = 2


def add_paths(connection: Connection, rows: RowBatch | PackedRowBatch) -> None:
    """Insert the paths that a batch is the first to use, with counts of zero."""
    parameters = []
    for pathid, parent, kind, prefix, local, uri, depth in rows.paths:
        label = Label(cast(Kind, kind), prefix, local, uri)
        parameters.append((pathid, parent, label.step, parent, kind, label.name, local, uri, depth))
    if parameters:
        connection.executemany(_INSERT_PATH, parameters)


class PathCounts:
    """Changes to the counts in Path, gathered so that each path is written once.

    A path counts its `nodes`, their distinct `parents`, and those that are `spilled`: whose row has no copy of their
    string value.
    """

    def __init__(self) -> None:
        self.changes: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0])
        """For each path id, what to add to its nodes, parents and spilled."""

    def add(self, pathid: int, nodes: int = 0, parents: int = 0, spilled: int = 0) -> None:
        """Add to the counts of a path. Negative numbers take away."""
        change = self.changes[pathid]
        change[_NODES] += nodes
        change[_PARENTS] += parents
        change[_SPILLED] += spilled

    def add_rows(self, rows: RowBatch) -> None:
        """Count the nodes of a batch."""
        counted_pathids = set()
        for pathid, nodes, parents, spilled in rows.runs:
            self.add(pathid, nodes, parents, spilled)
            counted_pathids.add(pathid)
        pathids_of_values = rows.values[1::VALUE_ROW_WIDTH]
        for pathid, nodes in Counter(pathids_of_values).items():
            if pathid not in counted_pathids:  # An attribute is among both the nodes and the values.
                self.add(pathid, nodes)

    def merge(self, other: "PathCounts") -> None:
        """Add another's changes to these."""
        for pathid, change in other.changes.items():
            self.add(pathid, *change)

    def nodes_on(self, pathids: Container[int]) -> int:
        """Return how many nodes these changes add to some paths."""
        return sum(change[_NODES] for pathid, change in self.changes.items() if pathid in pathids)

    def write(self, connection: Connection, also_check: Iterable[int] = ()) -> None:
        """Apply the changes. Then delete the changed paths, and those of `also_check`, that are without nodes."""
        changes = [(*change, pathid) for pathid, change in sorted(self.changes.items())]
        connection.executemany(_ADD_TO_COUNTS, changes)
        maybe_empty = [(pathid,) for pathid in {*self.changes, *also_check} if pathid != DOCUMENT_PATH]
        connection.executemany("DELETE FROM Path WHERE pathid = ? AND nodes = 0", maybe_empty)
