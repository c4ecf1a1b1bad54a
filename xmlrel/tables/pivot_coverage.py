"""Find the values that lie on a pivot's paths and yet are in none of its columns.

A column may be left to a pivot only if the pivot reads every one of its nodes. An equal text is no proof of that: with
the items `t[@k = 'a']`, the `v` of another `t` may happen to be the same.
"""

from collections.abc import Collection, Sequence

from xmlrel.backends.protocol import QueryRun
from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.links import Paths
from xmlrel.query.columns import ColumnSpec
from xmlrel.storage.file.catalog import Catalog
from xmlrel.tables.name_tree import PathUnderRow
from xmlrel.tables.path_facts import has_elements, has_text
from xmlrel.tables.pivot import PivotColumns

_NAMES_FROM_ROOT = "string-join(ancestor-or-self::*/name(), '/')"
"""An XPath that spells the path of its context element, as `_names_from_root` does."""


def unread_by_pivots(
    run: QueryRun, row_paths: Paths, pivots: Sequence[PivotColumns], column_paths: Collection[int]
) -> set[PathUnderRow]:
    """Return those of the pivots' paths on which some row has a value that no pivot reads.

    `column_paths` are the paths that have columns of their own. The rows are read only if the catalog leaves a doubt,
    which it does not for plain pivots such as `tag @k @v`.
    """
    catalog = run.catalog_view.catalog
    # The paths of namespace nodes are not in the catalog.
    pivot_paths = {pathid for pivot in pivots for pathid in pivot.paths if pathid in catalog}
    with_values = {path for path in pivot_paths if _holds_values(catalog, path, has_column=path in column_paths)}
    doubtful: set[PathUnderRow] = set()
    for row_path in row_paths:
        if row_path not in catalog:
            continue
        unproven = with_values & {row_path, *catalog.below([row_path])}
        for pivot in pivots:
            unproven -= pivot.fully_read_paths(row_path)
        doubtful.update(PathUnderRow(row_path, pathid) for pathid in unproven)
    checkable = {path for path in doubtful if catalog.table(path.row) in ("Element", "Document")}
    return doubtful - _read_in_every_row(run, pivots, checkable)


def _holds_values(catalog: Catalog, pathid: int, *, has_column: bool) -> bool:
    """Whether something would be lost if a node of this path were in no column.

    An empty element counts if it has no attribute to show that it is there, as a flag has not.
    """
    if catalog.table(pathid) != "Element":
        return has_column or catalog.table(pathid) == "Attribute"
    if has_elements(catalog, pathid):
        return has_column
    has_attributes = any(catalog.table(child) == "Attribute" for child in catalog.children(pathid))
    return has_text(catalog, pathid) or not has_attributes


def _read_in_every_row(run: QueryRun, pivots: Sequence[PivotColumns], paths: set[PathUnderRow]) -> set[PathUnderRow]:
    """Run a query over the rows, and return those of some paths on which the pivots read every value."""
    if not paths:
        return set()
    catalog = run.catalog_view.catalog
    not_disproved: dict[tuple[str, str], set[PathUnderRow]] = {}
    for path in paths:
        spelling = _names_from_root(catalog, path.row), _names_from_root(catalog, path.pathid)
        not_disproved.setdefault(spelling, set()).add(path)
    specs = [
        ColumnSpec("row", _NAMES_FROM_ROOT, is_list=False),
        ColumnSpec("unread", _unread_values_xpath(catalog, pivots, {path.pathid for path in paths}), is_list=True),
    ]
    for record in run.records(specs):
        for unread_path in record["unread"]:
            not_disproved.pop((record["row"], unread_path), None)
        if not not_disproved:
            break
    return set().union(*not_disproved.values())


def _unread_values_xpath(catalog: Catalog, pivots: Sequence[PivotColumns], paths: set[int]) -> str:
    """Return an XPath, from a row, that spells the path of each unread value that is named like those on `paths`."""
    labels = {catalog.label(pathid) for pathid in paths}
    element_names = {label.name for label in labels if label.kind == "element"}
    attribute_names = {label.name for label in labels if label.kind == "attribute"}
    read = " | ".join(xpath for pivot in pivots for xpath in pivot.source_xpaths)
    parts = []
    if element_names:
        elements = f"descendant-or-self::*[{_name_test(element_names)}]"
        parts.append(f"({elements} except ({read}))[string() or not(@*)]/{_NAMES_FROM_ROOT}")
    if attribute_names:
        attributes = f"descendant-or-self::*/@*[{_name_test(attribute_names)}]"
        parts.append(f"({attributes} except ({read}))/concat({_NAMES_FROM_ROOT}, '/@', name())")
    return f"({', '.join(parts)})"


def _name_test(names: set[str]) -> str:
    """Return a predicate that is true of a node with one of these qualified names."""
    return f"contains(' {' '.join(sorted(names))} ', concat(' ', name(), ' '))"


def _names_from_root(catalog: Catalog, pathid: int) -> str:
    """Return a path as `_unread_values_xpath` spells it, such as `p/t/@v`."""
    labels = [catalog.label(step) for step in catalog.lineage(pathid) if step != DOCUMENT_PATH]
    return "/".join(f"@{label.name}" if label.kind == "attribute" else label.name for label in reversed(labels))
