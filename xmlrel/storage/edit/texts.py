"""Set values, merge texts that have become neighbours, and keep true the copies in Element and Attribute."""

from collections.abc import Iterator
from io import StringIO

from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.reads.neighbours import first_from, inline, only_text, value_before

VALUES = Worklist("value", "(number INTEGER PRIMARY KEY, value TEXT)")
"""New values for rows of Value."""
COPIES = {
    table: Worklist("copy" + table, "(number INTEGER PRIMARY KEY, pathid INTEGER, value TEXT)")
    for table in ("Element", "Attribute")
}
"""New copies for rows of those tables."""
CHANGED = Worklist("changed", "(number INTEGER PRIMARY KEY)")
"""Elements whose copy has to be worked out from their content."""
SEAMS = Worklist("seam", "(number INTEGER PRIMARY KEY)")
"""Texts that may now follow a text."""
_JOINS = Worklist("join", "(number INTEGER PRIMARY KEY, previous INTEGER)")

# Two texts on one path are neighbours if no row of Value and no element begins between them.
_NEIGHBOURS = f"""
    SELECT s.number, earlier."order" FROM {SEAMS} s CROSS JOIN Value later ON later."order" = s.number
    CROSS JOIN Value earlier ON earlier."order" = {value_before("s.number")} AND earlier.pathid = later.pathid
    WHERE NOT EXISTS (SELECT 1 FROM Element WHERE "order" BETWEEN earlier."order" AND s.number)"""
# The LIMIT keeps SQLite from flattening the subquery, which would work out each text twice.
_NEW_COPIES = f"""
    SELECT number, pathid, new FROM (
        SELECT c.number, e.pathid, e.value AS old, {only_text("c.number", "e.maxorder")} AS new
        FROM {CHANGED} c CROSS JOIN Element e ON e."order" = c.number LIMIT -1
    ) WHERE {inline("new")} IS NOT old"""


def note_seams(work: Work, table: Worklist, number: str, condition: str = "1") -> None:
    """Note the text, if it is one, that comes first from `number` on, for each row `w` of a list."""
    work.fill(
        SEAMS,
        f"""SELECT v."order" FROM {table} w CROSS JOIN Value v ON v."order" = {first_from("Value", number)}
            CROSS JOIN Path p ON p.pathid = v.pathid WHERE p.kind = 'text' AND {condition}""",
    )


def write_values(work: Work) -> None:
    """Apply `VALUES` and `COPIES`, and empty them."""
    execute = work.connection.execute
    if VALUES in work.used:
        execute(
            f"""UPDATE Value SET value = (SELECT value FROM {VALUES} WHERE number = "order")
                WHERE "order" IN (SELECT number FROM {VALUES})"""
        )
    for table, copies in COPIES.items():
        if copies not in work.used:
            continue
        pairs = f'{copies} c CROSS JOIN {table} t ON t.pathid = c.pathid AND t."order" = c.number'
        spills = f"({inline('c.value')} IS NULL) - (t.value IS NULL)"
        for pathid, change in execute(f"SELECT c.pathid, sum({spills}) FROM {pairs} WHERE {spills} GROUP BY 1"):
            work.counts.add(pathid, spilled=change)
        execute(
            f"""UPDATE {table} SET value = (SELECT {inline("value")} FROM {copies} WHERE number = "order")
                WHERE (pathid, "order") IN (SELECT pathid, number FROM {copies})"""
        )
    work.clear(VALUES, *COPIES.values())


def mend_texts(work: Work) -> None:
    """Merge the texts at `SEAMS`, and then work out the copies of `CHANGED`."""
    if SEAMS in work.used and work.fill(_JOINS, _NEIGHBOURS):
        for number, text in _merged(work):
            work.add(VALUES, "VALUES (?, ?)", number, text)
        work.flush()
        work.connection.execute(f'DELETE FROM Value WHERE "order" IN (SELECT number FROM {_JOINS})')
        write_values(work)
    if CHANGED in work.used and work.fill(COPIES["Element"], _NEW_COPIES):
        write_values(work)


def _merged(work: Work) -> Iterator[tuple[int, str]]:
    """Each run of neighbouring texts: the number of its first, and the whole text. The others are counted out."""
    rows = work.connection.execute(
        f"""SELECT j.number, j.previous, earlier.pathid, earlier.value, later.value FROM {_JOINS} j
            CROSS JOIN Value earlier ON earlier."order" = j.previous CROSS JOIN Value later ON later."order" = j.number
            ORDER BY j.number"""
    )
    first = last = 0
    text = StringIO()
    for number, previous, pathid, earlier, later in rows:
        if previous != last:
            if first:
                yield first, text.getvalue()
            first, text = previous, StringIO(newline="")
            text.write(earlier)
        text.write(later)
        last = number
        work.counts.add(pathid, -1)
    yield first, text.getvalue()
