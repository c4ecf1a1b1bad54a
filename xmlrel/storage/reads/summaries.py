"""What the catalog's counts cannot tell about a path."""

from collections.abc import Iterable

from xmlrel.model import INLINE_LIMIT
from xmlrel.storage.file.catalog import id_list
from xmlrel.storage.file.database import Snapshot


def count_branches(snapshot: Snapshot, pathid: int) -> int:
    """How many of the elements on a path have a child element."""
    children = id_list(snapshot.catalog.children(pathid))
    sql = f"SELECT count(DISTINCT parentorder) FROM Element WHERE pathid IN ({children})"
    return int(snapshot.execute(sql).fetchone()[0])


def first_values(snapshot: Snapshot, pathid: int, count: int) -> Iterable[str]:
    """How the text of each of the first nodes on a path begins; empty where a node begins with something else."""
    catalog = snapshot.catalog
    table = catalog.table(pathid)
    text = (
        pathid if table == "Attribute" else next((c for c in catalog.children(pathid) if c in catalog.text_paths), None)
    )
    if text is None:
        return ()
    in_tag = [*catalog.by_table(catalog.children(pathid)).get("Attribute", ()), *catalog.declarations.get(pathid, ())]
    sql = f"""
        SELECT coalesce(value, (
            SELECT iif(v.pathid = :text, substr(v.value, 1, :length), NULL) FROM Value v
            WHERE v."order" BETWEEN t."order" AND t.maxorder AND v.pathid NOT IN ({id_list(in_tag)}) LIMIT 1
        ), '') FROM {table} t WHERE pathid = :path LIMIT {count:d}"""
    rows = snapshot.execute(sql, {"path": pathid, "text": text, "length": INLINE_LIMIT})
    return (value for (value,) in rows)
