"""Read all that lies under a node in document order, and turn it into text or markup."""

from collections.abc import Collection, Iterable, Iterator

from xmlrel.model import MAXORDER, ORDER, Row
from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.markup import declaration, escape_attribute, escape_text

SubtreeNode = tuple[int, int, str]
"""A node's `order`, its path, and its value, which is empty for an element. Depths alone show where elements end."""


class SubtreeReader:
    """Reads the nodes of subtrees, except for the rows of Value on the paths that are `unwanted`."""

    def __init__(self, snapshot: Snapshot, unwanted: Collection[int] = ()) -> None:
        self._execute = snapshot.execute
        in_range = '"order" BETWEEN :low AND :high'
        is_wanted = f"AND pathid NOT IN ({id_list(unwanted)})" if unwanted else ""
        # Both halves come in order, so SQLite merges them and sorts nothing.
        self._sql = f"""
            SELECT "order", pathid, '' FROM Element INDEXED BY element_order WHERE {in_range} UNION ALL
            SELECT "order", pathid, value FROM Value WHERE {in_range} {is_wanted} ORDER BY 1"""

    def under(self, row: Row) -> Iterator[SubtreeNode]:
        """Yield the nodes under a node, in document order."""
        return self._execute(self._sql, {"low": row[ORDER] + 1, "high": row[MAXORDER]})


def paths_with_content(snapshot: Snapshot, texts: Collection[int]) -> set[int]:
    """Return the paths among `texts` that hold more than indentation: a word, or spaces and never a line break."""
    if not texts:
        return set()
    is_blank = "ltrim(value, char(32, 10, 9, 13)) = ''"
    sql = (
        f"SELECT DISTINCT pathid, iif({is_blank}, instr(value, char(10)) > 0, NULL) FROM Value "
        f"WHERE pathid IN ({id_list(texts)})"
    )
    present = set()
    with_words = set()
    indented = set()
    for pathid, has_line_break in snapshot.execute(sql):
        present.add(pathid)
        if has_line_break is None:
            with_words.add(pathid)
        elif has_line_break:
            indented.add(pathid)
    return with_words | (present - indented)


def text_of(catalog: Catalog, events: Iterable[SubtreeNode]) -> str:
    """Return an element's string value, given all the nodes under it."""
    text_paths = catalog.text_paths
    return "".join([value for _, pathid, value in events if pathid in text_paths])


def content_markup(catalog: Catalog, events: Iterable[SubtreeNode], depth: int) -> str:
    """Return what stands between the tags of an element at `depth`, given all the nodes under it.

    Comments and processing instructions are left out.
    """
    output: list[str] = []
    end_tags: list[str] = []
    is_in_start_tag = False
    for _, pathid, value in events:
        info = catalog[pathid]
        label = info.label
        kind = label.kind
        if kind == "attribute" or kind == "namespace":
            if is_in_start_tag:  # Otherwise it belongs to the outer element.
                is_attribute = kind == "attribute"
                output.append(
                    f' {label.name}="{escape_attribute(value)}"' if is_attribute else declaration(label.local, value)
                )
            continue

        # End the last start tag, and the elements that this node is not in.
        open_ancestors = info.depth - depth - 1
        if is_in_start_tag:
            if open_ancestors < len(end_tags):
                end_tags[-1] = "/>"
            else:
                output.append(">")
        while open_ancestors < len(end_tags):
            output.append(end_tags.pop())

        is_in_start_tag = kind == "element"
        if is_in_start_tag:
            output.append("<" + label.name)
            end_tags.append(f"</{label.name}>")
        elif kind == "text":
            output.append(escape_text(value))
    if is_in_start_tag:
        end_tags[-1] = "/>"
    return "".join(output + end_tags[::-1])
