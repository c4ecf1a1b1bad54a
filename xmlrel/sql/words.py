"""Compile `contains-text`: as a test of one node's text, or as all the nodes that the word index finds."""

from typing import Any

import sqlalchemy as sa

from xmlrel.model import Table
from xmlrel.plan.links import Paths
from xmlrel.sql.builder import RelationBuilder
from xmlrel.sql.primitives import EMPTY_STRING, FALSE, SNAPSHOT, Sql, call, constant
from xmlrel.sql.relations import NodeColumns, Relation, nested_loop, rows_of
from xmlrel.storage.file.catalog import id_list
from xmlrel.storage.fulltext.scan import MAX_NARROW_SPAN


def has_words(build: RelationBuilder, node: NodeColumns, words: Sql, *, are_words_fixed: bool) -> Sql:
    """Return the test that a node's text has some words.

    If the words are the same for every node, a LIKE rules out most texts that are copied into rows, without a helper.
    """
    test = _test_by_helper(build, node, words)
    if not are_words_fixed or node.value is None:
        return test
    is_ascii = call("length", node.value) == call("length", sa.cast(node.value, sa.BLOB))
    lacks_letters = node.value.bool_op("NOT LIKE")(call("xp_like_words", words))
    return sa.case((sa.and_(lacks_letters, is_ascii), FALSE), else_=test)


def _test_by_helper(build: RelationBuilder, node: NodeColumns, words: Sql) -> Sql:
    if build.catalog.is_inline(node.paths) or build.catalog.hold_only_text(node.paths):
        return call("xp_has_words", build.string_value(node), words)
    row = (node.order, node.maxorder, node.pathid, node.docid, build.inline_value(node))
    # SQLite gathers a short string value sooner than Python finds its passages, and most lack even the letters.
    is_short = node.maxorder - node.order <= constant(MAX_NARROW_SPAN)
    lacks_words = call("xp_lacks_words", build.string_value(node), words)
    is_ruled_out = sa.case((is_short, lacks_words))
    return sa.case((is_ruled_out, FALSE), else_=call("xp_contains_text", SNAPSHOT, words, *row))


def orders_with_words(build: RelationBuilder, paths: Paths, words: Sql) -> sa.Select[Any]:
    """Return the statement that lists the orders of the nodes on some label paths that have some words.

    A recursive common table asks a helper for one page of them after another, until it gets the empty string.
    """
    search = call("xp_find_words", SNAPSHOT, constant(id_list(paths)), words)
    start = sa.select(search.label("search"), constant("[]").label("page"))
    previous = start.cte(build.unique_name("w"), recursive=True, nesting=True)
    next_page = call("xp_next_page", SNAPSHOT, previous.c.search)
    pages = previous.union_all(sa.select(previous.c.search, next_page).where(previous.c.page != EMPTY_STRING))
    orders = build.json_each(call("nullif", pages.c.page, EMPTY_STRING))
    return rows_of(pages, orders).select(orders.c.value).add_cte(pages, nest_here=True)


def with_words(build: RelationBuilder, paths: Paths, words: Sql) -> Relation:
    """Return the nodes on some label paths that have some words, once each."""
    parts = []
    for table, table_paths in build.catalog.by_table(paths).items():
        rows, order = _searchable_by_order(build, table, table_paths)
        parts.append(rows.filter(order.in_(orders_with_words(build, table_paths, words))))
    return build.union(parts)


def _searchable_by_order(build: RelationBuilder, table: Table, paths: Paths) -> tuple[Relation, Sql]:
    """Return a table's rows, and an indexed column by which a node is found from its order alone."""
    if len(paths) == 1 and table != "Value":
        rows = build.scan(table, paths)
        return rows, rows.node.order
    if table == "Attribute":  # It has no index by order, but an attribute's row in Value gives its path id.
        values = build.table("Value", paths)
        rows = build.table(table, paths)
        rows = rows.filter(rows.node.pathid == values.node.pathid, rows.node.order == values.node.order)
        return nested_loop(values, rows, loop_keys=values.loop_keys), values.node.order
    rows = build.table(table, paths, "element_order" if table == "Element" else None)
    return Relation(rows.node, rows.sources, loop_keys=(rows.node.order,)), rows.node.order
