"""Find nodes through the value indexes: by equality, and by ID."""

from collections.abc import Callable
from dataclasses import replace

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.model import INDEXED_LENGTH, INLINE_LIMIT
from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import ById
from xmlrel.sql.dialect import NO_TEXT, TRUE, Sql, among, call, constant, unindexed
from xmlrel.sql.relations import NOTHING, Builder, Relation, Source, limited
from xmlrel.storage.reads.lookups import is_xml_id


class _Index:
    """The value index of Element or of Attribute, on some paths."""

    def __init__(self, build: Builder, paths: Paths) -> None:
        [table] = build.catalog.by_table(paths)
        rows = build.table(table, paths, f"{table.lower()}_value")
        self.is_partial = table == "Element"
        self.value = build.inline_value(rows.node)
        # SQLite uses a partial index only if the query repeats its condition.
        self.rows = rows.filter(among(rows.node.pathid, paths), *([self.value.is_not(NO_TEXT)] * self.is_partial))

    def key(self, value: Sql) -> Sql:
        return call("substr", value, constant(1), constant(INDEXED_LENGTH)) if self.is_partial else value


def with_value(build: Builder, paths: Paths, wanted: list[Sql]) -> Relation:
    """The nodes whose string value is one of some strings, none of them empty."""
    catalog, index = build.catalog, _Index(build, paths)
    rows = index.rows.filter(_one_of(index.key(index.value), list(map(index.key, wanted))))
    if index.is_partial:  # Without the plus, SQLite puts the string in place of the column, and misses the index.
        rows = rows.filter(_one_of(unindexed(index.value), wanted))
    rows = replace(rows, keys=rows.keys if len(wanted) == 1 else None)
    if not (spilled := frozenset(pathid for pathid in paths if catalog[pathid].spilled)):
        return rows
    index = _Index(build, spilled)
    long = index.rows.filter(index.key(index.value).is_(None), _one_of(build.string_value(index.rows.node), wanted))
    if len(wanted) == 1 and catalog.hold_only_text(spilled):  # Then only a long text lacks its copy.
        long = long.filter(call("length", wanted[0]) > constant(INLINE_LIMIT))
    return replace(build.union([rows, long]), is_distinct=True)


def maybe_among(build: Builder, paths: Paths, others: Callable[[], tuple[Relation, Sql]]) -> Relation:
    """At least the nodes whose string value is one that some rows have. The paths must have no long values."""
    index, (found, value) = _Index(build, paths), others()
    keys = found.select(index.key(value))
    rows = replace(index.rows.filter(index.key(index.value).in_(keys)), keys=None)
    if not index.is_partial:
        return rows
    empty, (found, value) = build.scan("Element", paths), others()
    # Empty values are not indexed. As the outer loop, this test spares the scan for them unless one is wanted.
    gate = limited(found.filter(value == NO_TEXT).select(TRUE), 1).subquery(build.name("s"))
    empty = replace(empty.filter(build.inline_value(empty.node) == NO_TEXT), sources=(Source(gate), *empty.sources))
    return replace(build.union([rows, empty]), is_distinct=True)


def with_each_value(build: Builder, paths: Paths, source: Relation, value: Sql) -> Relation:
    """For each row of the source, the nodes that have its value. No value may be long, nor an element empty."""
    index = _Index(build, paths)
    rows = index.rows.filter(index.key(index.value) == index.key(value))
    if index.is_partial:
        rows = rows.filter(unindexed(index.value) == value)
    keys = rows.keys if source.is_single else None
    return Relation(rows.node, source.sources + rows.sources, source.where + rows.where, keys, source.is_single)


def with_id(build: Builder, expr: ById, source: Relation, text: Sql) -> Relation:
    """For each row of the source, the elements of its document whose ID is a token of the text."""
    if not build.catalog.is_inline(expr.attributes):
        raise UnsupportedError("some IDs are too long for the value index")
    if not source.node.paths:
        return NOTHING
    tokens, index = build.json_each(call("xp_tokens", text)), _Index(build, expr.attributes)
    node, declared = index.rows.node, build.alias("IdAttribute")
    owner, document = build.parent(node), build.document(source.node)
    names = (node.docid, build.path_column(owner, "name"), build.path_column(node, "name"))
    is_declared = Relation(node, (Source(declared),), tuple(a == b for a, b in zip(declared.c, names, strict=True)))
    always = [pathid for pathid in expr.attributes if is_xml_id(build.catalog, pathid)]
    ids = index.rows.filter(
        index.value == tokens.c.value,
        node.order.between(document.order, document.maxorder),
        sa.or_(among(unindexed(node.pathid), always), is_declared.exists()),
    )
    # Of two elements with the same ID, only the first has it (XPath 1.0, section 5.2.1).
    owners = build.table("Element", expr.elements, "element_order")
    owners = owners.filter(owners.node.order == ids.select(call("min", owner.order)).scalar_subquery())
    sources = (*source.sources, Source(tokens), *owners.sources)
    return Relation(owners.node, sources, source.where + owners.where, is_distinct=False)


def of_variable(build: Builder, paths: Paths, rows: Sql) -> Relation:
    """The nodes in a JSON array of rows."""
    parts = []
    for table, own in build.catalog.by_table(paths).items():
        nodes, each = build.scan(table, own), build.json_each(rows)
        orders = Relation(nodes.node, (Source(each),)).select(call("json_extract", each.c.value, constant("$[0]")))
        parts.append(nodes.filter(nodes.node.order.in_(orders)))
    return build.union(parts)


def _one_of(column: Sql, values: list[Sql]) -> Sql:
    return column == values[0] if len(values) == 1 else column.bool_op("IN")(sa.tuple_(*values))
