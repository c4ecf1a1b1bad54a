"""Compile `contains-text`: as a test of one node's text, or as all the nodes that the word index finds."""

from typing import Any

import sqlalchemy as sa

from xmlrel.plan.links import Paths
from xmlrel.sql.dialect import FALSE, NO_TEXT, SNAPSHOT, Sql, call, constant
from xmlrel.sql.relations import Builder, Node, Relation, Source
from xmlrel.storage.file.catalog import id_list
from xmlrel.storage.fulltext.scan import NARROW


def has_words(build: Builder, node: Node, words: Sql, is_fixed: bool) -> Sql:
    """If the words are the same for every node, SQLite itself passes over most texts that are copied into rows."""
    test = _read(build, node, words)
    if not is_fixed or (value := node.value) is None:
        return test
    is_ascii = call("length", value) == call("length", sa.cast(value, sa.BLOB))
    return sa.case((sa.and_(value.bool_op("NOT LIKE")(call("xp_like_words", words)), is_ascii), FALSE), else_=test)


def _read(build: Builder, node: Node, words: Sql) -> Sql:
    if build.catalog.is_inline(node.paths) or build.catalog.hold_only_text(node.paths):
        return call("xp_has_words", build.string_value(node), words)
    row = (node.order, node.maxorder, node.pathid, node.docid, build.inline_value(node))
    # SQLite gathers a short string value sooner than Python finds its passages, and most lack even the letters.
    lacks = call("xp_lacks_words", build.string_value(node), words)
    is_ruled_out = sa.case((node.maxorder - node.order <= constant(NARROW), lacks))
    return sa.case((is_ruled_out, FALSE), else_=call("xp_contains_text", SNAPSHOT, words, *row))


def orders_with_words(build: Builder, node: Node, paths: Paths, words: Sql) -> sa.Select[Any]:
    """The numbers of the nodes on the paths that match. A helper gives them a page at a time, and then ''."""
    opened = call("xp_find_words", SNAPSHOT, constant(id_list(paths)), words)
    pages = sa.select(opened.label("search"), constant("[]").label("page"))
    first = pages.cte(build.name("w"), recursive=True, nesting=True)
    more = sa.select(first.c.search, call("xp_next_page", SNAPSHOT, first.c.search)).where(first.c.page != NO_TEXT)
    every = first.union_all(more)
    each = build.json_each(call("nullif", every.c.page, NO_TEXT))
    return Relation(node, (Source(every), Source(each))).select(each.c.value).add_cte(every, nest_here=True)


def with_words(build: Builder, paths: Paths, words: Sql) -> Relation:
    """The nodes on the paths that match, each once."""
    parts = []
    for table, own in build.catalog.by_table(paths).items():
        if len(own) == 1 and table != "Value":
            rows = keys = build.scan(table, own)
        elif table == "Attribute":
            keys, rows = build.table("Value", own), build.table(table, own)
            where = (rows.node.pathid == keys.node.pathid, rows.node.order == keys.node.order)
            rows = Relation(rows.node, keys.sources + rows.sources, where, keys.keys)
        else:
            rows = keys = build.table(table, own, "element_order" if table == "Element" else None)
            rows = Relation(rows.node, rows.sources, keys=(rows.node.order,))
        parts.append(rows.filter(keys.node.order.in_(orders_with_words(build, rows.node, own, words))))
    return build.union(parts)
