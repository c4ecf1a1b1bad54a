"""Find the records and deletions of a merge's sources, and the stored records that have their keys."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, product

from xmlrel.errors import EditError, UsageError
from xmlrel.model import DOCID, DOCUMENT_PATH, MAXORDER, ORDER, PATHID, VALUE, XML_SPACE, Row
from xmlrel.plan.nodes import paths_of
from xmlrel.query.arguments import one_or_many, string
from xmlrel.query.columns import ColumnSpec, plan_columns, records
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.request import Request
from xmlrel.storage.edit.merge_keys import MergeKeys
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.lookups import rows_with_value
from xmlrel.storage.reads.markup import Markup, join_pieces
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import DOWNWARD_AXES, LAST, POSITION, Context, Expr, Path, Root, Union
from xmlrel.xpath.values import to_string

Key = tuple[str, ...]
"""The XPath of each part of a key. One that has several is a compound key."""
_BETWEEN_PARTS = "\x01"
"""A key's value is listed as one text, with this between its parts. No XML text has it, so they cannot run together."""
_NESTED = "lies within another record; give `records=` a path to the outer ones only"


def checked_key(given: object) -> Key:
    key = tuple(dict.fromkeys(string("a key", xpath) for xpath in one_or_many(given)))
    if not key:
        raise UsageError("a merge needs a key: an XPath, or a list of them")
    return key


def shown(value: str) -> str:
    """A key's value for a message: `'a'`, or `('a', '1')`."""
    parts = tuple(value.split(_BETWEEN_PARTS))
    return repr(parts if len(parts) > 1 else value)


def record_paths(execution: Execution) -> frozenset[int]:
    if type_of(execution.plan) != "node-set":
        raise UsageError("`records=` must select elements, and this XPath gives values")
    catalog = execution.snapshot.catalog
    paths = frozenset(path for path in execution.paths if catalog[path].label.kind == "element")
    if execution.paths and not paths:
        raise UsageError("`records=` must select elements, and this XPath selects other nodes")
    return paths


def _keyed(execution: Execution, key: Key, paths: frozenset[int]) -> Iterator[tuple[Row, list[list[str]]]]:
    """Each match on those paths, with every value of each part of its key."""
    if not paths:
        return
    specs = [ColumnSpec(xpath, xpath, True) for xpath in key]
    cells = records(execution, specs, plan_columns(execution, specs), lambda _: None)
    for row, cell in zip(execution.rows(), cells, strict=True):
        if row[PATHID] in paths:
            yield row, [[to_string(value) for value in cell[xpath] if value is not None] for xpath in key]


def _only_value(parts: list[list[str]]) -> str:
    return _BETWEEN_PARTS.join([values[0] for values in parts])


def read_records(execution: Execution, key: Key, ledger: MergeKeys) -> int:
    """List the records of the sources, and return how many they were."""
    snapshot, count = execution.snapshot, 0
    paths = record_paths(execution)
    markups = join_pieces(Markup(snapshot).pieces(row for row in execution.rows() if row[PATHID] in paths))
    for docid, found in groupby(_keyed(execution, key, paths), lambda pair: pair[0][DOCID]):
        end: float = 0
        for number, (row, parts) in enumerate(found, 1):
            markup = next(markups)
            if fault := _NESTED if row[ORDER] < end else _fault(key, parts):
                [document] = select_documents(snapshot.execute, "docid = ?", docid)
                place = f"{document.name}: record {number:,}, at {snapshot.catalog.expression(row[PATHID])},"
                raise EditError(f"{place} {fault}. Nothing was changed. It begins: {' '.join(markup[:120].split())}")
            ledger.say(_only_value(parts), row[ORDER], row[PATHID], markup)
            end, count = row[MAXORDER], count + 1
    return count


def _fault(key: Key, parts: list[list[str]]) -> str | None:
    """What keeps those values from being one key. A part may be blank, so long as another is not."""
    for xpath, values in zip(key, parts, strict=True):
        if len(values) > 1:
            examples = f"{values[0][:40]!r} and {values[1][:40]!r}"
            return f"has {len(values):,} keys, since {xpath} gives {examples}; it must give one"
        if not values:
            advice = f"; string({xpath}) would let that part be absent" if len(key) > 1 else ""
            return f"has no key, since {xpath} gives nothing{advice}"
    if not any(values[0].strip(XML_SPACE) for values in parts):
        return f"has no key, since {' and '.join(key)} {'gives' if len(key) == 1 else 'give'} nothing"
    return None


def read_deletions(reader: Reader, request: Request, key: Key, ledger: MergeKeys) -> int:
    """List the keys that are to go. A node acts where it stands, and a computed value at the end of its document."""
    count = 0
    for text, order in _deletions(reader, request) if len(key) == 1 else _compound_deletions(reader, request, key):
        ledger.say(text, order)
        count += 1
    return count


def _compound_deletions(reader: Reader, request: Request, key: Key) -> Iterator[tuple[str, float]]:
    """No one value can stand for a compound key, so each deletion is an element whose key is read as a record's is."""
    with reader.run(request) as execution:
        snapshot = execution.snapshot
        is_nodes = type_of(execution.plan) == "node-set"
        if not is_nodes or any(snapshot.catalog.label(path).kind != "element" for path in execution.paths):
            raise UsageError(
                f"with several keys, `deleted=` must select elements from which {' and '.join(key)} can be read, "
                "as they are from a record"
            )
        for row, parts in _keyed(execution, key, execution.paths):
            if fault := _fault(key, parts):
                raise EditError(f"{_place_of_deletion(snapshot, row)} {fault}. Nothing was changed")
            yield _only_value(parts), row[MAXORDER]


def _place_of_deletion(snapshot: Snapshot, row: Row) -> str:
    [document] = select_documents(snapshot.execute, "docid = ?", row[DOCID])
    return f"{document.name}: a deletion at {snapshot.catalog.expression(row[PATHID])}"


def _deletions(reader: Reader, request: Request) -> Iterator[tuple[str, float]]:
    with reader.run(request) as execution:
        snapshot = execution.snapshot
        if type_of(execution.plan) == "node-set":
            navigator = Navigator(snapshot)
            for row in execution.rows():
                text = navigator.string_value(row)
                if not text.strip(XML_SPACE) and row[PATHID] >= 0:
                    place = _place_of_deletion(snapshot, row)
                    raise EditError(f"{place} has no key; `deleted=` must select the keys themselves")
                yield text, row[MAXORDER]
            return
    with reader.run(replace(request, source="/")) as execution:
        roots = list(execution.rows())
    for root in roots:
        with reader.run(replace(request, context=root)) as execution:
            yield from ((text, root[MAXORDER]) for text in map(to_string, execution.items()) if text)


def find_stored(execution: Execution, key: Key, ledger: MergeKeys) -> None:
    """List the stored records that have the listed keys: by the value index where that is exact, or in one scan."""
    ledger.flush()
    snapshot, docids = execution.snapshot, execution.prepared.docids
    if (owners := _indexed(execution, key)) is None:
        for row, parts in _keyed(execution, key, record_paths(execution)):
            for values in product(*parts):
                ledger.find(_BETWEEN_PARTS.join(values), row[ORDER], row[PATHID])
    else:
        navigator, chosen = Navigator(snapshot), None if docids is None else set(docids)
        for keys in ledger.key_batches():
            for paths in snapshot.catalog.by_table(owners).values():
                for row in rows_with_value(snapshot, paths, keys):
                    if chosen is None or row[DOCID] in chosen:
                        ledger.find(row[VALUE] or navigator.string_value(row), row[ORDER], owners[row[PATHID]])
    ledger.settle()


def _indexed(execution: Execution, key: Key) -> dict[int, int] | None:
    """The path of the record for each path of its key, if names alone decide both and the index has the values."""
    catalog, request = execution.snapshot.catalog, execution.request
    paths = record_paths(execution)
    if not _is_names(request.checked(catalog), (Root, Context)) or catalog.nest(paths):
        return None
    if len(key) > 1 or not _is_names(request.checked(catalog, key[0]), (Context,)):
        return None
    [column] = plan_columns(execution, [ColumnSpec("key", key[0], True)])
    keys = paths_of(column.plan, execution.paths)
    if DOCUMENT_PATH in keys or "Value" in catalog.by_table(keys):
        return None
    if not (catalog.is_inline(keys) or catalog.hold_only_text(keys)):
        return None
    return {path: above for path in keys for above in catalog.lineage(path) if above in paths}


def depends_on_place(execution: Execution, key: Key) -> bool:
    """Whether more than its own content and path may decide that an element is a record, or what its key is."""
    catalog, request = execution.snapshot.catalog, execution.request
    if not _is_names(request.checked(catalog), (Root, Context)):
        return True
    return any(
        isinstance(part, Root)
        or part in (POSITION, LAST)
        or (isinstance(part, Path) and any(step.axis not in DOWNWARD_AXES for step in part.steps))
        for xpath in key
        for part in request.checked(catalog, xpath).walk()
    )


def _is_names(expr: Expr, starts: tuple[type[Expr], ...]) -> bool:
    match expr:
        case Union(operands):
            return all(_is_names(operand, starts) for operand in operands)
        case Path(start, steps):
            return _is_names(start, starts) and all(s.axis in DOWNWARD_AXES and not s.predicates for s in steps)
    return isinstance(expr, starts)
