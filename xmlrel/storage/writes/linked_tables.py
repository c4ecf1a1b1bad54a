"""Write tables and the foreign keys between them to a new SQLite file, which is not a store."""

import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

MOST_COLUMNS = 2000
"""SQLite's usual limit. A build may allow more, but then others could not open the file."""
_DECLARED = {"integer": "INTEGER", "real": "REAL", "boolean": "INTEGER"}
"""All other types are TEXT, which is how the functions of SQLite take dates."""


def begin(path: str) -> sqlite3.Connection:
    """The file is a draft that is thrown away after any failure, so it needs no journal."""
    connection = sqlite3.connect(path, isolation_level=None)
    connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")
    return connection


def write(
    connection: sqlite3.Connection,
    name: str,
    columns: Mapping[str, str],
    links: Mapping[str, str],
    rows: Iterable[Sequence[Any]],
) -> None:
    """The first column is the key, `_id`. No name that comes from XML has a quotation mark or a space in it."""
    definitions = [
        f'"{column}" '
        + _DECLARED.get(type, "TEXT")
        + " PRIMARY KEY" * (column == "_id")
        + (f' REFERENCES "{links[column]}" ("_id")' if column in links else "")
        for column, type in columns.items()
    ]
    connection.execute(f'CREATE TABLE "{name}" (\n    ' + ",\n    ".join(definitions) + "\n)")
    connection.executemany(f'INSERT INTO "{name}" VALUES ({", ".join("?" * len(columns))})', rows)
    for column in columns:
        if column == "_parent" or (column in links and column != "_id"):
            sparse = "" if column == "_parent" else f' WHERE "{column}" IS NOT NULL'
            connection.execute(f'CREATE INDEX "{name} by {column}" ON "{name}" ("{column}"){sparse}')
