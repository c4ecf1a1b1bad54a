"""Read all that lies under a node in document order, and tell text from indentation."""

from collections.abc import Collection, Iterable, Iterator

from xmlrel.model import MAXORDER, ORDER, Row
from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.markup import declaration, escape_attribute, escape_text

SubtreeNode = tuple[int, int, str]
"""A node's order, its path, and its value, which is empty for an element. Depths alone tell where elements end."""


class SubtreeReader:
    """The elements, attributes and texts of subtrees, without the values of the paths that are `unwanted`."""

    def __init__(self, snapshot: Snapshot, unwanted: Collection[int] = ()) -> None:
        self._execute = snapshot.execute
        within = '"order" BETWEEN :low AND :high'
        wanted = f"AND pathid NOT IN ({id_list(unwanted)})" if unwanted else ""
        # Both halves come in order, so SQLite merges them and sorts nothing.
        self._sql = f"""
            SELECT "order", pathid, '' FROM Element INDEXED BY element_order WHERE {within} UNION ALL
            SELECT "order", pathid, value FROM Value WHERE {within} {wanted} ORDER BY 1"""

    def under(self, row: Row) -> Iterator[SubtreeNode]:
        return self._execute(self._sql, {"low": row[ORDER] + 1, "high": row[MAXORDER]})


def worded_paths(snapshot: Snapshot, texts: Collection[int]) -> set[int]:
    """Those of some text paths that hold more than indentation: a word, or spaces and never a line break."""
    if not texts:
        return set()
    blank = "ltrim(value, char(32, 10, 9, 13)) = ''"
    sql = f"SELECT DISTINCT pathid, iif({blank}, instr(value, char(10)) > 0, NULL) FROM Value "
    found = set(snapshot.execute(sql + f"WHERE pathid IN ({id_list(texts)})"))
    return {pathid for pathid, breaks in found if breaks is None or (pathid, 1) not in found}


def text_of(catalog: Catalog, events: Iterable[SubtreeNode]) -> str:
    texts = catalog.text_paths
    return "".join([value for _, pathid, value in events if pathid in texts])


def content_markup(catalog: Catalog, events: Iterable[SubtreeNode], depth: int) -> str:
    """What stands between the tags of an element at `depth`, given all under it. Comments and instructions go."""
    out: list[str] = []
    closers: list[str] = []
    in_tag = False
    for _, pathid, value in events:
        info = catalog[pathid]
        label, level = info.label, info.depth - depth - 1
        if label.kind == "attribute" or label.kind == "namespace":
            if in_tag:
                is_attribute = label.kind == "attribute"
                out.append(
                    f' {label.name}="{escape_attribute(value)}"' if is_attribute else declaration(label.local, value)
                )
            continue
        if in_tag:
            if level < len(closers):
                closers[-1] = "/>"
            else:
                out.append(">")
        while level < len(closers):
            out.append(closers.pop())
        if in_tag := label.kind == "element":
            out.append("<" + label.name)
            closers.append(f"</{label.name}>")
        elif label.kind == "text":
            out.append(escape_text(value))
    if in_tag:
        closers[-1] = "/>"
    return "".join(out + closers[::-1])
