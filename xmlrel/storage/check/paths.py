"""Verify the Path table, apart from its counts and from what reading the catalog has already verified."""

from collections.abc import Iterator

from xmlrel.model import DOCUMENT_PATH, XML_NAMESPACE
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot


def path_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield a line for each path with a wrong name or namespace, and one if any path is repeated."""
    catalog = snapshot.catalog
    sql = """SELECT c.pathid, c.name, c.pathexp, iif(p.pathid, p.pathexp, '')
             FROM Path c JOIN Path p ON p.pathid = c.parentid"""
    for pathid, name, expression, parent_expression in snapshot.execute(sql):
        label = catalog.label(pathid)
        if expression != f"{parent_expression}/{label.step}" or name != label.name:
            yield f"path {pathid} ({expression}) has a name or pathexp that does not follow from its parent's"
    yield from _undeclared_namespaces(catalog)
    paths_with_a_parent = len(catalog) - 1
    if len(catalog.path_ids) < paths_with_a_parent:
        yield "two rows of Path are the same label path"


def _undeclared_namespaces(catalog: Catalog) -> Iterator[str]:
    """Yield a line for each path that a query would find in one namespace, and an export would put in another."""
    bindings = {DOCUMENT_PATH: frozenset({("xml", XML_NAMESPACE)})}
    for pathid, info in catalog.items():
        label = info.label
        if label.kind not in ("element", "attribute"):
            continue
        declarations = map(catalog.label, catalog.declarations.get(pathid, ()))
        declared = {(declaration.local, declaration.uri) for declaration in declarations}
        inherited = bindings[info.parent or DOCUMENT_PATH]
        bindings[pathid] = inherited | declared if declared else inherited  # Sharing the set saves memory.
        if label.uri and (label.prefix, label.uri) not in bindings[pathid]:
            yield f"path {pathid} ({catalog.expression(pathid)}) has a uri that is not declared for it"
