"""Build and drop the word index, and take ranges of the store out of it and into it."""

import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext

from xmlrel.errors import StoreError, XmlrelWarning
from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.catalog import read_catalog
from xmlrel.storage.file.connection import Connection, connect
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.stamps import stamp
from xmlrel.storage.fulltext.passages import ElementSpan, outlines
from xmlrel.storage.fulltext.populate import fill
from xmlrel.storage.fulltext.rows import ADD, FORGET, apply
from xmlrel.storage.fulltext_layout import DEFINITIONS, INDEXED
from xmlrel.storage.reads.cursors import END


def build(connection: Connection) -> int:
    """Make the index afresh, in the caller's transaction. Return how many passages it has."""
    _require_fts5("a word index cannot be built")
    _create(connection, may_read_aside=True)
    _stamp(connection)
    return int(connection.execute(f"SELECT count(*) FROM {INDEXED} WHERE id > 0").fetchone()[0])


def drop(connection: Connection) -> bool:
    """Return whether there was an index. If not, nothing is written."""
    if not fulltext_layout.exists(connection):
        return False
    _require_fts5("the word index cannot be dropped")
    _drop(connection)
    _stamp(connection)
    return True


def make_current(connection: Connection) -> None:
    """Every write to a store that has an index begins with this, while the documents are still whole."""
    _require_fts5("this store cannot be changed, since its word index would be left out of date")
    if obstacle := fulltext_layout.obstacle(connection):
        warnings.warn(f"the word index is built again, since {obstacle}", XmlrelWarning, stacklevel=2)
        _create(connection)
        _stamp(connection)


def add(connection: Connection, passages: Iterable[ElementSpan]) -> None:
    """None of them may be in the index."""
    apply(ADD, connection, connection.execute, passages)


def forget(connection: Connection, passages: Iterable[ElementSpan]) -> None:
    """Each must be in the index, and have the text that it had when it was added."""
    apply(FORGET, connection, connection.execute, passages)


def add_from(connection: Connection, low: int) -> None:
    """Add the documents from a number on."""
    add(connection, outlines(connection.execute, low, END))


def forget_document(connection: Connection, low: int, high: int) -> None:
    """A document that came in this very load is not in the index yet."""
    if connection.execute(f"SELECT 1 FROM {INDEXED} WHERE id BETWEEN ? AND ?", (low, high)).fetchone():
        forget(connection, outlines(connection.execute, low, high))


def _create(connection: Connection, may_read_aside: bool = False) -> None:
    if fulltext_layout.exists(connection):
        _drop(connection)
    layout.move_aside(connection, fulltext_layout.NAMES)
    for definition in DEFINITIONS.values():
        connection.execute(definition)
    fulltext_layout.record_version(connection)
    with _second_reader(connection) if may_read_aside else nullcontext(connection) as reader:
        fill(connection, Snapshot(reader, read_catalog(connection, 0), 0))


@contextmanager
def _second_reader(connection: Connection) -> Iterator[Connection]:
    """Another connection that sees the same documents, so that two cores can work; or else this one."""
    if connection.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
        yield connection
        return
    with closing(connect(connection.path, "mode=ro", 10)) as second:
        second.execute("BEGIN")
        stamps = {each.execute("SELECT contents FROM Stamp").fetchone() for each in (connection, second)}
        yield second if len(stamps) == 1 else connection


def _drop(connection: Connection) -> None:
    for table in reversed(DEFINITIONS):
        connection.execute(f"DROP TABLE IF EXISTS main.{table}")


def _stamp(connection: Connection) -> None:
    """Plans must notice the change, but the user's tables are as fresh as they were."""
    layout.upgrade(connection)
    [before] = connection.execute("SELECT contents FROM Stamp").fetchone()
    stamp(connection, renumbered=False)
    connection.execute(
        "UPDATE xmlrel_made_table SET contents = (SELECT contents FROM Stamp) WHERE contents = ?", (before,)
    )


def _require_fts5(consequence: str) -> None:
    if not fulltext_layout.has_fts5():
        raise StoreError(
            f"this Python has SQLite {sqlite3.sqlite_version} without FTS5, so {consequence}; "
            "use a Python whose SQLite has it"
        )
