"""Find the records and deletions of a merge's sources, and the stored records that have their keys."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from xmlrel.errors import EditError, UsageError
from xmlrel.model import DOCID, DOCUMENT_PATH, MAXORDER, ORDER, PATHID, VALUE, XML_SPACE, Row
from xmlrel.plan.nodes import paths_of
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.request import Request
from xmlrel.query.tables import ColumnSpec, plan_columns, records
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.lookups import rows_with_value
from xmlrel.storage.reads.markup import Markup, whole
from xmlrel.storage.writes.merging import Ledger
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import DOWNWARD_AXES, LAST, POSITION, Context, Expr, Path, Root, Union
from xmlrel.xpath.values import to_string


def record_paths(execution: Execution) -> frozenset[int]:
    if type_of(execution.plan) != "node-set":
        raise UsageError("--records must select elements, and this XPath gives values")
    catalog = execution.snapshot.catalog
    paths = frozenset(path for path in execution.paths if catalog[path].label.kind == "element")
    if execution.paths and not paths:
        raise UsageError("--records must select elements, and this XPath selects other nodes")
    return paths


def _keyed(execution: Execution, key: str) -> Iterator[tuple[Row, list[str]]]:
    """Each record, with every value of its key."""
    if not (paths := record_paths(execution)):
        return
    specs = [ColumnSpec("key", key, True)]
    cells = records(execution, specs, plan_columns(execution, specs), lambda _: None)
    for row, cell in zip(execution.rows(), cells, strict=True):
        if row[PATHID] in paths:
            yield row, [to_string(value) for value in cell["key"] if value is not None]


def read_records(execution: Execution, key: str, ledger: Ledger) -> int:
    """List the records of the sources, and return how many they were."""
    snapshot, count = execution.snapshot, 0
    paths = record_paths(execution)
    markups = whole(Markup(snapshot).pieces(row for row in execution.rows() if row[PATHID] in paths))
    for docid, found in groupby(_keyed(execution, key), lambda pair: pair[0][DOCID]):
        end: float = 0
        for number, (row, keys) in enumerate(found, 1):
            markup = next(markups)
            if fault := _fault(key, keys, row[ORDER] < end):
                [document] = select_documents(snapshot.execute, "docid = ?", docid)
                place = f"{document.name}: record {number:,}, at {snapshot.catalog.expression(row[PATHID])},"
                raise EditError(f"{place} {fault}. Nothing was changed. It begins: {' '.join(markup[:120].split())}")
            ledger.say(keys[0], row[ORDER], row[PATHID], markup)
            end, count = row[MAXORDER], count + 1
    return count


def _fault(key: str, keys: list[str], is_nested: bool) -> str | None:
    if is_nested:
        return "lies within another record; give --records a path to the outer ones only"
    if len(keys) > 1:
        return f"has {len(keys):,} keys, since {key} gives {keys[0][:40]!r} and {keys[1][:40]!r}; it must give one"
    return None if keys and keys[0].strip(XML_SPACE) else f"has no key, since {key} gives nothing"


def read_deletions(reader: Reader, request: Request, ledger: Ledger) -> int:
    """List the keys that are to go. A node acts where it stands, and a computed value at the end of its document."""
    count = 0
    for text, order in _deletions(reader, request):
        ledger.say(text, order)
        count += 1
    return count


def _deletions(reader: Reader, request: Request) -> Iterator[tuple[str, float]]:
    with reader.run(request) as execution:
        snapshot = execution.snapshot
        if type_of(execution.plan) == "node-set":
            navigator = Navigator(snapshot)
            for row in execution.rows():
                text = navigator.string_value(row)
                if not text.strip(XML_SPACE) and row[PATHID] >= 0:
                    [document] = select_documents(snapshot.execute, "docid = ?", row[DOCID])
                    place = f"{document.name}: a deletion at {snapshot.catalog.expression(row[PATHID])}"
                    raise EditError(f"{place} has no key; --deleted must select the keys themselves")
                yield text, row[MAXORDER]
            return
    with reader.run(replace(request, source="/")) as execution:
        roots = list(execution.rows())
    for root in roots:
        with reader.run(replace(request, context=root)) as execution:
            yield from ((text, root[MAXORDER]) for text in map(to_string, execution.items()) if text)


def find_stored(execution: Execution, key: str, ledger: Ledger) -> None:
    """List the stored records that have the listed keys: by the value index where that is exact, or in one scan."""
    ledger.flush()
    snapshot, docids = execution.snapshot, execution.prepared.docids
    if (owners := _indexed(execution, key)) is None:
        for row, keys in _keyed(execution, key):
            for text in keys:
                ledger.find(text, row[ORDER], row[PATHID])
    else:
        navigator, chosen = Navigator(snapshot), None if docids is None else set(docids)
        for keys in ledger.key_batches():
            for paths in snapshot.catalog.by_table(owners).values():
                for row in rows_with_value(snapshot, paths, keys):
                    if chosen is None or row[DOCID] in chosen:
                        ledger.find(row[VALUE] or navigator.string_value(row), row[ORDER], owners[row[PATHID]])
    ledger.settle()


def _indexed(execution: Execution, key: str) -> dict[int, int] | None:
    """The path of the record for each path of its key, if names alone decide both and the index has the values."""
    catalog, request = execution.snapshot.catalog, execution.request
    paths = record_paths(execution)
    if not _is_names(request.checked(catalog), (Root, Context)) or catalog.nest(paths):
        return None
    if not _is_names(request.checked(catalog, key), (Context,)):
        return None
    [column] = plan_columns(execution, [ColumnSpec("key", key, True)])
    keys = paths_of(column.plan, execution.paths)
    if DOCUMENT_PATH in keys or "Value" in catalog.by_table(keys):
        return None
    if not (catalog.is_inline(keys) or catalog.hold_only_text(keys)):
        return None
    return {path: above for path in keys for above in catalog.lineage(path) if above in paths}


def depends_on_place(execution: Execution, key: str) -> bool:
    """Whether more than its own content and path may decide that an element is a record, or what its key is."""
    catalog, request = execution.snapshot.catalog, execution.request
    if not _is_names(request.checked(catalog), (Root, Context)):
        return True
    return any(
        isinstance(part, Root)
        or part in (POSITION, LAST)
        or (isinstance(part, Path) and any(step.axis not in DOWNWARD_AXES for step in part.steps))
        for part in request.checked(catalog, key).walk()
    )


def _is_names(expr: Expr, starts: tuple[type[Expr], ...]) -> bool:
    match expr:
        case Union(operands):
            return all(_is_names(operand, starts) for operand in operands)
        case Path(start, steps):
            return _is_names(start, starts) and all(s.axis in DOWNWARD_AXES and not s.predicates for s in steps)
    return isinstance(expr, starts)
