"""Write fragments into the gaps between tokens: all that fit at once, and then the others as room is made.

A fragment is shredded once for each path that it goes under, with its tokens numbered from 1 and its parent as 0.
The tokens of all that an edit puts in are counted in one series, so those that share a gap are a range of it.
"""

from xmlrel.model import GAP, INLINE_LIMIT
from xmlrel.storage.edit.gdorder import RANKS, at_hand, complete_ranks
from xmlrel.storage.edit.renumber import Notice, make_room
from xmlrel.storage.edit.texts import CHANGED, SEAMS, note_seams
from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.reads.neighbours import Neighbours, element_around, inline, token_before, token_from

PIECES = Worklist(
    "piece",
    """(fragment INTEGER, token INTEGER, ending INTEGER, parent INTEGER, parent_ending INTEGER, pathid INTEGER,
        depth INTEGER, kind TEXT, value TEXT, PRIMARY KEY (fragment, token)) WITHOUT ROWID""",
)
"""The nodes of the fragments. An element's `value` is its copy. `kind` is NULL but for elements and attributes."""
PUTS = Worklist(
    "put",
    """(start INTEGER PRIMARY KEY, tokens INTEGER, fragment INTEGER, value TEXT, docid INTEGER, above INTEGER,
        keeps_right INTEGER, is_content INTEGER, point INTEGER)""",
)
"""Each use of a fragment, after `start` tokens of the series. It goes just before the number `point`, into the node on
the path `above`. Uses that share a gap must follow each other. `value` is that of a fragment of one node.
`keeps_right` leaves the free numbers before it, which is where the same edit would insert next time."""
PENDING = Worklist("pending", "(number INTEGER PRIMARY KEY)")
"""Elements and attributes that may hold passages which the word index lacks. It is in use only if there is one."""

_STEP = GAP // 4
"""Inserted nodes are closer than loaded ones, so that the room made for them lasts longer."""
_KEPT = "start, stop, docid, above, keeps_right, is_content"
_GAPS = Worklist(
    "gap",
    f"""(number INTEGER PRIMARY KEY, low INTEGER, parent INTEGER, parentmax INTEGER,
        {_KEPT.replace(",", " INTEGER,")} INTEGER,
        step INTEGER AS (min({_STEP}, (number - low) / (stop - start + 1))) STORED,
        origin INTEGER AS (iif(keeps_right, number - step * (stop + 1), low - step * start)) STORED)""",
)
"""The tokens of the series from `start` to `stop` go between `low` and `number`. A `step` of 0 means: no room."""
_TIGHT = Worklist("tight", f"(number INTEGER PRIMARY KEY, {_KEPT})")

_PARENT, _PARENTMAX = 'coalesce(e."order", d."order")', "coalesce(e.maxorder, d.maxorder)"
_FIND_GAPS = f"""
    INSERT INTO {_GAPS}
    SELECT {token_from("u.point", _PARENTMAX)}, {token_before("u.point", _PARENT)}, {_PARENT}, {_PARENTMAX},
        u.start, u.start + u.tokens, u.docid, u.above, u.keeps_right, u.is_content
    FROM {PUTS} u CROSS JOIN Document d ON d.docid = u.docid
    LEFT JOIN Element e ON e.pathid = u.above AND e."order" = {element_around("u.point", "u.above")}
    WHERE true ORDER BY u.start ON CONFLICT (number) DO UPDATE SET stop = excluded.stop"""
_NODES = f"""{_GAPS} g CROSS JOIN {PUTS} u ON u.start >= g.start AND u.start < g.stop
    CROSS JOIN {PIECES} p ON p.fragment = u.fragment"""
_VALUE = "coalesce(u.value, p.value)"


def _has_child(table: str) -> str:
    return f'EXISTS (SELECT 1 FROM {table} WHERE pathid = p.pathid AND "order" BETWEEN g.parent AND g.parentmax)'


# A parent that is new is told from the others by a negative number. An attribute is only put where it is missing.
_TALLY = f"""
    SELECT g.docid, p.pathid, sum(p.kind IS 'element'), count(*),
        count(DISTINCT CASE WHEN p.parent THEN -u.start - p.parent
            WHEN p.kind = 'attribute' OR NOT {_has_child("Element")} THEN g.parent END),
        sum(coalesce(length({_VALUE}) > {INLINE_LIMIT}, 1))
    FROM {_NODES} WHERE p.kind IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2"""
_LEVELS = f"""
    SELECT l.depth, l.start, l.low, l.docid, {at_hand("l.depth", "l.low", "l.docid")}
    FROM (SELECT DISTINCT p.depth, g.start, g.low, g.docid FROM {_NODES} WHERE p.kind IS NOT NULL) l"""


def _number(token: str) -> str:
    return f"g.origin + g.step * (u.start + p.{token})"


# OR FAIL spares SQLite a journal of the statement. An edit that fails is rolled back whole.
_WRITES = [
    f"""INSERT OR FAIL INTO {table}
        SELECT p.pathid, {_number("token")}, g.docid, {_number("ending")}, p.depth,
            iif(p.parent, {_number("parent")}, g.parent), iif(p.parent, {_number("parent_ending")}, g.parentmax),
            (SELECT gdorder FROM {RANKS} WHERE depth = p.depth AND gap = g.start), {inline(_VALUE)}
        FROM {_NODES} WHERE p.kind = '{table.lower()}'"""
    for table in ("Element", "Attribute")
]
_WRITES.append(
    f"""INSERT OR FAIL INTO Value SELECT {_number("token")}, g.docid, p.pathid, {_VALUE}
        FROM {_NODES} WHERE p.kind IS NOT 'element'"""
)
_BETWEEN_FRAGMENTS = f"""
    SELECT {_number("token")} FROM {_NODES} CROSS JOIN Path t ON t.pathid = p.pathid
    WHERE u.start > g.start AND p.token = 1 AND t.kind = 'text'"""
_TOPS = f"SELECT {_number('token')} FROM {_NODES} WHERE p.kind IS NOT NULL AND NOT p.parent"
_LOW = f"SELECT {token_before('high', 'parent')} FROM (SELECT ? AS high, ? AS parent)"


def place(work: Work, catalog: Catalog, has_loose_text: bool, notice: Notice | None) -> None:
    """Apply `PUTS`. `has_loose_text` says whether a text at the edge of a fragment may meet another.

    Only elements and attributes are counted here. The caller can count the other nodes without sorting them.
    """
    execute = work.connection.execute
    work.use(_GAPS)
    execute(_FIND_GAPS)
    work.count(execute(_TALLY), 1)
    work.fill(CHANGED, f"SELECT parent FROM {_GAPS} WHERE is_content")
    if work.fill(RANKS, _LEVELS):
        complete_ranks(work, catalog)
    if tight := work.fill(_TIGHT, f"SELECT number, {_KEPT} FROM {_GAPS} WHERE NOT step"):
        execute(f"DELETE FROM {_GAPS} WHERE NOT step")
    _write(work, has_loose_text)
    for _ in range(tight):
        _widen_last(work, notice)
        _write(work, has_loose_text)


def _write(work: Work, has_loose_text: bool) -> None:
    for statement in _WRITES:
        work.connection.execute(statement)
    if PENDING in work.used:
        work.fill(PENDING, _TOPS)
    if has_loose_text:
        note_seams(work, _GAPS, "w.low + 1")
        note_seams(work, _GAPS, "w.number")
        work.fill(SEAMS, _BETWEEN_FRAGMENTS)
    work.connection.execute(f"DELETE FROM {_GAPS}")


def _widen_last(work: Work, notice: Notice | None) -> None:
    """Move the last gap of `_TIGHT` to `_GAPS`, with room enough. Its surroundings may have been renumbered."""
    execute, places = work.connection.execute, Neighbours(work.connection)
    last = f"FROM {_TIGHT} ORDER BY number DESC LIMIT 1"
    high, needed, above = execute(f"SELECT number, stop - start, above {last}").fetchone()
    parent = places.around(high, above)
    low = places.one(_LOW, high, parent.order)
    if high - low <= needed:
        parent, low = make_room(places, parent, low, needed, work.used & {_TIGHT, SEAMS, CHANGED, PENDING}, notice)
    work.fill(_GAPS, f"SELECT number, ?, ?, ?, {_KEPT} {last}", (low, parent.order, parent.maxorder))
    execute(f"DELETE FROM {_TIGHT} WHERE number = (SELECT number FROM {_GAPS})")
