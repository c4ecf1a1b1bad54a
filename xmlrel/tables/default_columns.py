"""The columns of a table for which none were asked, and what they leave out."""

from collections.abc import Collection
from functools import cache, partial

from xmlrel.backends.protocol import CatalogView
from xmlrel.model import XML_SPACE
from xmlrel.plan.links import Paths
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.columns import count_mixed
from xmlrel.storage.reads.summaries import count_branches, first_values
from xmlrel.tables.flatten import depth_first, dotted, grown, has_elements, has_text
from xmlrel.tables.name_tree import Branch, Field, Key, PathUnderRow, Shape

_NAMED = 8
_LOOKED_AT = 1_000
"""Elements of a path in which the note looks for mixed content. It must cost little beside a table's first row."""


def default_columns(survey: CatalogView, rows: Paths) -> tuple[Shape, list[Field]]:
    """The rows' attributes and leaf children, as lists where they repeat, and their own text if they are leaves."""
    catalog, shape = survey.catalog, Shape(as_written=True)
    named: dict[Key, set[int]] = {}
    leaves: dict[Key, Branch] = {}
    for child in sorted(child for row in rows for child in catalog.children(row)):
        if catalog.table(child) != "Value":
            named.setdefault(key := shape.key(catalog, child), set()).add(child)
            if _is_leaf(survey, child):
                branch = leaves.setdefault(key, Branch(0, catalog.label(child), reading="text"))
                branch.repeats |= catalog[child].nodes > catalog[child].parents
    elements = {name.lower() for kind, name, _ in leaves if kind == "element"}
    fields = []
    for key in sorted(leaves, key=lambda key: key[0]):
        label = leaves[key].label
        index = shape.branches[0].children[key] = len(shape.branches)
        shape.branches.append(leaves[key])
        fields.append(Field(label.step if label.name.lower() in elements else label.name, index, frozenset(named[key])))
    if not fields or has_own_text(survey, rows):
        shape.branches[0].reading = "text"
        fields.append(Field("text()" if any(field.name.lower() == "text" for field in fields) else "text", 0, rows))
    return shape, fields


def has_own_text(survey: CatalogView, rows: Paths) -> bool:
    return any(has_text(survey.catalog, row) and _is_leaf(survey, row) for row in rows)


def _is_leaf(survey: CatalogView, pathid: int) -> bool:
    """A title is still a leaf if fewer than half of the titles have markup in them, however long they are."""
    catalog = survey.catalog
    holders = [catalog[child].parents for child in catalog.children(pathid) if catalog.table(child) == "Element"]
    half = catalog[pathid].nodes / 2
    if not holders:
        return True
    if not has_text(catalog, pathid) or max(holders) >= half:
        return False
    return min(sum(holders), catalog[pathid].spilled) < half or sum(survey.measure(pathid, count_branches)) < half


def may_be_several(catalog: Catalog, field: Field) -> bool:
    """Whether a row may have two nodes of the field's name, as it may when they differ in namespace or in content."""
    infos = [catalog[pathid] for pathid in field.paths]
    return any(info.nodes > info.parents for info in infos) or len({info.parent for info in infos}) < len(infos)


def left_out(
    survey: CatalogView,
    rows: Paths,
    fields: Collection[Field],
    pivoted: Collection[int],
    unread: Collection[PathUnderRow],
) -> list[str]:
    """A note that names the values which are in no column, if there are any.

    The pivots hold the values on the `pivoted` paths, except for some of those in the `unread` places.
    """
    catalog = survey.catalog
    shape, paths = grown(catalog, rows)
    partly_pivoted = shape.branches_at(catalog, unread)

    @cache
    def is_mixed(pathid: int) -> bool:
        may_be = has_text(catalog, pathid) and has_elements(catalog, pathid)
        return may_be and any(survey.measure(pathid, partial(count_mixed, among=_LOOKED_AT)))

    def has_value(pathid: int) -> bool:
        if catalog.table(pathid) != "Element":
            return catalog.table(pathid) == "Attribute"
        if not has_text(catalog, pathid):
            return False
        return not has_elements(catalog, pathid) or is_mixed(pathid) or any(survey.measure(pathid, _has_a_word))

    shown = {pathid for field in fields if field.branch for pathid in field.paths}
    shows_text = any(not field.branch for field in fields)
    missing: list[int] = []
    whole: set[int] = set()  # The branches whose text is one value, with that of the elements in them.
    for index in depth_first(shape):
        branch = shape.branches[index]
        is_shown = paths[index] <= shown and branch.parent == 0
        is_inline = branch.parent in whole and branch.label.kind == "element"
        if is_shown or is_inline or any(map(is_mixed, paths[index])):
            whole.add(index)
        if is_inline or (not index and shows_text):
            continue
        in_pivots = () if index in partly_pivoted else pivoted
        if any(map(has_value, paths[index].difference(in_pivots, shown if branch.parent == 0 else ()))):
            missing.append(index)
    if not missing:
        return []
    nearest = sorted(missing, key=lambda index: len(list(shape.lineage(index))))[:_NAMED]
    more = f" and {len(missing) - _NAMED} more" if len(missing) > _NAMED else ""
    names = ", ".join(dotted(shape, index) for index in nearest)
    return [f"the default columns leave out {names}{more}; `flatten=True` gives every value a column"]


def _has_a_word(snapshot: Snapshot, pathid: int) -> bool:
    return any(value.strip(XML_SPACE) for value in first_values(snapshot, pathid, _LOOKED_AT))
