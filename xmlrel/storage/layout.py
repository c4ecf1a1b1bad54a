"""Create the tables, recognise a store, and upgrade an older one."""

import io
import itertools
import re
import sqlite3
import threading
import warnings
from collections.abc import Iterator, Set
from pathlib import Path

from xmlrel.errors import StoreError, XmlrelWarning

APPLICATION_ID = 2020437106
REVISION = "0002"
_FIRST = "0001"
_READABLE = (_FIRST, REVISION)
"""Later formats only add tables, so an older store is read as it is."""
_ADDED_PREFIX = "xmlrel_"
"""Begins the name of everything that the first format lacks."""
PAGE_SIZE = 8192
"""Larger pages make shallower trees and quicker scans, but a look-up reads more and a small edit writes more."""
_alembic_lock = threading.Lock()
"""Alembic keeps the running migration in its modules."""


def locate(name: str) -> Path:
    """Find `schema.sql` or `migrations`, which a wheel puts beside this file and a checkout has at its top."""
    here = Path(__file__).parent
    return here / name if (here / name).exists() else here.parents[1] / name


def statements(script: str) -> Iterator[str]:
    """Split a script, since the driver's executescript() would commit first."""
    pending = ""
    for line in script.splitlines(keepends=True):
        pending += line
        if sqlite3.complete_statement(pending):
            yield pending
            pending = ""


def own_names(stored: str = REVISION) -> set[str]:
    """The tables, indexes and views of a format, in lower case."""
    created = re.findall(r"^CREATE (?:UNIQUE )?\w+ (\w+)", locate("schema.sql").read_text("utf-8"), re.MULTILINE)
    return {name.lower() for name in created if stored != _FIRST or not name.startswith(_ADDED_PREFIX)}


def is_blank(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]


def has_application_id(connection: sqlite3.Connection) -> bool:
    """Whether a database's header marks it as an xmlrel store."""
    [application_id] = connection.execute("PRAGMA application_id").fetchone()
    return bool(application_id == APPLICATION_ID)


def create(connection: sqlite3.Connection) -> bool:
    """Make the tables, unless another process has just done so. Return whether they were made."""
    connection.execute(f"PRAGMA page_size = {PAGE_SIZE}")
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        if blank := is_blank(connection):
            for statement in statements(locate("schema.sql").read_text("utf-8")):
                connection.execute(statement)
    return blank


def revision(connection: sqlite3.Connection) -> str:
    row = connection.execute("SELECT version_num FROM alembic_version").fetchone()
    return str(row[0]) if row else ""


def require_readable(connection: sqlite3.Connection, name: str) -> None:
    if not has_application_id(connection):
        raise StoreError(f"{name} is not an xmlrel store")
    has_column = connection.execute("SELECT 1 FROM pragma_table_info('alembic_version') WHERE name = 'version_num'")
    if not has_column.fetchall() or not (stored := revision(connection)).isdecimal():
        raise StoreError(
            f"{name} is damaged: the table alembic_version does not give its format, which even 'xmlrel check' needs"
        )
    if stored not in _READABLE:
        raise StoreError(f"{name} has format {stored}, from a newer xmlrel; this one reads formats up to {REVISION}")


def is_upgraded(connection: sqlite3.Connection) -> bool:
    return revision(connection) == REVISION


def upgrade(connection: sqlite3.Connection) -> None:
    """Bring a store to REVISION. This is part of the caller's transaction, and is undone with it."""
    if (stored := revision(connection)) == REVISION:
        return
    assert connection.in_transaction
    require_readable(connection, "the store")  # A newer xmlrel may have written since it was opened.
    move_aside(connection, own_names() - own_names(stored))
    for statement in statements(_migration(stored)):
        connection.execute(statement)


def move_aside(connection: sqlite3.Connection, names: Set[str]) -> None:
    """Rename any table of the user's that has one of the names."""
    present = {name.lower() for (name,) in connection.execute("SELECT name FROM sqlite_schema").fetchall()}
    for name in sorted(names & present):
        free = next(other for number in itertools.count(1) if (other := f"{name}_{number}") not in present)
        connection.execute(f"ALTER TABLE main.{name} RENAME TO {free}")
        warnings.warn(f"the store now needs the name {name}, so your table is renamed {free}", XmlrelWarning, 2)


def _migration(stored: str) -> str:
    """Alembic only writes the SQL, since given the connection it would end the transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(output_buffer=(script := io.StringIO()))
    config.set_main_option("script_location", str(locate("migrations")).replace("%", "%%"))
    with _alembic_lock:
        command.upgrade(config, f"{stored}:{REVISION}", sql=True)
    return script.getvalue()
