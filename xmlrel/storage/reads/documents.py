"""Find stored documents."""

import fnmatch
import itertools
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from xmlrel.errors import StoreError, UsageError, XPathError
from xmlrel.model import DOCUMENT_PATH, Row, storable
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.pieces import Execute as Execute
from xmlrel.storage.reads.pieces import has_pieces, pieces_meant, stored_pieces


class StoredDocument(NamedTuple):
    docid: int
    name: str
    order: int
    maxorder: int
    elements: int
    source: str | None
    doctype: str | None

    @property
    def row(self) -> Row:
        return (self.order, self.maxorder, DOCUMENT_PATH, self.docid, None, 0, 0)


def select_documents(execute: Execute, where: str = "1", *parameters: object) -> Iterator[StoredDocument]:
    # With the table's name, a quoted column that is missing is an error and not a string.
    columns = 'docid, name, Document."order", maxorder, elements, source, doctype'
    return map(_validated, execute(f"SELECT {columns} FROM Document WHERE {where} ORDER BY docid", parameters))


def _validated(row: tuple[Any, ...]) -> StoredDocument:
    docid, name, order, maxorder, elements, source, doctype = row
    has_numbers = type(docid) is type(order) is type(maxorder) is type(elements) is int
    has_texts = type(name) is str and isinstance(source, str | None) and isinstance(doctype, str | None)
    if not has_numbers or not has_texts:
        raise DamageError(f"the document {name!r} has a value of the wrong type")
    if not 0 < order < maxorder < END:
        raise DamageError(f"the document {name} has an order or a maxorder that is out of range")
    return StoredDocument._make(row)


def document_name(execute: Execute, docid: int) -> str:
    [document] = select_documents(execute, "docid = ?", docid)
    return document.name


def with_slashes(path: str) -> str:
    """Document names have `/` between their parts on every system."""
    return path.replace(os.sep, "/")


def candidates(execute: Execute, name: str) -> list[StoredDocument]:
    """The document of that name; failing that, those loaded from that file, or whose names end with it."""
    return list(itertools.islice(_all_candidates(execute, name), 6))


def _all_candidates(execute: Execute, name: str) -> Iterator[StoredDocument]:
    name = storable(name)
    ending = "/" + with_slashes(name)
    ways = (
        ("name = ?", name),
        ("name = ?", with_slashes(name)),
        (f"replace(source, '{os.sep}', '/') = ?", with_slashes(storable(os.path.abspath(name)))),
        (f"substr(name, -{len(ending)}) = ?", ending),
    )
    for where, value in ways:
        if best := next(found := select_documents(execute, where, value), None):
            yield best
            yield from found
            return


def find_pieces(execute: Execute, name: str | None) -> list[StoredDocument]:
    """Those of the split document that a name means, or with None of the only one. Any other document has none."""
    if not has_pieces(execute):
        return []
    found = select_documents(execute) if name is None else _all_candidates(execute, name)
    first = (each.name for each in _all_candidates(execute, f"{name}#1"))
    names = pieces_meant(
        name and storable(name), (each.name for each in found), first, lambda whole: stored_pieces(execute, whole)
    )
    return [next(select_documents(execute, "name = ?", each)) for each in names]


def find_document(execute: Execute, name: str | None) -> StoredDocument:
    """With None, the store's only document."""
    some = [document.name for document in itertools.islice(select_documents(execute), 6)]
    found = list(itertools.islice(select_documents(execute), 6)) if name is None else candidates(execute, name)
    if len(found) != 1:
        if name is not None and (pieces := find_pieces(execute, name)):
            raise in_pieces(name, pieces[0].name)
        raise not_one_document(name, [document.name for document in found], some)
    [document] = found
    following = 'SELECT 1 FROM Document WHERE "order" > ? AND "order" <= ?'
    if execute(following, (document.order, document.maxorder)).fetchone():  # Removing it would take the other's nodes.
        raise DamageError(f"the document {document.name} overlaps another")
    return document


def is_glob(name: str) -> bool:
    return any(sign in name for sign in "*?[")


def glob_matcher(glob: str) -> Callable[[str], object]:
    """A test of a document's name. Like a name, a glob may leave out the first folders. `*` matches `/` too."""
    ending = storable(with_slashes(glob)).removeprefix("./").lstrip("/")
    matches = re.compile(fnmatch.translate("*/" + ending)).match
    return lambda name: matches("/" + name)


def find_documents(execute: Execute, name: str) -> list[StoredDocument]:
    """The document that a name means, or its pieces, or those that it matches as a glob. None at all is an error."""
    if pieces := find_pieces(execute, name):
        return pieces
    if is_glob(name) and not candidates(execute, name):
        matches = glob_matcher(name)
        if found := [document for document in select_documents(execute) if matches(document.name)]:
            return found
    return [find_document(execute, name)]


def named_in_query(execute: Execute, name: str, is_collection: bool) -> list[StoredDocument]:
    """What collection() or doc() gives."""
    try:
        return find_documents(execute, name) if is_collection else [find_document(execute, name)]
    except DamageError:
        raise
    except (StoreError, UsageError) as error:
        raise XPathError(f"{'collection' if is_collection else 'doc'}(): {error}") from None


def in_pieces(name: str, first: str) -> UsageError:
    return UsageError(f"{name} was split into documents, such as {first}; collection('{name}') gives them all")


def not_one_document(name: str | None, found: list[str], some: list[str]) -> StoreError | UsageError:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")

    if not some:
        return StoreError("the store has no documents")
    if name is None:
        return UsageError(f"the store has several documents; name one: {listed(some)}")
    if found:
        return UsageError(f"{name} could be any of: {listed(found)}")
    if is_glob(name):
        return StoreError(f"no document matches {name}; the store has {listed(some)}")
    return StoreError(f"there is no document {name}; the store has {listed(some)}")
