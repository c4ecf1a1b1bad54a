"""What the helpers of a running statement know of its snapshot: documents, identities, words and join indexes."""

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
from xmlrel.storage.reads.documents import named_in_query
from xmlrel.storage.reads.identities import Identities
from xmlrel.words.syntax import parse
from xmlrel.xpath.values import to_string

_IN_MEMORY = 50_000
"""Entries of a join's index that are kept in a dict. More spares a statement for each probe, and holds more."""
_CHARACTERS_IN_MEMORY = 8_000_000
_NAMES = 1_000
"""Names and globs whose documents are remembered."""


class Index:
    """Nodes by the values of a key, for keys that the store's own indexes do not hold whole."""

    def __init__(self, entries: Iterable[tuple[Any, int, str]]) -> None:
        """An entry is a key, the docid that it holds in, and the node as text."""
        self._held: dict[tuple[Any, int], list[str]] = {}
        self._database: sqlite3.Connection | None = None
        entries, characters = iter(entries), 0
        for held_so_far, (key, docid, node) in enumerate(entries):
            self._held.setdefault((key, docid), []).append(node)
            characters += len(key) if isinstance(key, str) else 0
            if held_so_far > _IN_MEMORY or characters > _CHARACTERS_IN_MEMORY:
                held = ((*pair, node) for pair, nodes in self._held.items() for node in nodes)
                self._database = database = sqlite3.connect("", check_same_thread=False)
                weakref.finalize(self, database.close)
                database.execute("CREATE TABLE t (key, docid, node)")
                database.executemany("INSERT INTO t VALUES (?, ?, ?)", chain(held, entries))
                database.execute("CREATE INDEX i ON t (key, docid, node)")
                self._held = {}
                break

    def find(self, key: Any, docid: int) -> str:
        """The nodes, as a JSON array. NaN equals nothing."""
        if self._database is None:
            return f"[{','.join(self._held.get((key, docid), ()))}]" if key is not None else "[]"
        found = self._database.execute("SELECT group_concat(node) FROM t WHERE key = ? AND docid = ?", (key, docid))
        return f"[{found.fetchone()[0] or ''}]"


@lru_cache(maxsize=256)
def _paths(listed: str) -> frozenset[int]:
    return frozenset(map(int, listed.split(",")))


class Reading:
    """It lives as long as its snapshot, and does not keep that alive."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot: Snapshot = weakref.proxy(snapshot)
        self._docids: dict[tuple[str, int], str] = {}
        self._indexes: list[Index] = []
        self._searches: dict[int, Iterator[list[int]]] = {}
        self._numbers = count()

    @cached_property
    def _identities(self) -> Identities:
        return Identities(Navigator(self._snapshot))

    def identify(self, function: str, *node: Any) -> str:
        """One of the methods of Identities, for a node's order, maxorder, pathid, docid and value."""
        return getattr(self._identities, function)((*node, 0, 0))  # type: ignore[no-any-return]

    @cached_property
    def _wording(self) -> ScanMatcher:
        return ScanMatcher(self._snapshot)

    def contains_text(self, words: str, order: int, maxorder: int, pathid: int, docid: int, value: str | None) -> bool:
        return self._wording.matches((order, maxorder, pathid, docid, value, 0, 0), parse(words))

    def find_words(self, paths: str, words: str) -> int:
        """Begin to find the nodes that match, and return the number by which `next_page` knows the search."""
        number = next(self._numbers)
        self._searches[number] = IndexMatcher(self._snapshot).orders(_paths(paths), parse(words))
        return number

    def next_page(self, search: int) -> str:
        """The numbers of some more nodes, as a JSON array, or '' after the last."""
        if page := next(self._searches[search], None):
            return json.dumps(page)
        del self._searches[search]
        return ""

    def documents(self, item: Any, is_glob: int) -> str:
        """The docids, as a JSON array. The empty sequence names none."""
        if isinstance(item, bytes):
            return "[]"
        name = "NaN" if item is None else to_string(bool(item) if isinstance(item, int) else item)
        if (name, is_glob) not in self._docids:
            if len(self._docids) > _NAMES:
                self._docids.clear()
            found = named_in_query(self._snapshot.execute, name, bool(is_glob))
            self._docids[name, is_glob] = json.dumps([document.docid for document in found])
        return self._docids[name, is_glob]

    def index(self, entries: Iterable[tuple[Any, int, str]]) -> int:
        """Build an index, and return the number by which `probe` knows it."""
        self._indexes.append(Index(entries))
        return len(self._indexes) - 1

    def probe(self, index: int, key: Any, docid: int) -> str:
        return self._indexes[index].find(key, docid)
