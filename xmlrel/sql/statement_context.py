"""The helpers that read the store while a statement runs: for documents, identities, words and the indexes of joins."""

import json
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import chain, count
from typing import Any

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext.node_matches import IndexMatcher
from xmlrel.storage.fulltext.scan import ScanMatcher
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.documents import documents_named_in_query
from xmlrel.storage.reads.identities import Identities
from xmlrel.words.syntax import parse
from xmlrel.xpath.values import to_string

JoinIndexEntry = tuple[Any, int, str]
"""A key, the docid in which it counts or 0 for all, and the node that has the key, as JSON."""

_ENTRIES_IN_MEMORY = 50_000
"""How many entries of a join's index are kept in a dict. More spares a statement for each probe, and takes memory."""
_CHARACTERS_IN_MEMORY = 8_000_000
"""The same bound on the total length of the keys, which can be long though they are few."""
_MAX_CACHED_NAMES = 1_000
"""How many names and globs have their documents cached."""


class JoinIndex:
    """A temporary index of nodes by a key that the store's indexes do not hold. It goes to disk if it is large."""

    def __init__(self, entries: Iterable[JoinIndexEntry]) -> None:
        self._nodes: dict[tuple[Any, int], list[str]] = {}
        self._database: sqlite3.Connection | None = None
        entries = iter(entries)
        characters = 0
        for entry_count, (key, docid, node) in enumerate(entries):
            self._nodes.setdefault((key, docid), []).append(node)
            if isinstance(key, str):
                characters += len(key)
            if entry_count > _ENTRIES_IN_MEMORY or characters > _CHARACTERS_IN_MEMORY:
                self._move_to_disk(entries)
                break

    def _move_to_disk(self, remaining: Iterator[JoinIndexEntry]) -> None:
        in_memory = ((key, docid, node) for (key, docid), nodes in self._nodes.items() for node in nodes)
        database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, database.close)
        database.execute("CREATE TABLE entries (key, docid, node)")
        database.executemany("INSERT INTO entries VALUES (?, ?, ?)", chain(in_memory, remaining))
        database.execute("CREATE INDEX by_key ON entries (key, docid, node)")
        self._database = database
        self._nodes = {}

    def find(self, key: Any, docid: int) -> str:
        """Return the nodes that have a key, as a JSON array. None, which is NaN, equals no key."""
        if key is None:
            return "[]"
        if self._database is None:
            return f"[{','.join(self._nodes.get((key, docid), ()))}]"
        sql = "SELECT group_concat(node) FROM entries WHERE key = ? AND docid = ?"
        (nodes,) = self._database.execute(sql, (key, docid)).fetchone()
        return f"[{nodes or ''}]"


@lru_cache(maxsize=256)
def _parse_path_ids(listed: str) -> frozenset[int]:
    return frozenset(map(int, listed.split(",")))


class StatementContext:
    """What the statements of one snapshot share. Each public method is the helper `xp_` of its name.

    A context lives as long as its snapshot, and does not keep that alive.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot: Snapshot = weakref.proxy(snapshot)
        self._docids: dict[tuple[str, int], str] = {}
        self._indexes: list[JoinIndex] = []
        self._searches: dict[int, Iterator[list[int]]] = {}
        self._search_numbers = count()

    @cached_property
    def _identities(self) -> Identities:
        return Identities(Navigator(self._snapshot))

    @cached_property
    def _scan_matcher(self) -> ScanMatcher:
        return ScanMatcher(self._snapshot)

    def identify(self, method: str, *node: Any) -> str:
        """Call a method of `Identities` on a node, which is given as its order, maxorder, pathid, docid and value."""
        identity: str = getattr(self._identities, method)((*node, 0, 0))
        return identity

    def contains_text(self, words: str, order: int, maxorder: int, pathid: int, docid: int, value: str | None) -> bool:
        """Whether a node's text has some words."""
        return self._scan_matcher.matches((order, maxorder, pathid, docid, value, 0, 0), parse(words))

    def find_words(self, path_ids: str, words: str) -> int:
        """Begin a search of the word index, and return the number by which `next_page` knows it."""
        number = next(self._search_numbers)
        self._searches[number] = IndexMatcher(self._snapshot).orders(_parse_path_ids(path_ids), parse(words))
        return number

    def next_page(self, search_number: int) -> str:
        """Return the orders of some more nodes that a search finds, as a JSON array, or '' after the last."""
        if page := next(self._searches[search_number], None):
            return json.dumps(page)
        del self._searches[search_number]
        return ""

    def documents(self, item: Any, is_glob: int) -> str:
        """Return the docids that doc() or collection() gives for an item, as a JSON array."""
        if isinstance(item, bytes):  # The empty sequence names no document.
            return "[]"
        if item is None:
            name = "NaN"
        elif isinstance(item, int):
            name = to_string(bool(item))
        else:
            name = to_string(item)
        if (name, is_glob) not in self._docids:
            if len(self._docids) > _MAX_CACHED_NAMES:
                self._docids.clear()
            found = documents_named_in_query(self._snapshot.execute, name, is_collection=bool(is_glob))
            self._docids[name, is_glob] = json.dumps([document.docid for document in found])
        return self._docids[name, is_glob]

    def index(self, entries: Iterable[JoinIndexEntry]) -> int:
        """Build the index of a join, and return the number by which `probe` knows it."""
        self._indexes.append(JoinIndex(entries))
        return len(self._indexes) - 1

    def probe(self, index_number: int, key: Any, docid: int) -> str:
        """Return the nodes that have a key in the index of a join, as a JSON array."""
        return self._indexes[index_number].find(key, docid)
