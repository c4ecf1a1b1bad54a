"""Give each column of a table the type that holds all of its values, or hold it to the type that the user stated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from itertools import chain
from typing import Any

from xmlrel.errors import UsageError
from xmlrel.tables.literals import as_text, common_type, parse_as, type_of_numbers, type_of_texts, zone_of
from xmlrel.tables.table import Batch, ColumnarTable, spooled

Converter = Callable[[Any], Any]
"""Turns one item of a cell, which is never None, into another."""

_STATABLE_TYPES = ("text", "integer", "real", "boolean", "date", "timestamp")
VALUE_PARSERS: Mapping[str, Converter] = {
    "integer": int,
    "real": float,
    "boolean": lambda value: value in ("true", True),
}
"""The parsers that every reader of a typed table needs, by the type of the column."""
TIME_PARSERS: Mapping[str, Converter] = {
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
    "instant": datetime.fromisoformat,
}
"""The parsers for Python and for Arrow. Text formats and SQLite keep dates and times as they were written."""
_TYPES_OF_EMPTY_COLUMNS: Mapping[str | None, str] = {"number": "real", "boolean": "boolean"}
"""The type of a column without values, by its XPath type. Any other is text."""
_MAX_QUOTED_CHARACTERS = 80
_MAX_SUGGESTED_COLUMNS = 10


class TypeInferrer:
    """Infers one column's type, a batch at a time."""

    def __init__(self, *, list_depth: int, xpath_type: str | None, parses_text: bool = True) -> None:
        """Without `parses_text`, text is text whatever it looks like, and empty text stays empty."""
        self.is_all_text = True
        """Whether every value so far has been a string."""
        self._list_depth = list_depth
        self._xpath_type = xpath_type
        self._parses_text = parses_text
        self._type_so_far: str | None = None

    @property
    def type(self) -> str:
        """The type that holds all the values so far."""
        if self._type_so_far is None:
            return _TYPES_OF_EMPTY_COLUMNS.get(self._xpath_type, "text")
        if self._type_so_far.startswith("timestamp") and self._type_so_far != "timestamp":  # It ends with a zone.
            return "instant"
        return "integer" if self._type_so_far == "long" else self._type_so_far

    def observe(self, cells: Sequence[Any]) -> Sequence[Any]:
        """Widen the type to hold some more cells. Return those cells, with None in place of empty text."""
        items = cells
        for _ in range(self._list_depth):
            items = list(chain.from_iterable(filter(None, items)))
        classes = {str} if self._xpath_type == "string" else set(map(type, items)) - {type(None)}
        self.is_all_text &= classes <= {str}
        if self._type_so_far != "text":
            missing_values = {None, ""} if self._parses_text else {None}
            for item_class in classes:
                values = set(items) if len(classes) == 1 else {item for item in items if type(item) is item_class}
                values -= missing_values
                if values:
                    self._type_so_far = common_type(self._type_so_far, self._type_of(item_class, values))
        if self._parses_text and not all(items) and "" in items:  # `all` is the quicker test.
            return convert_cells(cells, self._list_depth, lambda item: None if item == "" else item)
        return cells

    def _type_of(self, item_class: object, values: set[Any]) -> str:
        if item_class is str:
            return type_of_texts(values) if self._parses_text else "text"
        if item_class in (int, float):
            return type_of_numbers(values, narrow=self._parses_text)
        return "boolean" if item_class is bool else "blob"


class _StatedTypeChecker:
    """Holds one column to the type that the user gave it. It is used as a `TypeInferrer` is."""

    def __init__(self, column: str, list_depth: int, stated_type: str) -> None:
        self.is_all_text = stated_type == "text"
        self._column = column
        self._list_depth = list_depth
        self._stated_type = stated_type
        self._row_number = 0
        self._has_zones: bool | None = None
        """Whether the timestamps have zones. The first one decides that for all."""

    @property
    def type(self) -> str:
        return "instant" if self._has_zones else self._stated_type

    def observe(self, cells: Sequence[Any]) -> Sequence[Any]:
        """Return some cells as values of the stated type, or raise a UsageError that names the row that is not."""
        parsed_cells = []
        for cell in cells:
            self._row_number += 1
            parsed_cells += convert_cells([cell], self._list_depth, self._parse)
        return parsed_cells

    def _parse(self, item: Any) -> Any:
        try:
            value = parse_as(self._stated_type, item)
        except ValueError:
            article = "an" if self._stated_type == "integer" else "a"
            raise self._error(item, f"is not {article} {self._stated_type}") from None
        if value is not None and self._stated_type == "timestamp":
            has_zone = zone_of(value) != ""
            if self._has_zones is None:
                self._has_zones = has_zone
            elif has_zone != self._has_zones:
                raise self._error(item, f"has {'a' if has_zone else 'no'} time zone, unlike those before it")
        return value

    def _error(self, item: Any, reason: str) -> UsageError:
        text = as_text(item)
        if len(text) > _MAX_QUOTED_CHARACTERS:
            text = text[:_MAX_QUOTED_CHARACTERS] + "…"
        return UsageError(f"column {self._column}, row {self._row_number}: {text!r} {reason}")


def with_types(table: ColumnarTable, *, types: bool | Mapping[str, str]) -> ColumnarTable:
    """Read the whole table now, and return it with a type for each column: the stated one, or else the inferred.

    The rows are read once and kept in a temporary file, so the values that come out are those that were looked at,
    whatever happens to the store, and the result can be read many times. With `types=False` no text is parsed: the
    types are those that the cells already have, and a column that has several is text.
    """
    stated_types = {} if isinstance(types, bool) else _checked_stated_types(types, table.columns)
    observers: list[TypeInferrer | _StatedTypeChecker] = []
    for name, depth, xpath_type in zip(table.columns, table.list_depths, xpath_types_of(table), strict=True):
        if name in stated_types:
            observers.append(_StatedTypeChecker(name, depth, stated_types[name]))
        else:
            observers.append(TypeInferrer(list_depth=depth, xpath_type=xpath_type, parses_text=types is not False))

    def observed(batch: Batch) -> Batch:
        return [observer.observe(cells) for observer, cells in zip(observers, batch, strict=True)]

    spooled_batches = spooled(map(observed, table.batches()))
    column_types = [observer.type for observer in observers]
    # A column of mixed values is text, so its numbers and booleans must be spelled out.
    spellers = [as_text if observer.type == "text" and not observer.is_all_text else None for observer in observers]
    parsers = [VALUE_PARSERS.get(column_type) for column_type in column_types]

    def unparsed_batches() -> Iterator[Batch]:
        return (convert_batch(batch, table.list_depths, spellers) for batch in spooled_batches())

    def batches() -> Iterator[Batch]:
        return (convert_batch(batch, table.list_depths, parsers) for batch in unparsed_batches())

    return table._replace(batches=batches, types=column_types, unparsed_batches=unparsed_batches)


def xpath_types_of(table: ColumnarTable) -> Sequence[str | None]:
    """Return the XPath type of each column, which is None where the table's maker does not know it."""
    return table.xpath_types or [None] * len(table.columns)


def convert_batch(batch: Batch, list_depths: Sequence[int], converters: Sequence[Converter | None]) -> Batch:
    """Return a batch with each column's converter applied to its values. A column without one stays as it is."""
    return [
        convert_cells(cells, list_depth, convert) if convert else cells
        for cells, list_depth, convert in zip(batch, list_depths, converters, strict=True)
    ]


def convert_cells(cells: Sequence[Any], list_depth: int, convert: Converter) -> list[Any]:
    """Return cells with a function applied to each value, inside `list_depth` levels of lists. None stays None."""
    if list_depth:
        return [convert_cells(cell, list_depth - 1, convert) if cell else cell for cell in cells]
    return [None if cell is None else convert(cell) for cell in cells]


def _checked_stated_types(types: Mapping[str, str], columns: Sequence[str]) -> Mapping[str, str]:
    """Return the types that a caller stated, or refuse them if a type or a column does not exist."""
    if not isinstance(types, Mapping):
        raise UsageError(f"types is True, or a dict such as {{'id': 'text'}}, not {type(types).__name__}")
    for name, stated_type in types.items():
        if stated_type not in _STATABLE_TYPES:
            raise UsageError(f"the type of column {name} is one of {', '.join(_STATABLE_TYPES)}, not {stated_type!r}")
        if name not in columns:
            from difflib import get_close_matches

            suggested = ", ".join(get_close_matches(str(name), columns) or columns[:_MAX_SUGGESTED_COLUMNS])
            raise UsageError(f"a type is stated for {name!r}, but there is no such column; there are {suggested}")
    return types
