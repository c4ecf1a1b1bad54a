"""Find nodes through the indexes: by string value, by ID, and by order."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.model import INDEXED_LENGTH, INLINE_LIMIT, ORDER, Row
from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import ById
from xmlrel.sql.builder import RelationBuilder
from xmlrel.sql.primitives import EMPTY_STRING, Sql, among, call, constant, parameter, unindexed
from xmlrel.sql.relations import NO_NODES, Relation, TableSource, nested_loop, rows_of
from xmlrel.storage.reads.lookups import is_xml_id


class _ValueIndex:
    """The value index of Element or of Attribute, on some label paths of that table.

    Attribute's has every value. Element's leaves out empty values, and has only the beginning of the others.
    In both, a value that is not copied into its row is NULL.
    """

    def __init__(self, build: RelationBuilder, paths: Paths) -> None:
        [table] = build.catalog.by_table(paths)
        rows = build.table(table, paths, f"{table.lower()}_value")
        self.is_partial = table == "Element"
        self.value = build.inline_value(rows.node)
        self.key = self.key_of(self.value)
        self.rows = rows.filter(among(rows.node.pathid, paths))
        if self.is_partial:  # SQLite uses a partial index only if the query repeats its condition.
            self.rows = self.rows.filter(self.value.is_not(EMPTY_STRING))

    def key_of(self, value: Sql) -> Sql:
        """Return as much of a value as the index holds."""
        return call("substr", value, constant(1), constant(INDEXED_LENGTH)) if self.is_partial else value


def with_value(build: RelationBuilder, paths: Paths, wanted: list[Sql]) -> Relation:
    """Return the nodes whose string value is one of some strings, none of them empty."""
    index = _ValueIndex(build, paths)
    rows = index.rows.filter(_is_one_of(index.key, list(map(index.key_of, wanted))))
    if index.is_partial:  # Without the plus, SQLite puts the string in place of the column, and misses the index.
        rows = rows.filter(_is_one_of(unindexed(index.value), wanted))
    if len(wanted) != 1:
        rows = replace(rows, loop_keys=None)
    uncopied_paths = frozenset(pathid for pathid in paths if build.catalog[pathid].spilled)
    if not uncopied_paths:
        return rows
    return replace(build.union([rows, _with_uncopied_value(build, uncopied_paths, wanted)]), is_distinct=True)


def _with_uncopied_value(build: RelationBuilder, paths: Paths, wanted: list[Sql]) -> Relation:
    """Return the nodes that have one of some string values, but no copy of it in their rows."""
    index = _ValueIndex(build, paths)
    rows = index.rows.filter(index.key.is_(None), _is_one_of(build.string_value(index.rows.node), wanted))
    if len(wanted) == 1 and build.catalog.hold_only_text(paths):  # Then only a long text lacks its copy.
        rows = rows.filter(call("length", wanted[0]) > constant(INLINE_LIMIT))
    return rows


def candidates_with_value(
    build: RelationBuilder, paths: Paths, compile_wanted: Callable[[], tuple[Relation, Sql]]
) -> Relation:
    """Return the nodes whose string value is a wanted one, and perhaps others whose value only begins alike.

    `compile_wanted` gives some rows and the wanted value in each. The paths must have all their values in their rows.
    """
    index = _ValueIndex(build, paths)
    wanted_rows, wanted = compile_wanted()
    rows = index.rows.filter(index.key.in_(wanted_rows.select(index.key_of(wanted))))
    rows = replace(rows, loop_keys=None)
    if not index.is_partial:
        return rows
    # Empty values are not indexed. As the outer loop, the gate spares the scan for them unless one is wanted.
    empty = build.scan("Element", paths)
    wanted_rows, wanted = compile_wanted()
    gate = build.gate(wanted_rows.filter(wanted == EMPTY_STRING))
    empty = empty.filter(build.inline_value(empty.node) == EMPTY_STRING)
    empty = replace(empty, sources=(TableSource(gate), *empty.sources))
    return replace(build.union([rows, empty]), is_distinct=True)


def with_each_value(build: RelationBuilder, paths: Paths, source: Relation, value: Sql) -> Relation:
    """Return, for each row of the source, the nodes whose string value is that row's `value`.

    The paths must have all their values in their rows, and no empty element.
    """
    index = _ValueIndex(build, paths)
    rows = index.rows.filter(index.key == index.key_of(value))
    if index.is_partial:
        rows = rows.filter(unindexed(index.value) == value)
    loop_keys = rows.loop_keys if source.is_single else None
    return nested_loop(source, rows, loop_keys=loop_keys, is_distinct=source.is_single)


def with_id(build: RelationBuilder, expr: ById, source: Relation, text: Sql) -> Relation:
    """Return, for each row of the source, the elements of its document whose ID is a token of the text."""
    if not build.catalog.is_inline(expr.attributes):
        raise UnsupportedError("some IDs are too long for the value index")
    if not source.node.paths:
        return NO_NODES
    tokens = build.json_each(call("xp_tokens", text))
    index = _ValueIndex(build, expr.attributes)
    attribute = index.rows.node
    declarations = build.alias("IdAttribute")
    owner = build.parent(attribute)
    document = build.document(source.node)
    declaration = rows_of(declarations).filter(
        declarations.c.docid == attribute.docid,
        declarations.c.element == build.path_column(owner, "name"),
        declarations.c.attribute == build.path_column(attribute, "name"),
    )
    xml_id_paths = [pathid for pathid in expr.attributes if is_xml_id(build.catalog, pathid)]
    ids = index.rows.filter(
        index.value == tokens.c.value,
        attribute.order.between(document.order, document.maxorder),
        sa.or_(among(unindexed(attribute.pathid), xml_id_paths), declaration.exists()),
    )
    # Of two elements with the same ID, only the first has it (XPath 1.0, section 5.2.1).
    first_owner = ids.select(call("min", owner.order)).scalar_subquery()
    elements = build.table("Element", expr.elements, "element_order")
    elements = elements.filter(elements.node.order == first_owner)
    each_token = replace(source, sources=(*source.sources, TableSource(tokens)))
    return nested_loop(each_token, elements, is_distinct=False)


def known_nodes(build: RelationBuilder, paths: Paths, rows: Sequence[Row]) -> Relation:
    """Return some nodes whose rows are known when the statement is compiled."""
    orders = json.dumps([row[ORDER] for row in rows])
    parts = []
    for table, table_paths in build.catalog.by_table(paths).items():
        nodes = build.scan(table, table_paths)
        listed = build.json_each(parameter(None, orders))
        parts.append(nodes.filter(nodes.node.order.in_(rows_of(listed).select(listed.c.value))))
    return build.union(parts)


def bound_nodes(build: RelationBuilder, paths: Paths, rows_as_json: Sql) -> Relation:
    """Return the nodes of a variable that is bound, when the statement runs, to a JSON array of their rows."""
    parts = []
    for table, table_paths in build.catalog.by_table(paths).items():
        nodes = build.scan(table, table_paths)
        listed = build.json_each(rows_as_json)
        orders = rows_of(listed).select(call("json_extract", listed.c.value, constant(f"$[{ORDER}]")))
        parts.append(nodes.filter(nodes.node.order.in_(orders)))
    return build.union(parts)


def _is_one_of(column: Sql, values: list[Sql]) -> Sql:
    return column == values[0] if len(values) == 1 else column.bool_op("IN")(sa.tuple_(*values))
