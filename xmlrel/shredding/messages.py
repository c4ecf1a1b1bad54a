"""What a load job tells the writer. A document is Begin, one or more Rows, then End; Bad abandons it."""

from typing import Any, NamedTuple

ROW_WIDTH = 6


class DocumentStart(NamedTuple):
    """A document begins."""

    name: str
    suffix: str
    origin: str | None
    number: int
    """Its place among all the documents of the inputs."""
    piece: int = 0
    """If it is a piece, its number, with which `suffix` ends."""

    def of_piece(self, number: int) -> "DocumentStart":
        return self._replace(suffix=f"{self.suffix.removesuffix(f'#{self.piece}')}#{number}", piece=number)


class RowBatch(NamedTuple):
    """The lists are flat, because that is the fastest form both to send and to bind."""

    paths: list[tuple[int, int, str, str, str, str, int]]
    """Each path not seen before: its id, its parent's, the four parts of its label, and its depth."""
    values: list[Any]
    """Order, path id and text of each row of Value."""
    nodes: list[Any]
    """Elements and attributes, a path at a time: order, maxorder, parentorder, a place for
    parentmax, rank among the nodes of its depth, and value."""
    runs: list[tuple[int, int, int, int]]
    """For each path in `nodes`: its id, and what to add to the nodes, parents and spilled of its Path row."""
    closed: list[int]
    """Order and maxorder of each node that was open when an earlier batch left."""

    def fill_parentmax(self) -> None:
        """For each node whose parent is in this batch. The writer does it, having less to do than the parser."""
        ends = dict(zip(self.nodes[0::ROW_WIDTH], self.nodes[1::ROW_WIDTH], strict=True))
        self.nodes[3::ROW_WIDTH] = map(ends.get, self.nodes[2::ROW_WIDTH])


class PackedRowBatch(NamedTuple):
    """What Rows holds, from the compiled shredder. `packed.py` gives the layout of the bytes."""

    paths: list[tuple[int, int, str, str, str, str, int]]
    values: bytes
    """Order, path id and text of each row of Value."""
    runs: bytes
    """For each path, its id and a string of packed rows as in `Rows.nodes`. A parentmax of 0 is in some `closed`."""
    nodes: int
    """How many rows the runs hold."""
    counts: list[tuple[int, int, int, int]]
    """In a document's last batch, for each of its paths: the id, and what to add to nodes, parents and spilled."""
    closed: list[int]


class DocumentEnd(NamedTuple):
    """A document is complete."""

    order: int
    maxorder: int
    doctype: str | None
    ids: tuple[tuple[str, str], ...]
    level_sizes: list[int]
    repairs: dict[str, int]
    """How many repairs of each kind were made."""
    notes: list[str]
    dropped: dict[str, int]
    """How many nodes each path of `drop` left out."""
    files: frozenset[str] = frozenset()
    """The paths on disk at which its DTD and its includes were sought."""
    seams: tuple[int, int] | None = None
    """For a piece: how many of its elements began in an earlier piece, and how many go on in the next."""
    is_provisional: bool = False
    """Whether the next piece follows at once, so that a Bad before the last one's End abandons this too."""


class Note(NamedTuple):
    """Something to tell the user that belongs to no one document."""

    text: str


class DocumentFailed(NamedTuple):
    """A document or an input could not be read."""

    reason: str


class Progress(NamedTuple):
    consumed: int
    ignored: int


Message = DocumentStart | RowBatch | PackedRowBatch | DocumentEnd | Note | DocumentFailed | Progress
