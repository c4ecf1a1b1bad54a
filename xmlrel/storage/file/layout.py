"""Create the tables, recognise a store, and upgrade an older one."""

import re
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from xmlrel.errors import StoreError

APPLICATION_ID = 2020437106
REVISION = "0001"
PAGE_SIZE = 8192
"""Larger pages make shallower trees and quicker scans, but a look-up reads more and a small edit writes more."""


class OlderFormatError(StoreError):
    """A store that has to be upgraded was opened read-only."""


def locate(name: str) -> Path:
    """Find `schema.sql` or `migrations`, which a wheel puts beside this file and a checkout has at its top."""
    here = Path(__file__).parent
    return here / name if (here / name).exists() else here.parents[2] / name


def statements(script: str) -> Iterator[str]:
    """Split a script, since the driver's executescript() would commit first."""
    pending = ""
    for line in script.splitlines(keepends=True):
        pending += line
        if sqlite3.complete_statement(pending):
            yield pending
            pending = ""


def own_names() -> set[str]:
    """The tables, indexes and views of the schema, in lower case."""
    created = re.findall(r"^CREATE (?:UNIQUE )?\w+ (\w+)", locate("schema.sql").read_text("utf-8"), re.MULTILINE)
    return {name.lower() for name in created}


def is_blank(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT count(*) FROM sqlite_schema").fetchone()[0]


def create(connection: sqlite3.Connection) -> bool:
    """Make the tables, unless another process has just done so. Return whether they were made."""
    connection.execute(f"PRAGMA page_size = {PAGE_SIZE}")
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        if blank := is_blank(connection):
            for statement in statements(locate("schema.sql").read_text("utf-8")):
                connection.execute(statement)
    return blank


def revision(connection: sqlite3.Connection, name: str) -> str:
    """The format of a store. Anything else is refused."""
    is_ours = connection.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not is_ours or not (row := connection.execute("SELECT version_num FROM alembic_version").fetchone()):
        raise StoreError(f"{name} is not an xmlrel store")
    return str(row[0])


def upgrade(connection: sqlite3.Connection, name: str, stored: str, readonly: bool) -> None:
    """Bring a store to REVISION in one transaction, or refuse it untouched."""
    import sqlalchemy
    from alembic import command
    from alembic.config import Config
    from alembic.script import ScriptDirectory

    config = Config()
    config.set_main_option("script_location", str(locate("migrations")).replace("%", "%%"))
    if stored not in {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}:
        raise StoreError(f"{name} has format {stored}, from a newer xmlrel; this one reads formats up to {REVISION}")
    if readonly:
        raise OlderFormatError(f"{name} has the older format {stored}; open it once without readonly to upgrade it")
    engine = sqlalchemy.create_engine("sqlite://", creator=lambda: connection, poolclass=sqlalchemy.StaticPool)
    try:
        with engine.begin() as upgrading:
            upgrading.exec_driver_sql("BEGIN IMMEDIATE")  # The driver would leave DDL outside any transaction.
            config.attributes["connection"] = upgrading
            command.upgrade(config, REVISION)
    except sqlalchemy.exc.DBAPIError as error:
        raise StoreError(f"{name} could not be upgraded, and is unchanged: {error.orig}") from None
