"""Keep the Path table true as nodes come and go."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import cast

from xmlrel.model import Kind, Label
from xmlrel.shredding.messages import PackedRowBatch, RowBatch
from xmlrel.storage.file.connection import Connection


def add_paths(connection: Connection, rows: RowBatch | PackedRowBatch) -> None:
    """Insert the paths that a batch is the first to use, with counts of zero."""
    added = []
    for pathid, parent, kind, prefix, local, uri, depth in rows.paths:
        label = Label(cast(Kind, kind), prefix, local, uri)
        added.append((pathid, parent, label.step, parent, kind, label.name, local, uri, depth))
    if added:
        connection.executemany(
            "INSERT INTO Path VALUES (?, (SELECT iif(pathid, pathexp, '') FROM Path WHERE pathid = ?) || '/' || ?, "
            "?, ?, ?, ?, ?, ?, 0, 0, 0)",
            added,
        )


class PathCounts:
    """Changes to the nodes, parents and spilled columns, gathered so that each path is written once."""

    def __init__(self) -> None:
        self.changes: dict[int, list[int]] = defaultdict(lambda: [0, 0, 0])

    def add(self, pathid: int, nodes: int = 0, parents: int = 0, spilled: int = 0) -> None:
        change = self.changes[pathid]
        change[0] += nodes
        change[1] += parents
        change[2] += spilled

    def add_rows(self, rows: RowBatch) -> None:
        for run in rows.runs:
            self.add(*run)
        in_runs = {run[0] for run in rows.runs}
        for pathid, count in Counter(rows.values[1::3]).items():
            if pathid not in in_runs:  # An attribute is in both.
                self.add(pathid, count)

    def merge(self, other: "PathCounts") -> None:
        for pathid, change in other.changes.items():
            self.add(pathid, *change)

    def write(self, connection: Connection, also_check: Iterable[int] = ()) -> None:
        """Apply the changes, and drop the paths that are left without nodes."""
        connection.executemany(
            "UPDATE Path SET nodes = nodes + ?, parents = parents + ?, spilled = spilled + ? WHERE pathid = ?",
            [(*change, pathid) for pathid, change in sorted(self.changes.items())],
        )
        emptied = [(pathid,) for pathid in {*self.changes, *also_check} if pathid]
        connection.executemany("DELETE FROM Path WHERE pathid = ? AND nodes = 0", emptied)


def delete_range(connection: Connection, low: float, high: float, top: int, counts: PathCounts) -> None:
    """Delete the nodes numbered `low` to `high`, whole subtrees on path `top` and longer ones, and count them out.

    A parent outside the range is counted as having lost all its children on `top`; the caller corrects that.
    """
    bounds = {"low": low, "high": high, "top": top}
    within = '"order" BETWEEN :low AND :high'
    below = "WITH below(id) AS (SELECT :top UNION SELECT pathid FROM Path, below WHERE parentid = id) "
    stored = set()
    for table in ("Element", "Attribute"):
        where = f"FROM {table} WHERE pathid IN below AND {within}"
        tally = f"SELECT pathid, count(*), count(DISTINCT parentorder), count(*) - count(value) {where} GROUP BY 1"
        for pathid, nodes, parents, spilled in connection.execute(below + tally, bounds).fetchall():
            counts.add(pathid, -nodes, -parents, -spilled)
            connection.execute(f"DELETE FROM {table} WHERE pathid = :top AND {within}", bounds | {"top": pathid})
            stored.add(pathid)
    for pathid, nodes in connection.execute(f"SELECT pathid, count(*) FROM Value WHERE {within} GROUP BY 1", bounds):
        if pathid not in stored:
            counts.add(pathid, -nodes)
    connection.execute(f"DELETE FROM Value WHERE {within}", bounds)
