"""The elements at the two edges of a piece, by which it is joined to its neighbours.

Edits keep the copies of a cut element alike. An older xmlrel knows nothing of pieces, and so may not have.
"""

from typing import NamedTuple

from xmlrel.errors import StoreError
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode, content_start, first_from
from xmlrel.storage.reads.pieces import seams_of


class Edges(NamedTuple):
    """The nodes that a piece continues, and those that it leaves unfinished, from the document node down."""

    continued: list[StoredNode]
    unfinished: list[StoredNode]


def read_edges(connection: Connection, docid: int) -> Edges:
    """Both are empty for a document that is no piece."""
    if not (seams := seams_of(connection.execute, docid)):
        return Edges([], [])
    places = Neighbours(connection)
    [document] = select_documents(connection.execute, "docid = ?", docid)
    first = [places.node(document.order)] if seams.continued else []
    for _ in range(seams.continued):
        child = places.one(f"SELECT {first_from('Element', '?')}", first[-1].order + 1)
        if child is None or child > first[-1].maxorder:
            raise misfit(document.name)
        first.append(places.node(child))
    last = list(places.last_opened(document.maxorder))[::-1] if seams.unfinished else []
    if seams.unfinished and len(last) <= seams.unfinished:
        raise misfit(document.name)
    return Edges(first, last[: seams.unfinished + 1])


def start_tags(connection: Connection, edge: list[StoredNode]) -> list[set[tuple[str, str]]]:
    """The path of each element of an edge, and its attributes with their values. Edges that meet have the same."""
    query = f"""
        SELECT pathexp, '' FROM Path WHERE pathid = :pathid UNION ALL
        SELECT name, value FROM Value CROSS JOIN Path USING (pathid)
        WHERE "order" > :order AND "order" < {content_start(":order", ":maxorder")} AND kind = 'attribute'
    """
    return [set(connection.execute(query, element._asdict())) for element in edge[1:]]


def misfit(name: str) -> StoreError:
    return StoreError(
        f"{name} no longer fits the pieces beside it; each can still be exported by its own name, "
        "and loading the file with `replace=True` makes it whole"
    )
