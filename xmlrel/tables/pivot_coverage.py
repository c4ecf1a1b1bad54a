"""Find the values that lie on a pivot's paths and yet are in none of its columns.

A column may be left to a pivot only if the pivot reads every one of its nodes. An equal text is no proof of that: with
the items `t[@k = 'a']`, the `v` of another `t` may happen to be the same.
"""

from collections.abc import Collection, Sequence

from xmlrel.backends.protocol import QueryRun
from xmlrel.plan.links import Paths
from xmlrel.query.columns import ColumnSpec
from xmlrel.storage.file.catalog import Catalog
from xmlrel.tables.flatten import has_elements, has_text
from xmlrel.tables.name_tree import PathUnderRow
from xmlrel.tables.pivot import Pivoted

_NAMES_FROM_ROOT = "string-join(ancestor-or-self::*/name(), '/')"


def passed_over(
    run: QueryRun, rows: Paths, pivots: Sequence[Pivoted], in_columns: Collection[int]
) -> set[PathUnderRow]:
    """Where some row has a value that no pivot reads. `in_columns` are the paths that have columns of their own.

    The rows are read only if the catalog leaves a doubt, which it does not for plain pivots such as `tag @k @v`.
    """
    catalog = run.survey.catalog
    pivoted = {pathid for pivot in pivots for pathid in pivot.paths if pathid in catalog}
    valued = {pathid for pathid in pivoted if _holds_values(catalog, pathid, has_column=pathid in in_columns)}
    doubtful: set[PathUnderRow] = set()
    for row in rows:
        surely_read = {pathid for pivot in pivots for pathid in pivot.paths_read_whole(row)}
        under_row = {row, *catalog.below([row])} if row in catalog else set()
        doubtful.update(PathUnderRow(row, pathid) for pathid in (valued & under_row) - surely_read)
    in_elements = {place for place in doubtful if catalog.table(place.row) in ("Element", "Document")}
    return doubtful - _found_read(run, pivots, in_elements)


def _holds_values(catalog: Catalog, pathid: int, *, has_column: bool) -> bool:
    """An empty element counts if it has nothing else to show that it is there, as a flag has not."""
    if catalog.table(pathid) != "Element":
        return has_column or catalog.table(pathid) == "Attribute"
    if has_elements(catalog, pathid):
        return has_column
    has_attributes = any(catalog.table(child) == "Attribute" for child in catalog.children(pathid))
    return has_text(catalog, pathid) or not has_attributes


def _found_read(run: QueryRun, pivots: Sequence[Pivoted], places: set[PathUnderRow]) -> set[PathUnderRow]:
    """Those of some places in which, in every row, the pivots read every value."""
    if not places:
        return set()
    catalog = run.survey.catalog
    by_names: dict[tuple[str, str], set[PathUnderRow]] = {}
    for place in places:
        names = _names_from_root(catalog, place.row), _names_from_root(catalog, place.pathid)
        by_names.setdefault(names, set()).add(place)
    specs = [
        ColumnSpec("row", _NAMES_FROM_ROOT, is_list=False),
        ColumnSpec("unread", _unread_paths(catalog, pivots, {place.pathid for place in places}), is_list=True),
    ]
    for record in run.records(specs):
        for path in record["unread"]:
            by_names.pop((record["row"], path), None)
        if not by_names:
            break
    return set().union(*by_names.values())


def _unread_paths(catalog: Catalog, pivots: Sequence[Pivoted], paths: set[int]) -> str:
    """An XPath, from a row, for the paths of the unread values that are named like those on `paths`."""
    labels = {catalog.label(pathid) for pathid in paths}
    read = " | ".join(nodes for pivot in pivots for nodes in pivot.nodes_read)

    def is_named(kind: str) -> str:
        names = " ".join(sorted({label.name for label in labels if label.kind == kind}))
        return f"contains(' {names} ', concat(' ', name(), ' '))"

    parts = []
    if any(label.kind == "element" for label in labels):
        elements = f"descendant-or-self::*[{is_named('element')}]"
        parts.append(f"({elements} except ({read}))[string() or not(@*)]/{_NAMES_FROM_ROOT}")
    if any(label.kind == "attribute" for label in labels):
        attributes = f"descendant-or-self::*/@*[{is_named('attribute')}]"
        parts.append(f"({attributes} except ({read}))/concat({_NAMES_FROM_ROOT}, '/@', name())")
    return f"({', '.join(parts)})"


def _names_from_root(catalog: Catalog, pathid: int) -> str:
    """A path as `_unread_paths` spells it, such as `p/t/@v`."""
    steps = []
    while (parent := catalog[pathid].parent) is not None:
        label = catalog.label(pathid)
        steps.append(f"@{label.name}" if label.kind == "attribute" else label.name)
        pathid = parent
    return "/".join(reversed(steps))
