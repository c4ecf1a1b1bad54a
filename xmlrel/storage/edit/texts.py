"""Write new values, merge text nodes that have become adjacent, and update the copies in Element and Attribute.

In each worklist here, `number` is a node's `order`.
"""

from collections.abc import Iterator
from io import StringIO

from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.reads.neighbours import first_from, inline_copy, only_text, value_before

NEW_VALUES = Worklist("value", "(number INTEGER PRIMARY KEY, value TEXT)")
"""New values for rows of Value."""
NEW_COPIES = {
    table: Worklist("copy" + table, "(number INTEGER PRIMARY KEY, pathid INTEGER, value TEXT)")
    for table in ("Element", "Attribute")
}
"""For each of those tables, the texts from which rows get new copies."""
STALE_COPIES = Worklist("stale_copy", "(number INTEGER PRIMARY KEY)")
"""Elements whose content has changed, so that their copies have to be worked out again."""
MERGE_CANDIDATES = Worklist("merge_candidate", "(number INTEGER PRIMARY KEY)")
"""Text nodes that may now directly follow another."""
_ADJACENT_TEXTS = Worklist("adjacent", "(number INTEGER PRIMARY KEY, previous INTEGER)")
"""Text nodes that do directly follow another, each with that other."""

_FIND_ADJACENT_TEXTS = f"""
    SELECT s.number, earlier."order" FROM {MERGE_CANDIDATES} s CROSS JOIN Value later ON later."order" = s.number
    CROSS JOIN Value earlier ON earlier."order" = {value_before("s.number")} AND earlier.pathid = later.pathid
    WHERE NOT EXISTS (SELECT 1 FROM Element WHERE "order" BETWEEN earlier."order" AND s.number)"""
"""Finds the candidates whose previous row of Value is on the same path, with no element beginning in between."""
_READ_ADJACENT_TEXTS = f"""
    SELECT j.number, j.previous, earlier.pathid, earlier.value, later.value FROM {_ADJACENT_TEXTS} j
    CROSS JOIN Value earlier ON earlier."order" = j.previous CROSS JOIN Value later ON later."order" = j.number
    ORDER BY j.number"""
"""Reads both values of each adjacent pair, in document order."""
_RECOMPUTE_COPIES = f"""
    SELECT number, pathid, new FROM (
        SELECT c.number, e.pathid, e.value AS old, {only_text("c.number", "e.maxorder")} AS new
        FROM {STALE_COPIES} c CROSS JOIN Element e ON e."order" = c.number LIMIT -1
    ) WHERE {inline_copy("new")} IS NOT old"""
"""Finds the only text of each element of `STALE_COPIES`, and keeps the elements whose copy differs from it.

The LIMIT keeps SQLite from flattening the subquery, which would work out each text twice.
"""


def add_merge_candidates(work: PendingWork, table: Worklist, *, start: str, condition: str = "1") -> None:
    """For each row `w` of a worklist, make a merge candidate of the first row of Value from `start` on, if it is text.

    `start` and `condition` are SQL in terms of `w`.
    """
    work.fill(
        MERGE_CANDIDATES,
        f"""SELECT v."order" FROM {table} w CROSS JOIN Value v ON v."order" = {first_from("Value", start)}
            CROSS JOIN Path p ON p.pathid = v.pathid WHERE p.kind = 'text' AND {condition}""",
    )


def write_values(work: PendingWork) -> None:
    """Apply `NEW_VALUES` and `NEW_COPIES`, and empty them."""
    if NEW_VALUES in work.used:
        work.connection.execute(
            f"""UPDATE Value SET value = (SELECT value FROM {NEW_VALUES} WHERE number = "order")
                WHERE "order" IN (SELECT number FROM {NEW_VALUES})"""
        )
    for table, copies in NEW_COPIES.items():
        if copies in work.used:
            _write_copies(work, table, copies)
    work.clear(NEW_VALUES, *NEW_COPIES.values())


def normalize_texts(work: PendingWork) -> None:
    """Merge each of `MERGE_CANDIDATES` into any text that it follows, and then correct the `STALE_COPIES`."""
    if MERGE_CANDIDATES in work.used and work.fill(_ADJACENT_TEXTS, _FIND_ADJACENT_TEXTS):
        for order, text in _merged_runs(work):
            work.add_row(NEW_VALUES, "VALUES (?, ?)", order, text)
        work.flush()
        work.connection.execute(f'DELETE FROM Value WHERE "order" IN (SELECT number FROM {_ADJACENT_TEXTS})')
        write_values(work)
    if STALE_COPIES in work.used and work.fill(NEW_COPIES["Element"], _RECOMPUTE_COPIES):
        write_values(work)


def _write_copies(work: PendingWork, table: str, copies: Worklist) -> None:
    """Write the new copies of one table, after counting for each path how many nodes become or cease to be spilled."""
    execute = work.connection.execute
    new_and_old = f'{copies} c CROSS JOIN {table} t ON t.pathid = c.pathid AND t."order" = c.number'
    spill_change = f"({inline_copy('c.value')} IS NULL) - (t.value IS NULL)"
    changes = execute(f"SELECT c.pathid, sum({spill_change}) FROM {new_and_old} WHERE {spill_change} GROUP BY 1")
    for pathid, change in changes:
        work.counts.add(pathid, spilled=change)
    execute(
        f"""UPDATE {table} SET value = (SELECT {inline_copy("value")} FROM {copies} WHERE number = "order")
            WHERE (pathid, "order") IN (SELECT pathid, number FROM {copies})"""
    )


def _merged_runs(work: PendingWork) -> Iterator[tuple[int, str]]:
    """Yield for each run of `_ADJACENT_TEXTS` the order of its first node and the whole text. There must be a run.

    The other nodes of each run are subtracted from the counts.
    """
    run_start = 0
    run_end = 0
    text = StringIO()
    for order, previous, pathid, previous_value, value in work.connection.execute(_READ_ADJACENT_TEXTS):
        if previous != run_end:
            if run_start:
                yield run_start, text.getvalue()
            run_start = previous
            text = StringIO(newline="")
            text.write(previous_value)
        text.write(value)
        run_end = order
        work.counts.add(pathid, -1)
    yield run_start, text.getvalue()
