"""Build and drop the word index, and add and remove passages as documents change.

Everything here runs in the caller's transaction.
"""

import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext

from xmlrel.errors import StoreError, XmlrelWarning
from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.catalog import read_catalog
from xmlrel.storage.file.connection import Connection, connect
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.extension import installing_unpack
from xmlrel.storage.file.stamps import stamp
from xmlrel.storage.fulltext.passages import PassageRow, passage_rows
from xmlrel.storage.fulltext.populate import clear, populate
from xmlrel.storage.fulltext.rows import ADD, REMOVE, change_index
from xmlrel.storage.fulltext_layout import DEFINITIONS, FORMER_TABLES, INDEXED, PARTS
from xmlrel.storage.reads.cursors import END

_BUSY_TIMEOUT_SECONDS = 10


def build(connection: Connection) -> int:
    """Build the index afresh, and return how many passages it has."""
    _require_fts5("a word index cannot be built")
    _create(connection, may_use_second_reader=True)
    _stamp(connection)
    [count] = connection.execute(f"SELECT count(*) FROM {INDEXED} WHERE id > 0").fetchone()
    return int(count)


def drop(connection: Connection) -> bool:
    """Drop the index, and return whether there was one. If there was none, nothing is written."""
    if not fulltext_layout.exists(connection):
        return False
    _require_fts5("the word index cannot be dropped")
    _drop_tables(connection)
    _stamp(connection)
    return True


def prepare_for_write(connection: Connection) -> None:
    """Rebuild the index if it is out of date, and refuse to go on if this SQLite cannot update it.

    Every write to a store that has an index begins with this, while the documents are still whole.
    """
    _require_fts5("this store cannot be changed, since its word index would be left out of date")
    if reason := fulltext_layout.rebuild_reason(connection):
        warnings.warn(f"the word index is built again, since {reason}", XmlrelWarning, stacklevel=2)
        _create(connection, may_use_second_reader=False)
        _stamp(connection)


def refill(connection: Connection) -> None:
    """Take every passage out of a current index, and put in those that the store has now."""
    clear(connection)
    populate(connection, Snapshot(connection, read_catalog(connection, 0), 0))


def add_passages(connection: Connection, passages: Iterable[PassageRow]) -> None:
    """Add passages to the index. None of them may be in it already."""
    change_index(ADD, connection, connection.execute, passages)


def remove_passages(connection: Connection, passages: Iterable[PassageRow]) -> None:
    """Remove passages from the index. Each must be in it, and still have the text with which it was added."""
    change_index(REMOVE, connection, connection.execute, passages)


def add_documents_from(connection: Connection, low: int) -> None:
    """Add the passages of all the documents whose `order` is `low` or more."""
    add_passages(connection, passage_rows(connection.execute, low, END))


def remove_document(connection: Connection, low: int, high: int) -> None:
    """Remove the passages of the document that is numbered from `low` to `high`, before its rows are deleted.

    A document that the running load has added is not in the index yet, and needs nothing.
    """
    is_indexed = connection.execute(f"SELECT 1 FROM {INDEXED} WHERE id BETWEEN ? AND ?", (low, high)).fetchone()
    if is_indexed:
        remove_passages(connection, passage_rows(connection.execute, low, high))


def _create(connection: Connection, *, may_use_second_reader: bool) -> None:
    """Replace any index with a new one that holds every passage."""
    # An older xmlrel drops only the tables that it knows, and so may have left `PARTS` behind.
    if fulltext_layout.exists(connection) or fulltext_layout.exists(connection, PARTS):
        _drop_tables(connection)
    layout.rename_user_tables(connection, fulltext_layout.NAMES)
    for definition in DEFINITIONS.values():
        connection.execute(definition)
    fulltext_layout.record_version(connection)
    reading = _second_reader(connection) if may_use_second_reader else nullcontext(connection)
    with reading as reader:
        populate(connection, Snapshot(reader, read_catalog(connection, 0), 0))


@contextmanager
def _second_reader(connection: Connection) -> Iterator[Connection]:
    """Yield another connection that sees the same documents, so that one core can read while another writes.

    The given connection is yielded instead if the store is not in WAL mode, or has changes that are not committed.
    """
    [journal_mode] = connection.execute("PRAGMA journal_mode").fetchone()
    if journal_mode != "wal":
        yield connection
        return
    with installing_unpack():
        second = connect(connection.path, "mode=ro", _BUSY_TIMEOUT_SECONDS)
    with closing(second):
        second.execute("BEGIN")
        query = "SELECT contents FROM Stamp"
        sees_same_documents = connection.execute(query).fetchone() == second.execute(query).fetchone()
        yield second if sees_same_documents else connection


def _drop_tables(connection: Connection) -> None:
    is_former_format = fulltext_layout.exists(connection) and fulltext_layout.has_other_format(connection)
    for table in [*reversed(DEFINITIONS), *(FORMER_TABLES if is_former_format else ())]:
        connection.execute(f"DROP TABLE IF EXISTS main.{table}")


def _stamp(connection: Connection) -> None:
    """Renew the store's stamp, so that cached plans notice the change, without making the user's tables look stale."""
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
