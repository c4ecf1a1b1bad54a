"""Find the elements at the two edges of a piece, by which it is joined to its neighbours.

An element that a split cuts through has a copy in each piece, and edits keep those copies alike. An older xmlrel knows
nothing of pieces, so after its edits they may differ.
"""

from typing import NamedTuple

from xmlrel.errors import StoreError
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import StoredDocument, select_documents
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode, content_start, first_from
from xmlrel.storage.reads.pieces import seams_of


class Edges(NamedTuple):
    """The nodes that a piece continues, and those that it leaves unfinished, from the document node down."""

    continued: list[StoredNode]
    unfinished: list[StoredNode]


def read_edges(connection: Connection, docid: int) -> Edges:
    """Return a document's edges, which are both empty unless it is a piece."""
    depths = seams_of(connection.execute, docid)
    if depths is None:
        return Edges([], [])
    neighbours = Neighbours(connection)
    [document] = select_documents(connection.execute, "docid = ?", docid)
    continued = _first_elements(neighbours, document, depths.continued) if depths.continued else []
    unfinished = _last_elements(neighbours, document, depths.unfinished) if depths.unfinished else []
    return Edges(continued, unfinished)


def start_tags(connection: Connection, edge: list[StoredNode]) -> list[set[tuple[str, str]]]:
    """Return, for each element of an edge, its path and its attributes. Two edges that meet give the same."""
    query = f"""
        SELECT pathexp, '' FROM Path WHERE pathid = :pathid UNION ALL
        SELECT name, value FROM Value CROSS JOIN Path USING (pathid)
        WHERE "order" > :order AND "order" < {content_start(":order", ":maxorder")} AND kind = 'attribute'
    """
    elements = edge[1:]  # An edge begins with the document node.
    return [set(connection.execute(query, element._asdict())) for element in elements]


def mismatched_piece_error(name: str) -> StoreError:
    """Return the error for a piece whose edges differ from those of its neighbours."""
    return StoreError(
        f"{name} no longer fits the pieces beside it; each can still be exported by its own name, "
        "and loading the file with `replace=True` makes it whole"
    )


def _first_elements(neighbours: Neighbours, document: StoredDocument, count: int) -> list[StoredNode]:
    """Return the document node, its first child element, that one's first, and so on for `count` elements."""
    nodes = [neighbours.node(document.order)]
    for _ in range(count):
        parent = nodes[-1]
        child_order = neighbours.one(f"SELECT {first_from('Element', '?')}", parent.order + 1)
        if child_order is None or child_order > parent.maxorder:
            raise mismatched_piece_error(document.name)
        nodes.append(neighbours.node(child_order))
    return nodes


def _last_elements(neighbours: Neighbours, document: StoredDocument, count: int) -> list[StoredNode]:
    """Return the document node, its last child element, that one's last, and so on for `count` elements."""
    nodes = list(neighbours.last_opened(document.maxorder))[::-1]
    if len(nodes) <= count:
        raise mismatched_piece_error(document.name)
    return nodes[: count + 1]
