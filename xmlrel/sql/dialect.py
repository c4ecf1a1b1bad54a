"""Turn a statement into text, in a dialect of SQLite that keeps the order of joins and names the indexes."""

import math
import re
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.sqlite.base import SQLiteCompiler, SQLiteDialect


class _FixedOrderCompiler(SQLiteCompiler):
    """Writes every join as a CROSS JOIN, and a table's hint, such as INDEXED BY, after its name."""

    def visit_join(self, join: Any, asfrom: Any = None, from_linter: Any = None, **options: Any) -> str:
        """Write a CROSS JOIN, whose order SQLite keeps. The conditions are all in the WHERE clause."""
        sides = [side._compiler_dispatch(self, asfrom=True, **options) for side in (join.left, join.right)]
        return " CROSS JOIN ".join(sides)

    def get_from_hint_text(self, table: Any, text: str | None) -> str | None:
        return text


class _FixedOrderDialect(SQLiteDialect):
    statement_compiler = _FixedOrderCompiler
    supports_statement_cache = False


_DIALECT = _FixedOrderDialect(paramstyle="named")


def render(statement: sa.Select[Any] | sa.CompoundSelect[Any]) -> tuple[str, dict[str, Any]]:
    """Return a statement's text, with a :name for each bound value, and those values."""
    compiled = statement.compile(dialect=_DIALECT)
    return str(compiled), dict(compiled.params)


def with_literals(sql: str, parameters: Mapping[str, Any]) -> str:
    """Return a statement with its bound values written in, for people and for the sqlite3 shell."""
    return re.sub(r":(\w+)", lambda match: _literal(parameters[match[1]]), sql)


def _literal(value: str | float | None) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, str):
        quoted = "'" + value.replace("'", "''") + "'"
        if "\r" not in value:
            return quoted
        return "(" + quoted.replace("\r", "' || char(13) || '") + ")"
    if math.isinf(value):  # SQLite has no name for infinity, but reads a number that overflows as one.
        return "(1e999)" if value > 0 else "(-1e999)"
    return f"({value!r})"
