"""Make room for an insertion, by spreading out the tokens in the smallest window of `order` numbers that has enough.

The window doubles until it is sparse enough, and larger ones have to be sparser. That keeps the work for each insertion
small on average, as in a packed-memory array. The window stays inside the parent as long as it can, because moving an
element's own numbers means rewriting all of that element's children.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from xmlrel.model import DOCUMENT_PATH, GAP
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.temporary import temporary_name
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode

RenumberCallback = Callable[[int, int], None]
"""Is called with the bounds of a window just before the numbers strictly between them change."""

_FIRST_RADIUS = 4 * GAP
"""How many numbers the first window reaches to each side."""
_MIN_NUMBERS_PER_TOKEN = 1.5
_EXTRA_NUMBERS_PER_DOUBLING = 0.25
"""How many more numbers each token needs, for each doubling of the tokens in the window."""
_TOKENS_PER_ROW = {"Value": 1, "Element": 2, "Document": 2}

_IN_WINDOW = '"order" > :left AND "order" < :right'
_NUMBER_COLUMNS = ("order", "maxorder", "parentorder", "parentmax")
_RENUMBERED = temporary_name("renumbered")
"""A temporary table with the `old` and the `new` number of each token in the window."""


class _Window(NamedTuple):
    """The numbers strictly between `left` and `right`, of which `reserved` are set aside for the insertion."""

    left: int
    right: int
    reserved: int

    @property
    def bounds(self) -> dict[str, int]:
        """The parameters of `_IN_WINDOW`."""
        return {"left": self.left, "right": self.right}


def make_room(
    neighbours: Neighbours,
    parent: StoredNode,
    low: int,
    needed: int,
    worklists: Iterable[str],
    before_renumbering: RenumberCallback | None,
) -> tuple[StoredNode, int]:
    """Free at least `needed` numbers after the token `low` in `parent`, and return the renumbered `parent` and `low`.

    `worklists` are temporary tables whose key `number` is a token. They are renumbered too.
    """
    connection = neighbours.connection
    window = _choose_window(neighbours, parent, low, needed)
    if before_renumbering:
        before_renumbering(window.left, window.right)
    straddling = _straddling_nodes(neighbours, window)
    _assign_numbers(connection, window, low, straddling)
    _renumber_rows(connection, window)
    for node in straddling:
        _renumber_straddling(neighbours, node)
    for table in worklists:
        _renumber_worklist(connection, table, window)
    return neighbours.node(_new_number(neighbours, parent.order)), _new_number(neighbours, low)


def _choose_window(neighbours: Neighbours, parent: StoredNode, low: int, needed: int) -> _Window:
    """Return the first window around `low` that is sparse enough to take `needed` more tokens."""
    container: StoredNode | None = parent  # The node that the window must stay within. None is the whole store.
    radius = _FIRST_RADIUS
    reserved = 2 * needed
    while True:
        first = container.order if container else 0
        last = container.maxorder if container else END
        window = _Window(max(low - radius, first), min(low + radius, last), reserved)
        width = window.right - window.left
        tokens = _estimate_tokens(neighbours.connection, window)
        if width >= reserved + tokens:  # Nodes that begin before the window may end in it. Finding them costs more.
            tokens += len(neighbours.enclosing(window.left))
        numbers_per_token = _MIN_NUMBERS_PER_TOKEN + _EXTRA_NUMBERS_PER_DOUBLING * math.log2(tokens + 1)
        if width >= reserved + (tokens + 1) * numbers_per_token:
            return window
        if container and window.left == first and window.right == last:
            reserved = max(reserved, tokens * GAP // 4)  # A parent that is full gets room in proportion to its size.
            container = None if container.pathid == DOCUMENT_PATH else neighbours.parent(container)
        else:
            radius *= 2


def _estimate_tokens(connection: Connection, window: _Window) -> int:
    """Return how many tokens the nodes that begin in a window have, whether or not they end in it."""
    tokens = 0
    for table, tokens_per_row in _TOKENS_PER_ROW.items():
        [rows] = connection.execute(f"SELECT count(*) FROM {table} WHERE {_IN_WINDOW}", window.bounds).fetchone()
        tokens += tokens_per_row * rows
    return tokens


def _straddling_nodes(neighbours: Neighbours, window: _Window) -> list[StoredNode]:
    """Return the elements and documents that have one end in the window and the other outside it."""
    ending_inside = [node for node in neighbours.enclosing(window.left) if node.maxorder < window.right]
    beginning_inside = [node for node in neighbours.enclosing(window.right - 1) if node.order > window.left]
    return ending_inside + beginning_inside


def _assign_numbers(connection: Connection, window: _Window, low: int, straddling: list[StoredNode]) -> None:
    """Fill `_RENUMBERED` with evenly spaced numbers for the window's tokens, leaving all the rest free after `low`."""
    connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {_RENUMBERED} (old INTEGER PRIMARY KEY, new)")
    connection.execute(f"DELETE FROM temp.{_RENUMBERED}")
    starts = [f'SELECT "order" AS token FROM {table} WHERE {_IN_WINDOW}' for table in ("Value", "Element", "Document")]
    ends = [
        f"SELECT maxorder FROM {table} WHERE {_IN_WINDOW} AND maxorder < :right" for table in ("Element", "Document")
    ]
    ends_of_earlier_nodes = [f"SELECT {node.maxorder}" for node in straddling if node.order <= window.left]
    all_tokens = " UNION ALL ".join(starts + ends + ends_of_earlier_nodes)
    [token_count] = connection.execute(f"SELECT count(*) FROM ({all_tokens})", window.bounds).fetchone()

    # A quarter of the slack goes to this place, where more insertions are likely, and the rest is spread evenly.
    width = window.right - window.left
    spread = (width - window.reserved) * 3 // 4
    spacing = min(GAP, max(1, spread // (token_count + 1)))
    room = width - spacing * (token_count + 1)
    connection.execute(
        f"""INSERT INTO temp.{_RENUMBERED}
            SELECT token, :left + row_number() OVER (ORDER BY token) * :spacing + iif(token > :low, :room, 0)
            FROM ({all_tokens})""",
        window.bounds | {"spacing": spacing, "low": low, "room": room},
    )


def _renumber_rows(connection: Connection, window: _Window) -> None:
    """Give their new numbers to all the rows that begin in the window.

    The rows go out to a temporary table and come back, since changing keys in place could make two equal on the way.
    """
    conditions = {
        # Attribute has no index by order, so it goes first, while Value can still give its keys.
        "Attribute": f'(pathid, "order") IN (SELECT pathid, "order" FROM Value WHERE {_IN_WINDOW})',
        "Element": _IN_WINDOW,
        "Value": _IN_WINDOW,
        "Document": _IN_WINDOW,
    }
    for table, condition in conditions.items():
        staging = temporary_name("moving" + table)
        names = [name for _, name, *_ in connection.execute(f"PRAGMA main.table_info({table})")]
        columns = ", ".join(f'"{name}"' for name in names)
        values = ", ".join(_new_number_sql(f'"{name}"') if name in _NUMBER_COLUMNS else f'"{name}"' for name in names)
        connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {staging} ({columns})")
        connection.execute(f"INSERT INTO temp.{staging} SELECT {values} FROM {table} WHERE {condition}", window.bounds)
        connection.execute(f"DELETE FROM {table} WHERE {condition}", window.bounds)
        connection.execute(f"INSERT INTO {table} SELECT * FROM temp.{staging}")
        connection.execute(f"DELETE FROM temp.{staging}")


def _renumber_straddling(neighbours: Neighbours, node: StoredNode) -> None:
    """Write a straddling node's new range where it appears outside the window: in its own row and its children's."""
    execute = neighbours.connection.execute
    order = _new_number(neighbours, node.order)
    maxorder = _new_number(neighbours, node.maxorder)
    node_table = "Document" if node.pathid == DOCUMENT_PATH else "Element"
    execute(f'UPDATE {node_table} SET maxorder = ? WHERE "order" = ?', (maxorder, order))
    for table in ("Element", "Attribute"):
        execute(
            f"""UPDATE {table} INDEXED BY sqlite_autoindex_{table}_1 SET parentorder = :order, parentmax = :max
                WHERE pathid IN (SELECT pathid FROM Path WHERE parentid = :path) AND "order" BETWEEN :order AND :max""",
            {"order": order, "max": maxorder, "path": node.pathid},
        )


def _renumber_worklist(connection: Connection, table: str, window: _Window) -> None:
    """Renumber the keys of a worklist, by way of negative numbers, so that no two are ever equal."""
    connection.execute(
        f"UPDATE temp.{table} SET number = -{_new_number_sql('number')} WHERE number > :left AND number < :right",
        window.bounds,
    )
    connection.execute(f"UPDATE temp.{table} SET number = -number WHERE number < 0")


def _new_number_sql(column: str) -> str:
    """Return SQL for the new number of the token in a column. A token outside the window keeps its number."""
    return f"coalesce((SELECT new FROM temp.{_RENUMBERED} WHERE old = {column}), {column})"


def _new_number(neighbours: Neighbours, token: int) -> int:
    return int(neighbours.one(f"SELECT new FROM temp.{_RENUMBERED} WHERE old = ?", token) or token)
