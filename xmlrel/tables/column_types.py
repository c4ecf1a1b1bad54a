"""Give each column of a table the type that holds all of its values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from itertools import chain
from typing import Any

from xmlrel.errors import UsageError
from xmlrel.tables.literals import as_text, read_as, type_of_numbers, type_of_texts, widened, zone_of
from xmlrel.tables.table import Batch, Spool, Table

TYPES = ("text", "integer", "real", "boolean", "date", "timestamp")
Parser = Callable[[Any], Any]
PARSERS: Mapping[str, Parser] = {"integer": int, "real": float, "boolean": lambda value: value in ("true", True)}
TIME_PARSERS: Mapping[str, Parser] = {
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
    "instant": datetime.fromisoformat,
}


class Finder:
    """Finds one column's type, a batch at a time. Unless it `parses`, text is text whatever it looks like."""

    def __init__(self, depth: int, kind: str | None, *, parses: bool = True) -> None:
        self._depth, self._kind, self._parses = depth, kind, parses
        self._found: str | None = None
        self.is_all_text = True

    @property
    def type(self) -> str:
        found = self._found or {"number": "real", "boolean": "boolean"}.get(self._kind or "", "text")
        if found.startswith("timestamp") and found != "timestamp":
            return "instant"
        return "integer" if found == "long" else found

    def see(self, cells: Sequence[Any]) -> Sequence[Any]:
        """Return the cells to keep, in which what is empty is null."""
        items = cells
        for _ in range(self._depth):
            items = list(chain.from_iterable(filter(None, items)))
        classes = {str} if self._kind == "string" else set(map(type, items)) - {type(None)}
        self.is_all_text &= classes <= {str}
        if self._found != "text":
            for each in classes:
                values = set(items) if len(classes) == 1 else {item for item in items if type(item) is each}
                values -= {None, ""} if self._parses else {None}
                if values:
                    self._found = widened(self._found, self._type_of(each, values))
        if self._parses and not all(items) and "" in items:
            return converted(cells, self._depth, lambda item: None if item == "" else item)
        return cells

    def _type_of(self, each: object, values: set[Any]) -> str:
        if each is str:
            return type_of_texts(values) if self._parses else "text"
        if each in (int, float):
            return type_of_numbers(values, narrow=self._parses)
        return "boolean" if each is bool else "blob"


class _Stated:
    """Holds one column to the type that the user gave it."""

    def __init__(self, name: str, depth: int, stated: str) -> None:
        self._name, self._depth, self._stated = name, depth, stated
        self._rows = 0
        self._is_zoned: bool | None = None
        self.is_all_text = stated == "text"

    @property
    def type(self) -> str:
        return "instant" if self._is_zoned else self._stated

    def see(self, cells: Sequence[Any]) -> Sequence[Any]:
        kept = []
        for cell in cells:
            self._rows += 1
            kept += converted([cell], self._depth, self._read)
        return kept

    def _read(self, item: Any) -> Any:
        try:
            value = read_as(self._stated, item)
        except ValueError:
            raise self._misfit(item, f"is not {'an' if self._stated == 'integer' else 'a'} {self._stated}") from None
        if value is not None and self._stated == "timestamp":
            if self._is_zoned is None:
                self._is_zoned = bool(zone_of(value))
            elif self._is_zoned != bool(zone_of(value)):
                raise self._misfit(item, f"has {'no' if self._is_zoned else 'a'} time zone, unlike those before it")
        return value

    def _misfit(self, item: Any, reason: str) -> UsageError:
        text = as_text(item)
        return UsageError(f"column {self._name}, row {self._rows}: {text[:80] + '…' * (len(text) > 80)!r} {reason}")


def typed(table: Table, types: bool | Mapping[str, str] = True) -> Table:
    """Read the whole table now, and return it with a type for each column: the stated one, or else the one found.

    The rows are read once and kept in a temporary file, so the values that come out are those that were looked at,
    whatever happens to the store, and the result can be read many times. With `types=False` no text is parsed: the
    types are those that the cells already have, and a column that has several is text.
    """
    stated = _checked(table.columns, types)
    columns = [
        _Stated(name, is_list, stated[name]) if name in stated else Finder(is_list, kind, parses=types is not False)
        for name, is_list, kind in zip(table.columns, table.is_list, kinds_of(table), strict=True)
    ]
    spool = Spool()
    for batch in table.batches():
        spool.add([column.see(cells) for column, cells in zip(columns, batch, strict=True)])
    found = [column.type for column in columns]
    spellers = [as_text if column.type == "text" and not column.is_all_text else None for column in columns]

    def unparsed() -> Iterator[Batch]:
        return (parsed(batch, table.is_list, spellers) for batch in spool.batches())

    def batches() -> Iterator[Batch]:
        return (parsed(batch, table.is_list, [PARSERS.get(each) for each in found]) for batch in unparsed())

    return table._replace(batches=batches, types=found, unparsed=unparsed)


def kinds_of(table: Table) -> Sequence[str | None]:
    return table.kinds or [None] * len(table.columns)


def parsed(batch: Batch, is_list: Sequence[int], parsers: Sequence[Parser | None]) -> Batch:
    return [
        converted(cells, depth, parse) if parse else cells
        for cells, depth, parse in zip(batch, is_list, parsers, strict=True)
    ]


def converted(cells: Sequence[Any], depth: int, parse: Parser) -> list[Any]:
    if depth:
        return [cell and converted(cell, depth - 1, parse) for cell in cells]
    return [None if cell is None else parse(cell) for cell in cells]


def _checked(columns: Sequence[str], types: bool | Mapping[str, str]) -> Mapping[str, str]:
    if isinstance(types, bool):
        return {}
    if not isinstance(types, Mapping):
        raise UsageError(f"types is True, or a dict such as {{'id': 'text'}}, not {type(types).__name__}")
    for name, stated in types.items():
        if stated not in TYPES:
            raise UsageError(f"the type of column {name} is one of {', '.join(TYPES)}, not {stated!r}")
        if name not in columns:
            from difflib import get_close_matches

            near = ", ".join(get_close_matches(str(name), columns) or columns[:10])
            raise UsageError(f"a type is stated for {name!r}, but there is no such column; there are {near}")
    return types
