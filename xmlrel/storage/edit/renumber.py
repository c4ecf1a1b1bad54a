"""Make room on the `order` line by spreading out the smallest stretch that has enough of it.

The stretch doubles until it is sparse enough, and larger ones have to be sparser. That is what keeps the
work for each insert small on average, as in a packed-memory array. It stays inside the parent as long as it
can, because moving an element's own numbers means rewriting all of that element's children.
"""

import math
from collections.abc import Callable, Iterable

from xmlrel.model import GAP
from xmlrel.storage.file.temporary import temporary_name
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode

Notice = Callable[[int, int], None]
"""Is told the bounds of a stretch just before the numbers between them change."""

_INSIDE = '"order" > :left AND "order" < :right'
_NUMBERS = ("order", "maxorder", "parentorder", "parentmax")
_RENUMBERED = temporary_name("renumbered")


def _moved(column: str) -> str:
    return f"coalesce((SELECT new FROM temp.{_RENUMBERED} WHERE old = {column}), {column})"


def make_room(
    places: Neighbours,
    parent: StoredNode,
    low: int,
    needed: int,
    followers: Iterable[str],
    notice: Notice | None = None,
) -> tuple[StoredNode, int]:
    """Free at least `needed` numbers after the token `low` in `parent`, and return both as they are then.

    `followers` are temporary tables whose key `number` is a token, and is to be kept true.
    """
    left, right, reserve = _choose_stretch(places, parent, low, needed)
    if notice:
        notice(left, right)
    connection, bounds = places.connection, {"left": left, "right": right}
    cut = _cut_nodes(places, left, right)
    connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {_RENUMBERED} (old INTEGER PRIMARY KEY, new)")
    connection.execute(f"DELETE FROM temp.{_RENUMBERED}")
    tokens = [f'SELECT "order" AS token FROM {table} WHERE {_INSIDE}' for table in ("Value", "Element", "Document")]
    tokens += [
        f"SELECT maxorder FROM {table} WHERE {_INSIDE} AND maxorder < :right" for table in ("Element", "Document")
    ]
    tokens += [f"SELECT {node.maxorder}" for node in cut if node.order <= left]
    count = connection.execute(f"SELECT count(*) FROM ({' UNION ALL '.join(tokens)})", bounds).fetchone()[0]
    # A quarter of the slack goes to this place, where more inserts are likely, and the rest is spread evenly.
    spacing = min(GAP, max(1, (right - left - reserve) * 3 // 4 // (count + 1)))
    connection.execute(
        f"""INSERT INTO temp.{_RENUMBERED}
            SELECT token, :left + row_number() OVER (ORDER BY token) * :spacing + iif(token > :low, :room, 0)
            FROM ({" UNION ALL ".join(tokens)})""",
        bounds | {"spacing": spacing, "low": low, "room": right - left - spacing * (count + 1)},
    )
    _move_rows(places, bounds)
    for node in cut:
        _mend_cut(places, node)
    for table in followers:  # By way of negative numbers, so that no two keys are ever equal.
        connection.execute(
            f"UPDATE temp.{table} SET number = -{_moved('number')} WHERE number > :left AND number < :right", bounds
        )
        connection.execute(f"UPDATE temp.{table} SET number = -number WHERE number < 0")
    return places.node(_new_number(places, parent.order)), _new_number(places, low)


def _choose_stretch(places: Neighbours, parent: StoredNode, low: int, needed: int) -> tuple[int, int, int]:
    """Return its bounds, which themselves stay put, and how many numbers to set aside for the insert."""
    fence: StoredNode | None = parent
    reach, reserve = GAP * 4, needed * 2
    while True:
        first, last = (fence.order, fence.maxorder) if fence else (0, END)
        left, right = max(low - reach, first), min(low + reach, last)
        count = sum(
            weight
            * places.connection.execute(
                f"SELECT count(*) FROM {table} WHERE {_INSIDE}", {"left": left, "right": right}
            ).fetchone()[0]
            for table, weight in (("Value", 1), ("Element", 2), ("Document", 2))
        )
        count += len(places.enclosing(left)) if right - left >= reserve + count else 0
        if right - left >= reserve + (count + 1) * (1.5 + math.log2(count + 1) / 4):
            return left, right, reserve
        if fence and (left, right) == (first, last):
            reserve = max(reserve, count * GAP // 4)  # A parent that is full gets room in proportion to its size.
            fence = places.parent(fence) if fence.pathid else None
        else:
            reach *= 2


def _cut_nodes(places: Neighbours, left: int, right: int) -> list[StoredNode]:
    """The elements and documents that have one end in the stretch and one outside."""
    ending = [node for node in places.enclosing(left) if node.maxorder < right]
    return ending + [node for node in places.enclosing(right - 1) if node.order > left]


def _move_rows(places: Neighbours, bounds: dict[str, int]) -> None:
    """The rows go out and come back, since changing keys in place could make two of them equal on the way."""
    connection = places.connection
    attributes = f'(pathid, "order") IN (SELECT pathid, "order" FROM Value WHERE {_INSIDE})'
    for table, where in (("Attribute", attributes), ("Element", _INSIDE), ("Value", _INSIDE), ("Document", _INSIDE)):
        moving = temporary_name("moving" + table)
        names = [f'"{row[1]}"' for row in connection.execute(f"PRAGMA main.table_info({table})")]
        columns = ", ".join(_moved(name) if name.strip('"') in _NUMBERS else name for name in names)
        connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {moving} ({', '.join(names)})")
        connection.execute(f"INSERT INTO temp.{moving} SELECT {columns} FROM {table} WHERE {where}", bounds)
        connection.execute(f"DELETE FROM {table} WHERE {where}", bounds)
        connection.execute(f"INSERT INTO {table} SELECT * FROM temp.{moving}")
        connection.execute(f"DELETE FROM temp.{moving}")


def _mend_cut(places: Neighbours, node: StoredNode) -> None:
    order, maxorder = _new_number(places, node.order), _new_number(places, node.maxorder)
    table = "Element" if node.pathid else "Document"
    places.connection.execute(f'UPDATE {table} SET maxorder = ? WHERE "order" = ?', (maxorder, order))
    for table in ("Element", "Attribute"):
        places.connection.execute(
            f"""UPDATE {table} INDEXED BY sqlite_autoindex_{table}_1 SET parentorder = :order, parentmax = :max
                WHERE pathid IN (SELECT pathid FROM Path WHERE parentid = :path) AND "order" BETWEEN :order AND :max""",
            {"order": order, "max": maxorder, "path": node.pathid},
        )


def _new_number(places: Neighbours, number: int) -> int:
    return int(places.one(f"SELECT new FROM temp.{_RENUMBERED} WHERE old = ?", number) or number)
