"""Find the `gdorder`, or breadth-first number, of new elements and attributes before any of them is written.

A new node shares the gdorder of the node before it on its level, and `order` breaks the tie, so no stored node changes.
With no node before it on its level, it takes the number after the last of the level above.
"""

import json

from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.file.catalog import Catalog

NEW_GDORDERS = Worklist(
    "new_gdorder",
    """(depth INTEGER, gap INTEGER, low INTEGER, docid INTEGER, gdorder INTEGER, PRIMARY KEY (depth, gap))
       WITHOUT ROWID""",
)
"""The gdorder of the nodes of one depth that go into one gap, which follows the token `low`. It is NULL until known."""
_RARE_NODES = Worklist("rare_node", "(number INTEGER PRIMARY KEY, gdorder INTEGER)")
"""The nodes of one level whose paths have too few nodes to be worth a probe from each gap."""
_TABLES = ("Element", "Attribute")
_IS_UNKNOWN = "depth = :depth AND gdorder IS NULL"


def nearby_gdorder_sql(depth: str, low: str, docid: str) -> str:
    """Return SQL for the gdorder of the attribute at `low`, or else of the last element to begin up to there.

    It gives NULL unless that node has this depth and document. This is a cheap first try, which settles most gaps.
    """
    return f"""coalesce((
        SELECT a.gdorder FROM Value v CROSS JOIN Attribute a ON a.pathid = v.pathid AND a."order" = v."order"
        WHERE v."order" = {low} AND +a.depth = {depth}
    ), (
        SELECT iif(e.depth = {depth} AND e.docid = {docid}, e.gdorder, NULL) FROM Element e
        WHERE e."order" <= {low} ORDER BY e."order" DESC LIMIT 1
    ))"""


def _last_on_level_sql(high: str) -> str:
    """Return SQL for the greatest gdorder up to the number `high`, on one level of the document of the row `r`.

    The level is the one that `_prepare_level` was last given. The statement takes the last node on each of its common
    paths, and the last of its `_RARE_NODES`. It gives NULL if there is no node.
    """
    probes = [
        f"""SELECT max((
                SELECT gdorder FROM {table} WHERE pathid = j.value AND "order" BETWEEN d."order" AND {high}
                ORDER BY "order" DESC LIMIT 1
            )) FROM json_each(:{table}) j"""
        for table in _TABLES
    ]
    probes.append(f'SELECT gdorder FROM {_RARE_NODES} WHERE number BETWEEN d."order" AND {high} ORDER BY number DESC')
    results = ", ".join(f"coalesce(({probe}), 0)" for probe in probes)
    return f"(SELECT nullif(max({results}), 0) FROM Document d WHERE d.docid = r.docid)"


_TAKE_FROM_SAME_LEVEL = f"UPDATE {NEW_GDORDERS} AS r SET gdorder = {_last_on_level_sql('r.low')} WHERE {_IS_UNKNOWN}"
"""Gives each gap the gdorder of the last node before it on its level, if there is one."""
_TAKE_FROM_LEVEL_ABOVE = f"""
    UPDATE {NEW_GDORDERS} AS r SET gdorder = 1 + coalesce(
        {_last_on_level_sql("d.maxorder")},
        (SELECT gdorder FROM {NEW_GDORDERS} WHERE depth = :depth - 1 AND gap = r.gap),
        0
    ) WHERE {_IS_UNKNOWN}"""
"""Gives each gap one more than the last gdorder of the level above, which may itself hold only new nodes."""


def complete_gdorders(work: PendingWork, catalog: Catalog) -> None:
    """Fill in each gdorder of `NEW_GDORDERS` that is NULL, from the shallowest level down."""
    execute = work.connection.execute
    depths = execute(f"SELECT DISTINCT depth FROM {NEW_GDORDERS} WHERE gdorder IS NULL ORDER BY 1").fetchall()
    for (depth,) in depths:
        for statement, level in ((_TAKE_FROM_SAME_LEVEL, depth), (_TAKE_FROM_LEVEL_ABOVE, depth - 1)):
            [gaps] = execute(f"SELECT count(*) FROM {NEW_GDORDERS} WHERE {_IS_UNKNOWN}", {"depth": depth}).fetchone()
            if gaps:
                common_paths = _prepare_level(work, catalog, level, gaps)
                execute(statement, {"depth": depth, **common_paths})


def _prepare_level(work: PendingWork, catalog: Catalog, depth: int, gaps: int) -> dict[str, str]:
    """Return a level's common paths as a JSON array for each table, and list the nodes of the others in `_RARE_NODES`.

    Each gap probes each common path. A path is common only if it has as many nodes as there are gaps, so a level never
    costs more than its size.
    """
    common_paths: dict[str, list[int]] = {table: [] for table in _TABLES}
    rare_paths: dict[str, list[int]] = {table: [] for table in _TABLES}
    for pathid in catalog.levels.get(depth, ()):
        info = catalog[pathid]
        table = "Element" if info.label.kind == "element" else "Attribute"
        paths = rare_paths if info.nodes < gaps else common_paths
        paths[table].append(pathid)
    work.clear(_RARE_NODES)
    work.use(_RARE_NODES)
    for table, pathids in rare_paths.items():
        if pathids:
            select = f'SELECT "order", gdorder FROM json_each(?) j CROSS JOIN {table} ON pathid = j.value'
            work.fill(_RARE_NODES, select, (json.dumps(pathids),))
    return {table: json.dumps(pathids) for table, pathids in common_paths.items()}
