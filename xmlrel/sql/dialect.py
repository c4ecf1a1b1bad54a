"""The tables as SQLAlchemy Core sees them, and the SQLite dialect with a fixed join order."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.sqlite.base import SQLiteCompiler, SQLiteDialect
from sqlalchemy.sql.elements import UnaryExpression
from sqlalchemy.sql.operators import custom_op

Sql = sa.ColumnElement[Any]

_MAX_BRANCHES = 32
"""SQLite tries the branches of a CASE in turn, so a longer one is halved. Fewer nests the statement deeper."""
_MAX_IN_LIST = 100
"""More ids than this are tested by a byte for each number up to the highest, unless that takes `_BYTES` for each id."""
_BYTES = 64
_NODE_COLUMNS = ("pathid", "order", "docid", "maxorder", "parentorder", "parentmax", "value")
_COLUMNS = {
    "Element": _NODE_COLUMNS,
    "Attribute": _NODE_COLUMNS,
    "Value": ("order", "docid", "pathid", "value"),
    "Document": ("docid", "order", "maxorder"),
    "Path": ("pathid", "parentid", "kind", "name", "local", "uri", "nodes"),
    "IdAttribute": ("docid", "element", "attribute"),
}
TABLES = {name: sa.table(sa.quoted_name(name, False), *map(sa.column, columns)) for name, columns in _COLUMNS.items()}


def constant(value: int | str) -> Sql:
    """A number or text of the compiler's own, written into the statement. The user's are always bound."""
    return sa.literal_column(str(value) if isinstance(value, int) else f"'{value}'")


TRUE, FALSE, ZERO, NO_TEXT = constant(1), constant(0), constant(0), constant("")
NULL: Sql = sa.literal_column("NULL")
EMPTY: Sql = sa.literal_column("x''")
"""The item that is the empty sequence. NULL is taken: it is NaN."""
SNAPSHOT: Sql = sa.bindparam("snapshot", 0, type_=sa.types.NullType())
"""For the helpers that read the store: what `helpers.attach` returns."""


def bound(name: str | None, value: str | float | None = None) -> Sql:
    """A parameter. SQLite has no NaN, so that is NULL."""
    return sa.bindparam(name, value if value == value else None, type_=sa.types.NullType())


def call(name: str, *arguments: Sql) -> Sql:
    return sa.Function(name, *arguments)


def among(column: Sql, ids: Collection[int]) -> Sql:
    if len(ids) == 1:
        return column == constant(*ids)
    if (
        len(ids) > _MAX_IN_LIST
        and isinstance(column, UnaryExpression)
        and min(ids) > 0
        and max(ids) < len(ids) * _BYTES
    ):
        # No index is wanted. SQLite would build a B-tree of the list for each run, and descend it for each row.
        flags = bytearray(max(ids))
        for each in ids:
            flags[each - 1] = 1
        return call("substr", sa.literal_column(f"x'{flags.hex()}'"), column, TRUE) == sa.literal_column("x'01'")
    return column.bool_op("IN")(sa.literal_column(f"({', '.join(map(str, sorted(ids)))})"))


def lookup(key: Sql, table: Mapping[int, int | str]) -> Sql:
    """The entry for a key that is known to be in the table."""
    if len(set(table.values())) == 1:
        return constant(next(iter(table.values())))
    if len(table) > _MAX_BRANCHES and isinstance(key, sa.ColumnClause):  # Any other key would be worked out again.
        entries = sorted(table.items())
        low, high = entries[: len(entries) // 2], entries[len(entries) // 2 :]
        return sa.case((key < constant(high[0][0]), lookup(key, dict(low))), else_=lookup(key, dict(high)))
    return sa.case(*((constant(k), constant(v)) for k, v in sorted(table.items())), value=key)


def in_turn(tests: Sequence[Sql], operator: str = "and") -> Sql:
    """Evaluate no test after the one that decides. SQLite's AND and OR promise no order."""
    *first, last = tests
    if operator == "or":
        return sa.case(*((test, TRUE) for test in first), else_=last) if first else last
    return (
        sa.case(
            *((sa.Grouping(test).bool_op("IS NOT")(sa.literal_column("TRUE")), FALSE) for test in first), else_=last
        )
        if first
        else last
    )


def unindexed(column: Sql) -> Sql:
    """SQLite does not use an index for `+column`."""
    return UnaryExpression(column, operator=custom_op("+", precedence=15))


class _Compiler(SQLiteCompiler):
    def visit_join(self, join: Any, asfrom: bool = False, from_linter: Any = None, **kw: Any) -> str:
        """SQLite keeps the written order of a CROSS JOIN. The conditions are all in the WHERE clause."""
        return " CROSS JOIN ".join(side._compiler_dispatch(self, asfrom=True, **kw) for side in (join.left, join.right))

    def get_from_hint_text(self, table: Any, text: str | None) -> str | None:
        return text


class _Dialect(SQLiteDialect):
    statement_compiler = _Compiler
    supports_statement_cache = False


_DIALECT = _Dialect(paramstyle="named")


def render(statement: sa.Select[Any] | sa.CompoundSelect[Any]) -> tuple[str, dict[str, Any]]:
    """Return the text, with a :name for each bound value, and those values."""
    compiled = statement.compile(dialect=_DIALECT)
    return str(compiled), dict(compiled.params)


def with_literals(sql: str, parameters: Mapping[str, Any]) -> str:
    """Write the bound values into a statement, for people and for the sqlite3 shell."""

    def literal(match: re.Match[str]) -> str:
        value = parameters[match[1]]
        if isinstance(value, str):
            quoted = "'" + value.replace("'", "''") + "'"
            return "(" + quoted.replace("\r", "' || char(13) || '") + ")" if "\r" in value else quoted
        return (
            "NULL" if value is None else f"({math.copysign(1, value):.0f}e999)" if math.isinf(value) else f"({value!r})"
        )

    return re.sub(r":(\w+)", literal, sql)
