"""Work out, from the catalog alone, which passages can decide whether the nodes on some paths match a search."""

from collections.abc import Set
from functools import cached_property

from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.fulltext.paragraphs import is_paragraph

_MAX_PATHS_FOR_ANCESTOR_SQL = 16
"""For up to this many paths of nodes, the statement that finds a passage also finds the node above it."""
_MAX_CACHED_PATH_SETS = 256
_cache: dict[tuple[object, frozenset[int]], "PassagePaths"] = {}


class PassagePaths:
    """The paths of the passages that are, contain, or lie under the nodes on `node_paths`, which share one table."""

    def __init__(self, catalog: Catalog, node_paths: frozenset[int]) -> None:
        [self.table] = catalog.by_table(node_paths)
        self.node_paths = node_paths
        self.node_path_list = id_list(node_paths)
        """`node_paths` as an IN list."""
        self.same = node_paths if self.table in ("Element", "Attribute") else frozenset()
        """The paths on which a node may itself be a passage."""
        self.outer: set[int] = set()
        """The paths of the passages that may contain a node."""
        self.inner: dict[int, tuple[int, ...]] = {}
        """For each path of passages that may lie under nodes, the paths of those nodes, shortest first."""
        if self.table != "Attribute":
            with_text = possible_passage_paths(catalog)
            self.outer = _ancestor_paths(catalog, node_paths) & with_text
            descendants = _descendant_paths(catalog, node_paths)
            self.inner = {pathid: ancestors for pathid, ancestors in descendants.items() if pathid in with_text}

    @staticmethod
    def cached(catalog: Catalog, node_paths: frozenset[int]) -> "PassagePaths":
        """Return the instance for some paths, which is made only once for catalogs of one shape."""
        key = (catalog.shape, node_paths)
        paths = _cache.get(key)
        if paths is None:
            if len(_cache) >= _MAX_CACHED_PATH_SETS:
                _cache.clear()
            paths = PassagePaths(catalog, node_paths)
            _cache[key] = paths
        return paths

    @cached_property
    def all(self) -> frozenset[int]:
        """The paths of `same`, `outer` and `inner` together."""
        return self.same.union(self.outer, self.inner)

    @cached_property
    def nodes_may_nest(self) -> bool:
        """Whether a node that is a passage may contain another node, or lie under one."""
        return not (self.same.isdisjoint(self.outer) and self.same.isdisjoint(self.inner))

    @cached_property
    def sql_finds_ancestors(self) -> bool:
        """Whether each passage lies under one node at most, and `hit_columns` gives that node."""
        if not self.inner:
            return True
        has_one_ancestor_each = all(len(ancestors) == 1 for ancestors in self.inner.values())
        is_flat = has_one_ancestor_each and self.node_paths.isdisjoint(self.inner)
        return is_flat and len(self.node_paths) <= _MAX_PATHS_FOR_ANCESTOR_SQL and self.table == "Element"

    @cached_property
    def hit_columns(self) -> str:
        """SQL for a passage's order, its path, and the order of the node above it or NULL.

        The statement must name the index's row `h`, and the passage's row of Element or Value `n`.
        """
        if not self.inner or not self.sql_finds_ancestors:
            return "h.id, n.pathid, NULL"
        ancestor = f"""SELECT "order" FROM Element WHERE pathid = {self._ancestor_path_sql()} AND "order" < h.id
            ORDER BY "order" DESC LIMIT 1"""
        return f"h.id, n.pathid, CASE WHEN n.pathid NOT IN ({self.node_path_list}) THEN ({ancestor}) END"

    def _ancestor_path_sql(self) -> str:
        """Return SQL for the path of the node above the passage `n`."""
        if len(self.node_paths) == 1:
            return self.node_path_list
        passages_under: dict[int, list[int]] = {}
        for passage_path, [node_path] in self.inner.items():
            passages_under.setdefault(node_path, []).append(passage_path)
        cases = " ".join(
            f"WHEN n.pathid IN ({id_list(passage_paths)}) THEN {node_path}"
            for node_path, passage_paths in passages_under.items()
        )
        return f"CASE {cases} END"


def possible_passage_paths(catalog: Catalog) -> set[int | None]:
    """Return the paths of paragraphs and of the elements that may have a text child. No other can be a passage."""
    parents_of_text = {catalog[pathid].parent for pathid in catalog.text_paths}
    return parents_of_text.union(pathid for pathid, info in catalog.items() if is_paragraph(info.label))


def _ancestor_paths(catalog: Catalog, paths: Set[int]) -> set[int]:
    """Return every path that is a proper prefix of one of `paths`."""
    ancestors: set[int] = set()
    for pathid in paths:
        for ancestor in catalog.lineage(catalog[pathid].parent):
            if ancestor in ancestors:
                break
            ancestors.add(ancestor)
    return ancestors


def _descendant_paths(catalog: Catalog, paths: Set[int]) -> dict[int, tuple[int, ...]]:
    """Return every path that extends one of `paths`, each with those that it extends, shortest first."""
    descendants: dict[int, tuple[int, ...]] = {}
    for pathid in sorted(catalog.below(paths)):  # A path's id is higher than its parent's.
        parent = catalog[pathid].parent or 0
        if parent in paths:
            descendants[pathid] = (*descendants.get(parent, ()), parent)
        else:
            descendants[pathid] = descendants[parent]
    return descendants
