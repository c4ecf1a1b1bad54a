"""The package's batch sizes and thresholds, each with a value so small that a few dozen nodes pass it.

Only sizes that must not change an answer are here. Limits that refuse an input, and widths that shape what is shown,
are not. Nor is the size from which a load starts a second process, since that process would have the real sizes.
"""

import importlib
import pkgutil

import pytest

import xmlrel
from xmlrel.model import GAP

TINY = {
    "lint.linter": {"_KEPT": 2, "_PROBE": 2},
    "output.aligned": {"_ROWS_AT_ONCE": 3},
    "cluster.client_eval": {"_REMEMBERED": 2},
    "cluster.register": {"_BATCH": 2, "_WORTH_COPYING": 1},
    "cluster.shards": {"_KEPT_OPEN": 1},
    "cluster.split_spool": {"_LONGEST_RUN": 500},
    "cluster.tasks": {"_OPEN_RESULTS": 2, "_PAGE_CHARACTERS": 200, "_PAGE_ITEMS": 7},
    "cluster.writing": {"_WORTH_COPYING": 1},
    "editing.merge.apply": {"_TOGETHER": 2},
    "plan.costs": {"_FEW": 2},
    "plan.decomposition": {"_MAX_NESTED_HOPS": 3},
    "plan.links": {"_MAX_PAIRS": 200},
    "plan.rewrites.shorten_paths": {"_MAX_STEPS": 3},
    "query.execution": {"_BLOCK": 2, "_FEW": 2, "_SMALL_SCAN": 5, "_WORTH_STREAMING": 5},
    "query.planner": {"_FEW_CONTEXTS": 2, "_MAX_PLANS": 12, "_MAX_QUERIES": 8},
    "query.request": {"_MOST_BOUND": 2},
    "query.value_counts": {"_BLOCK": 2, "_CHARACTERS_IN_MEMORY": 50, "_IN_MEMORY": 3},
    "reading.text.chunks": {"_CHUNK": 50},
    "reading.xinclude.events": {"_BATCH": 20},
    "reading.sync.fingerprints": {"_WORTH_A_DIGEST": 300, "_WORTH_UNPACKING": 300},
    "reading.archives.decompressors": {"BLOCK": 64},
    "reading.options": {"SPLIT_SIZE": 200},
    "reading.split.ranges": {"_SAMPLE": 300, "_WINDOWS": (64, 512)},
    "reading.split.record_scanner": {"_BLOCK": 64},
    "shredding.job": {"_BATCH": 3},
    "shredding.stream_relay": {"_AHEAD": 2, "_BLOCK": 100},
    "shredding.shredder": {"MANY_CHILDREN": 4},
    "shredding.pending_whitespace": {"_IN_MEMORY": 250},
    "sql.dialect": {"_MAX_BRANCHES": 2, "_MAX_IN_LIST": 2},
    "sql.subquery_rows": {"_BLOCK": 2},
    "sql.value_joins": {"_FEW_PROBES": 2},
    "sql.nodesets": {"_SPARSE": 2, "_WIDE": 2},
    "sql.positions": {"_MAX_LISTED": 10, "_MAX_TAKEN": 2},
    "sql.statement_context": {"_CHARACTERS_IN_MEMORY": 50, "_IN_MEMORY": 2, "_NAMES": 1},
    "sql.relations": {"MAX_LISTED": 4, "_MAX_TABLES": 200},
    "sql.repeats": {"_MANY_NODES": 5, "_MUCH_WORK": 50},
    "storage.file.connection": {"_CACHE_KIB": 50},
    "storage.file.pool": {"_MAX_IDLE": 1},
    "storage.fulltext_layout": {"OVERLAP": 4},
    "storage.reads.cursors": {
        "_KEPT_BLOCKS": 2,
        "_LARGEST": 4,
        "_MANY_PATHS": 2,
        "_ROWS_PER_USE": 2,
        "_SCAN_AHEAD": 10,
        "_SMALLEST": 2,
    },
    "storage.reads.identities": {"_MARK_EVERY": 2, "_PARENTS": 2},
    "storage.reads.lookups": {"_SAMPLE": 2},
    "storage.reads.markup": {"_BATCH": 2, "_FEW": 4 * GAP, "_PIECE": 20},
    "storage.fulltext.node_matches": {
        "_BLOCK": 2,
        "_FEW_PATHS": 2,
        "_LISTED": 3,
        "_MOST_COUNTED": 5,
        "_MOST_TERMS": 2,
        "_REMEMBERED": 2,
        "_SAMPLE": 2,
    },
    "storage.reads.packed_rows": {"CHUNK": 16, "LONG": 110, "WIDTH": 16 * GAP, "_MOST_CHUNKS": 4},
    "storage.fulltext.passages": {"_WIDE": 8 * GAP},
    "storage.fulltext.ranking": {"_DEEPEST": 2},
    "storage.fulltext.populate": {"_BATCH": 40},
    "storage.fulltext.rows": {"PIECE": 200, "_BATCH": 1000, "_HELD": 1},
    "storage.fulltext.scan": {"NARROW": 4 * GAP},
    "storage.edit.merge_keys": {"_KEYS": 2},
    "storage.edit.steps": {"_FRAGMENTS_KEPT": 2},
    "storage.edit.worklists": {"_BATCH": 3, "_ROWS_AT_ONCE": 2},
    "storage.writes.writer": {"_ROWS_PER_STATEMENT": (4, 2, 1), "_WORTH_A_STATEMENT": 5},
    "stream.running_totals": {"_FEW": 2},
    "stream.expressions": {"_NUMBERS_REMEMBERED": 2},
    "stream.hops": {"_FEW_HITS": 2, "_ROWS_PER_WALK": 2, "_SMALL": 5},
    "stream.nodesets": {"_IDS_AT_ONCE": 2, "_NAMES": 1},
    "stream.pipelines": {"_STAGES_AT_ONCE": 2},
    "stream.positions": {"_FEW": 2},
    "stream.sharing": {"REMEMBERED": 2},
    "stream.spill": {"IN_MEMORY": 2, "_CHARACTERS_IN_MEMORY": 50},
    "stream.srpj": {"_PER_PARTITION": 2},
    "stream.twig_stack": {"_BUFFER": 2},
    "stream.value_join": {"_COUNTED_KEYS": 2, "_MOST_HITS": 2, "_ROWS_PER_LOOKUP": 2},
    "tables.arrow": {"_GROUP_BYTES": 100},
    "tables.column_reader": {"_CELLS": 20, "_CHARACTERS": 100, "_FIRST": 1, "_MOST": 4, "_MOST_CHARACTERS": 800},
    "tables.normalize.row_spool": {"_HELD_CELLS": 10, "_HELD_ROWS": 3},
    "tables.table": {"BATCH_CELLS": 10, "BATCH_BYTES": 300, "_WEIGHED_TOGETHER": 2},
    "web_worker.main": {"_CHUNK": 64},
    "words.tokenizer": {"_MAX_REMEMBERED": 3},
}
"""For each module of `xmlrel`, the tiny values of its constants."""

_SCRIPTS = ("xmlrel.__main__", "xmlrel.compiled.")


def module_named(name):
    return importlib.import_module(f"xmlrel.{name}")


def every_module():
    names = (module.name for module in pkgutil.walk_packages(xmlrel.__path__, "xmlrel."))
    return [importlib.import_module(name) for name in names if not name.startswith(_SCRIPTS)]


@pytest.fixture
def tiny_sizes(monkeypatch):
    """Shrink every size, in its own module and in those that import it."""
    modules = every_module()  # A module first imported during the test would keep a tiny value afterwards.
    for module_name, sizes in TINY.items():
        owner = module_named(module_name)
        for name, tiny in sizes.items():
            real = getattr(owner, name)
            is_private = name.startswith("_")
            holders = [owner] if is_private else [module for module in modules if vars(module).get(name) is real]
            for holder in holders:
                monkeypatch.setattr(holder, name, tiny)
