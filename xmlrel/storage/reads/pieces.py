"""Find the pieces of a document that was split. They are the documents WHOLE#1, WHOLE#2... that have seams."""

import sqlite3
from collections.abc import Callable, Iterable
from typing import NamedTuple

from xmlrel.errors import UsageError

Execute = Callable[..., sqlite3.Cursor]


class Seams(NamedTuple):
    """How many of a piece's elements, from the root down, began in an earlier piece, and how many go on in the next."""

    continued: int
    unfinished: int


def has_pieces(execute: Execute) -> bool:
    """The first format has no table of them."""
    sql = "SELECT 1 FROM alembic_version WHERE version_num > '0001'"
    return bool(execute(sql).fetchone() and execute("SELECT 1 FROM xmlrel_piece LIMIT 1").fetchone())


def seams_of(execute: Execute, docid: int) -> Seams | None:
    sql = "SELECT continued, unfinished FROM xmlrel_piece WHERE docid = ?"
    row = execute(sql, (docid,)).fetchone() if has_pieces(execute) else None
    return Seams._make(row) if row else None


def is_piece(execute: Execute, docid: int) -> bool:
    return seams_of(execute, docid) is not None


def whole_of(piece: str) -> str:
    return piece.rpartition("#")[0]


def number_of(piece: str) -> int:
    return int(piece.rpartition("#")[2])


def stored_pieces(execute: Execute, whole: str) -> list[str]:
    """The names, in order."""
    if not has_pieces(execute):
        return []
    sql = "SELECT name FROM Document CROSS JOIN xmlrel_piece USING (docid) WHERE name > ? AND name < ?"
    names = [name for (name,) in execute(sql, (whole + "#", whole + "$"))]
    return sorted((name for name in names if whole_of(name) == whole), key=number_of)


def pieces_meant(
    name: str | None, found: Iterable[str], first: Iterable[str], pieces_of: Callable[[str], list[str]]
) -> list[str]:
    """The pieces of the split document that a user's name means; none if it means anything else, or nothing.

    `found` are all the candidates for the name, or for None all the documents, and `first` are those for `name#1`.
    `pieces_of` takes the exact name of a whole.
    """
    others = iter(found)
    best = next(others, None)
    if name is not None:
        if best == name:
            return []
        if pieces := pieces_of(name):
            return pieces
        if best is None or best.endswith("/" + name):
            wholes = [whole_of(each) for each in first if each in pieces_of(whole_of(each))]
            if len(meant := [*wholes, *filter(None, [best])]) > 1 and wholes:
                raise UsageError(f"{name} could be any of: {', '.join(meant[:5])}")
            if wholes or best is None:
                return pieces_of(wholes[0]) if wholes else []
        if best.endswith("/" + name) and "#" in name.rpartition("/")[2]:
            return []
    pieces = pieces_of(whole_of(best)) if best and "#" in best else []
    known = set(pieces)
    return pieces if best in known and all(other in known for other in others) else []
