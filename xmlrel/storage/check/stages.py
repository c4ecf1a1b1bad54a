"""Run the stages of the check in order, and report the problems of the first stage that finds any."""

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from xmlrel.errors import StoreError
from xmlrel.storage import fulltext_layout
from xmlrel.storage.check.compiled_check import is_surely_sound
from xmlrel.storage.check.metadata import (
    NODE_TABLES,
    document_problems,
    schema_problems,
    side_table_problems,
    type_problems,
)
from xmlrel.storage.check.paths import path_problems
from xmlrel.storage.check.sqlite_integrity import integrity_check_in_background, integrity_problems
from xmlrel.storage.check.walk import node_problems
from xmlrel.storage.file.catalog import read_catalog
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Database, Snapshot

MAX_PROBLEMS = 50
"""A check stops here. More would show more of the damage, but take longer and bury the first cause."""


def check(snapshot: Snapshot, database: Database | None = None) -> list[str]:
    """Return the first problems found, or nothing if the store is sound. Given its database, two cores are used.

    The snapshot may be bare. Its catalog is not used, since that may date from before a change by hand.
    """
    if problems := _first_problems([schema_problems(snapshot), side_table_problems(snapshot)]):
        return problems
    return _first_problems([_content_problems(snapshot, database)])


def _first_problems(stages: Iterable[Iterator[str]]) -> list[str]:
    """Return the problems of the first stage that finds any, since each stage relies on those before it."""
    for stage in stages:
        if problems := list(islice(_until_unreadable(stage), MAX_PROBLEMS)):
            return problems
    return []


def _until_unreadable(stage: Iterator[str]) -> Iterator[str]:
    """Yield a stage's problems. If damage stops the stage, that is the last of them."""
    try:
        yield from stage
    except DamageError as error:
        yield error.problem
    except sqlite3.DatabaseError as error:
        is_undecodable = isinstance(error, sqlite3.OperationalError) and not error_name(error)
        if not is_undecodable and not error_name(error).startswith("SQLITE_CORRUPT"):
            raise
        yield f"a table is damaged: {str(error)!a}"


def _content_problems(bare: Snapshot, database: Database | None) -> Iterator[str]:
    """Yield the problems of the file, the paths, the nodes, the documents or the word index."""
    contents, numbering = bare.execute("SELECT contents, numbering FROM Stamp").fetchone()
    snapshot = Snapshot(bare.connection, read_catalog(bare.connection, contents), numbering)
    stages = []
    with integrity_check_in_background(database, snapshot) as has_passed:
        are_nodes_sound = _passes_compiled_check(snapshot)
        if not has_passed():
            stages.append(integrity_problems(snapshot))
    if not are_nodes_sound:
        wrong_types = chain.from_iterable(type_problems(snapshot, table) for table in NODE_TABLES)
        stages += [wrong_types, path_problems(snapshot), node_problems(snapshot)]
    stages += [document_problems(snapshot), _word_index_problems(snapshot)]
    yield from _first_problems(stages)


def _passes_compiled_check(snapshot: Snapshot) -> bool:
    """Whether, provided that the file is intact, the stages for the paths and the nodes would find nothing."""
    try:
        return not any(path_problems(snapshot)) and is_surely_sound(snapshot)
    except (sqlite3.DatabaseError, StoreError, TypeError, LookupError) as error:
        if isinstance(error, sqlite3.Error) and error_name(error) == "SQLITE_INTERRUPT":
            raise
        return False  # The file has not been checked yet, and may hold anything. The stages will say what.


def _word_index_problems(snapshot: Snapshot) -> Iterator[str]:
    if fulltext_layout.exists(snapshot.connection):
        from xmlrel.storage.fulltext import verify

        yield from verify.problems(snapshot)
