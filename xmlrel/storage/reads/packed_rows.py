"""Read ranges of rows for the compiled loops, each column as one string. Fetching rows singly costs far more.

The aggregate of compiled/unpack.pyx packs them where SQLite takes it, and otherwise group_concat(). Neither promises
an order, so the order is verified wherever it matters.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from xmlrel import compiled
from xmlrel.storage.file.connection import changed_while_reading
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.extension import PACK, can_unpack
from xmlrel.storage.reads.cursors import END

WIDTH = 1 << 16
"""The most numbers that one pack covers: about 4,000 rows. More spares statements, and holds more in memory."""
LONG = 1000
"""A value of more characters is left out of its pack, which bounds the pack's size."""
CHUNK = 1 << 22
"""Bytes of a long value read at once."""
_MOST_CHUNKS = 64
"""Finding a chunk means passing over those before it, so very long values are read in larger ones."""

# XML allows neither U+0001, which ends each text, nor U+0002, which stands for one that is left out.
_VALUE = "iif(length(t.value) > {long}, char(2, 1), t.value || char(1))"
_PLACE = ('t."order"', "t.pathid")
_ROW = (*_PLACE, "t.maxorder", "t.depth", "t.parentorder", "t.parentmax", "t.gdorder")
_ELEMENT = "Element t INDEXED BY element_order"
_IN_RANGES = 'FROM json_each(?) r CROSS JOIN {} ON t."order" BETWEEN CAST(r.key AS INTEGER) AND r.value'
_ATTRIBUTES_AND = (
    "FROM json_each(:paths) r CROSS JOIN Attribute t INDEXED BY sqlite_autoindex_Attribute_1 ON t.pathid = r.value AND"
)
# Text and blobs sort after all numbers, and blobs after all text. Rows of the wrong types could look right once packed.
_OWN = 't."order" BETWEEN :low AND :high AND t.docid = :docid'
_OWN_VALUE = f"{_OWN} AND t.pathid < 9e18 AND typeof(t.value) = 'text'"
_OWN_ROW = " AND ".join(
    [_OWN, *(f"{column} < 9e18" for column in _ROW), "(t.value IS NULL OR t.value < x'' AND t.value <> char(2))"]
)


class Pack(NamedTuple):
    """Some rows. Arrays are bytes that hold 64-bit integers."""

    size: int
    columns: list[bytes]
    """An array for each column of numbers."""
    texts: bytes = b""
    starts: bytes = b""
    """An array of where each row's value begins in `texts`, and of where they end."""


_NO_ROWS = Pack(0, [b""] * len(_ROW))


def loops(name: str) -> Any:
    """The compiled module of that name, or None unless it can be used."""
    return compiled.load("packs") and compiled.load(name)


class Packs:
    """The packs of one snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.width = snapshot, WIDTH
        self._parse = compiled.load("packs")

    def nodes(self, ranges: Mapping[int, int], with_elements: bool) -> tuple[Pack, Pack]:
        """The elements and the values in some rising, disjoint ranges, in document order."""
        if max(ranges) >= END:  # `first_from` never passes END, so a walk to a higher number would not end.
            raise DamageError("a node's maxorder is out of range")
        bounds = (json.dumps(ranges),)
        return (
            self._in_order(_IN_RANGES.format(_ELEMENT), bounds, "") if with_elements else _NO_ROWS,
            self._in_order(_IN_RANGES.format("Value t"), bounds, _VALUE),
        )

    def well_formed(self, table: str, docid: int, low: int, high: int, paths: Sequence[int] = ()) -> Pack | None:
        """All columns of a document's rows in a range, but for rows of the wrong types. None if they do not pack.

        Attributes are those on `paths`, in whatever order. The others are in document order.
        """
        bounds = {"docid": docid, "low": low, "high": high, "paths": json.dumps(paths)}
        if table == "Value":
            pack = self._native(f"FROM Value t WHERE {_OWN}", bounds, _PLACE, LONG)
            return pack or self._pack(f"FROM Value t WHERE {_OWN_VALUE}", bounds, _PLACE, _VALUE)
        source, rising = (f"FROM {_ELEMENT} WHERE", True) if table == "Element" else (_ATTRIBUTES_AND, False)
        if pack := self._native(f"{source} {_OWN}", bounds, _ROW, -LONG, rising):
            return pack
        # A copy that is too long to pack is wrong, and must not pass for NULL.
        test = f"{_OWN_ROW} AND (t.value IS NULL OR length(t.value) <= {LONG})"
        return self._pack(f"{source} {test}", bounds, _ROW, "ifnull(t.value, char(2)) || char(1)", rising)

    def first_from(self, order: int) -> int:
        """The lowest number in use from this one on, or END."""
        sql = " UNION ALL ".join(f'SELECT min("order") FROM {t} WHERE "order" >= :order' for t in ("Element", "Value"))
        return min(
            (n for (n,) in self.snapshot.execute(sql, {"order": order}) if type(n) is int and n >= order), default=END
        )

    def chunks(self, order: int) -> Iterator[bytes]:
        """A value in UTF-8, in parts that each end with a whole character."""
        at, size = 0, 1
        while at < size:
            if not self.snapshot.is_open:
                raise changed_while_reading()
            # Nothing stays open between parts, since the caller may never ask for the next.
            with self.snapshot.connection.blobopen("Value", "value", order, readonly=True) as blob:
                size = len(blob)
                end = min(at + max(CHUNK, size // _MOST_CHUNKS), size)
                while end < size and blob[end] & 0xC0 == 0x80:
                    end += 1
                blob.seek(at)
                chunk, at = blob.read(end - at), end
            yield chunk

    def _in_order(self, source: str, bounds: Sequence[str], text: str) -> Pack:
        if pack := self._native(source, bounds, _PLACE, LONG if text else 0) or self._pack(
            source, bounds, _PLACE, text
        ):
            return pack
        # The rows came in another order, or a value holds U+0001. So they are sorted, and all values are left out.
        rows = self.snapshot.execute(f"SELECT {', '.join(_PLACE)} {source} ORDER BY 1", bounds).fetchall()
        columns = [",".join(str(row[index]) for row in rows).encode() for index in range(len(_PLACE))]
        if pack := self._parsed(len(rows), columns, b"\2\1" * len(rows), rising=True):
            return pack
        raise DamageError("a node's number or path is not a whole number")

    def _native(self, source: str, bounds: Any, numbers: Sequence[str], long: int, rising: bool = True) -> Pack | None:
        """None leaves the rows to `_pack`. `long` is 0 for no texts, and negated for copies."""
        connection = self.snapshot.connection
        if connection.can_pack is None and self.snapshot.is_open:
            connection.can_pack = can_unpack(connection)
        if not connection.can_pack:
            return None
        sql = f"SELECT count(*), {PACK}({long}, {'t.value' if long else 0}, {', '.join(numbers)}) {source}"
        [(size, packed)] = self.snapshot.execute(sql, bounds)
        if packed is None:
            return None if size else _NO_ROWS
        step, end = 8 * size, 8 * size * len(numbers)
        columns = [packed[at : at + step] for at in range(0, end, step)]
        if rising and not self._parse.rises(columns[0]):
            return None
        return Pack(size, columns, packed[end + step + 8 :], packed[end : end + step + 8])

    def _pack(self, source: str, bounds: Any, numbers: Sequence[str], text: str, rising: bool = True) -> Pack | None:
        lists = [f"group_concat({column})" for column in numbers]
        lists.append(f"group_concat({text.format(long=LONG)}, '')" if text else "NULL")
        sql = f"SELECT count(*), {', '.join(f'CAST({each} AS BLOB)' for each in lists)} {source}"
        [(size, *columns, texts)] = self.snapshot.execute(sql, bounds)
        return self._parsed(size, columns, (texts or b"") if text else None, rising) if size else _NO_ROWS

    def _parsed(self, size: int, columns: list[bytes], texts: bytes | None, rising: bool) -> Pack | None:
        arrays = [self._parse.numbers(each or b"", size, rising and not index) for index, each in enumerate(columns)]
        starts = b"" if texts is None else self._parse.starts(texts, size)
        return None if starts is None or None in arrays else Pack(size, arrays, texts or b"", starts)
