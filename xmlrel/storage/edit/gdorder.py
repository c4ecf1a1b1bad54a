"""Find the `gdorder` of new nodes, before any of them is written.

A new node shares the gdorder of a neighbour on its level, and `order` breaks the tie. With no node before it on its
level, it takes the number after the last of the level above.
"""

import json

from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.file.catalog import Catalog

RANKS = Worklist(
    "rank",
    """(depth INTEGER, gap INTEGER, low INTEGER, docid INTEGER, gdorder INTEGER, PRIMARY KEY (depth, gap))
       WITHOUT ROWID""",
)
"""The gdorder of the nodes of one depth that go into one gap, which follows the token `low`."""
_RARE = Worklist("rare", "(number INTEGER PRIMARY KEY, gdorder INTEGER)")
_TABLES = ("Element", "Attribute")
_OPEN = "depth = :depth AND gdorder IS NULL"


def at_hand(depth: str, low: str, docid: str) -> str:
    """SQL for the gdorder of the attribute at `low` or of the element last begun, if that is on the level."""
    return f"""coalesce((
        SELECT a.gdorder FROM Value v CROSS JOIN Attribute a ON a.pathid = v.pathid AND a."order" = v."order"
        WHERE v."order" = {low} AND +a.depth = {depth}
    ), (
        SELECT iif(e.depth = {depth} AND e.docid = {docid}, e.gdorder, NULL) FROM Element e
        WHERE e."order" <= {low} ORDER BY e."order" DESC LIMIT 1
    ))"""


def _last_on_level(number: str) -> str:
    """SQL for the greatest gdorder up to a number in the document `d`, on the level that `_prepare` was given."""
    probes = [
        f"""SELECT max((
                SELECT gdorder FROM {table} WHERE pathid = j.value AND "order" BETWEEN d."order" AND {number}
                ORDER BY "order" DESC LIMIT 1
            )) FROM json_each(:{table}) j"""
        for table in _TABLES
    ]
    probes.append(f'SELECT gdorder FROM {_RARE} WHERE number BETWEEN d."order" AND {number} ORDER BY number DESC')
    found = ", ".join(f"coalesce(({probe}), 0)" for probe in probes)
    return f"(SELECT nullif(max({found}), 0) FROM Document d WHERE d.docid = r.docid)"


_FROM_NEIGHBOUR = f"UPDATE {RANKS} AS r SET gdorder = {_last_on_level('r.low')} WHERE {_OPEN}"
_FROM_ABOVE = f"""
    UPDATE {RANKS} AS r SET gdorder = 1 + coalesce(
        {_last_on_level("d.maxorder")}, (SELECT gdorder FROM {RANKS} WHERE depth = :depth - 1 AND gap = r.gap), 0
    ) WHERE {_OPEN}"""


def complete_ranks(work: Work, catalog: Catalog) -> None:
    """Fill in each gdorder of `RANKS` that is NULL."""
    execute = work.connection.execute
    for (depth,) in execute(f"SELECT DISTINCT depth FROM {RANKS} WHERE gdorder IS NULL ORDER BY 1").fetchall():
        for statement, level in ((_FROM_NEIGHBOUR, depth), (_FROM_ABOVE, depth - 1)):
            if gaps := execute(f"SELECT count(*) FROM {RANKS} WHERE {_OPEN}", {"depth": depth}).fetchone()[0]:
                execute(statement, {"depth": depth, **_prepare(work, catalog, level, gaps)})


def _prepare(work: Work, catalog: Catalog, depth: int, gaps: int) -> dict[str, str]:
    """Return the paths of a level that each gap is to probe, and list the nodes of the others in `_RARE`.

    A path is probed only if it has as many nodes as there are gaps, so a level never costs more than its size.
    """
    paths: dict[tuple[str, bool], list[int]] = {(table, rare): [] for table in _TABLES for rare in (False, True)}
    for pathid in catalog.levels.get(depth, ()):
        info = catalog[pathid]
        paths["Element" if info.label.kind == "element" else "Attribute", info.nodes < gaps].append(pathid)
    work.clear(_RARE)
    work.use(_RARE)
    for table in _TABLES:
        if rare := paths[table, True]:
            rows = f'SELECT "order", gdorder FROM json_each(?) j CROSS JOIN {table} ON pathid = j.value'
            work.fill(_RARE, rows, (json.dumps(rare),))
    return {table: json.dumps(paths[table, False]) for table in _TABLES}
