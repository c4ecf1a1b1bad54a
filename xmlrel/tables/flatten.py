"""A column for every value under the rows."""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from functools import partial

from xmlrel.backends.protocol import CatalogView
from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.links import Paths
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.columns import count_mixed, share_a_parent, with_words
from xmlrel.storage.reads.summaries import count_branches
from xmlrel.tables.name_tree import Branch, Field, Key, Shape

_STRAY = 10
"""Where fewer than one in this many elements have words among their children, the children keep their columns."""


def flattened(survey: CatalogView, rows: Paths) -> tuple[Shape, list[Field]]:
    """The fields come in the order of the markup. Their names may still differ only in case, or not at all."""
    catalog = survey.catalog
    shape, paths = grown(catalog, rows)
    _mark_twins(survey, shape, paths)
    _choose_readings(survey, shape, paths)
    order = [index for index in depth_first(shape) if shape.branches[index].reading]
    if not order:
        shape.branches[0].reading, order = "text", [0]
    plain = {index: dotted(shape, index) for index in order}
    uses = Counter(name.casefold() for name in plain.values())
    names = [dotted(shape, index, is_marked=uses[plain[index].casefold()] > 1) for index in order]
    return shape, [Field(name, index, frozenset(paths[index])) for name, index in zip(names, order, strict=True)]


def grown(catalog: Catalog, rows: Paths) -> tuple[Shape, list[set[int]]]:
    """The shape of all that is under the rows, and the paths of each of its branches."""
    shape, paths = Shape(), [set(rows)]
    pending = deque((row, 0) for row in sorted(rows))
    while pending:
        pathid, index = pending.popleft()
        for child in catalog.children(pathid):
            if catalog.table(child) == "Value":
                continue
            key, children = shape.key(catalog, child), shape.branches[index].children
            if key not in children:
                if earlier := _recurs(catalog, shape, paths, index, child):
                    shape.branches[earlier].repeats = True
                else:
                    shape.branches.append(Branch(index, catalog.label(child)))
                    paths.append(set())
                children[key] = earlier or len(paths) - 1
            target = children[key]
            shape.branches[target].repeats |= catalog[child].nodes > catalog[child].parents
            if child not in paths[target]:
                paths[target].add(child)
                pending.append((child, target))
    return shape, paths


def _recurs(catalog: Catalog, shape: Shape, paths: list[set[int]], parent: int, pathid: int) -> int | None:
    """The branch above that a path only repeats: one of its name under a parent of the same name, or the second.

    A name that is merely used again, as in `Acct/Id/Othr/Id`, is no recursion.
    """

    def name(pathid: int) -> tuple[str, str, str]:
        label = catalog.label(pathid)
        return label.kind, label.local, label.uri

    branches, own = shape.branches, name(pathid)
    same = [i for i in shape.lineage(parent) if branches[i].label.local == own[1] and name(min(paths[i])) == own]
    for index in same:
        if name(catalog[pathid].parent or 0) in map(name, paths[branches[index].parent]):
            return index
    return same[0] if len(same) > 1 else None


def _mark_twins(survey: CatalogView, shape: Shape, paths: list[set[int]]) -> None:
    """One name under two prefixes is on two paths, and repeats if a parent has both."""

    def have_met(key: Key, snapshot: Snapshot, parent: int) -> bool:
        twins = [child for child in snapshot.catalog.children(parent) if shape.key(snapshot.catalog, child) == key]
        return len(twins) > 1 and share_a_parent(snapshot, twins)

    catalog = survey.catalog
    for branch, own in zip(shape.branches[1:], paths[1:], strict=True):
        if not branch.repeats and len(own) > 1:
            places = Counter((catalog[pathid].parent or 0, shape.key(catalog, pathid)) for pathid in own)
            shared = (place for place, count in places.items() if count > 1)
            branch.repeats = any(any(survey.measure(parent, partial(have_met, key))) for parent, key in shared)


def _choose_readings(survey: CatalogView, shape: Shape, paths: list[set[int]]) -> None:
    """Mixed content is one text. The elements in it have no text of their own, but keep their attributes."""
    catalog = survey.catalog
    holders = {index for index, own in enumerate(paths) if any(has_elements(catalog, pathid) for pathid in own)}
    worded = _with_words(survey, {pathid for index in holders for pathid in paths[index]})
    inline: set[int] = set()
    for index, (branch, own) in enumerate(zip(shape.branches, paths, strict=True)):
        if branch.label.kind == "attribute":
            branch.reading = "text"
        elif branch.parent in inline:
            inline.add(index)
        elif index not in holders:
            is_bare = not branch.children or any(catalog.table(p) in ("Attribute", "Value") for p in own)
            branch.reading = "text" if is_bare or any(has_text(catalog, pathid) for pathid in own) else None
        elif own & worded or any(catalog.table(pathid) in ("Attribute", "Value") for pathid in own):
            mixed = sum(sum(survey.measure(pathid, count_mixed)) for pathid in own & worded)
            if mixed and mixed * _STRAY >= sum(sum(survey.measure(p, count_branches)) for p in own if p >= 0):
                inline.add(index)
            branch.reading = "text" if index in inline else "own text"


def _with_words(survey: CatalogView, paths: Collection[int]) -> set[int]:
    catalog = survey.catalog

    def read(snapshot: Snapshot, _: int) -> set[int]:
        surveyed = {DOCUMENT_PATH: DOCUMENT_PATH}
        for pathid, info in snapshot.catalog.items():
            if info.label.kind == "element":
                surveyed[pathid] = catalog.path_ids[surveyed[info.parent or 0], info.label]
        return {surveyed[pathid] for pathid in with_words(snapshot, [p for p in surveyed if surveyed[p] in paths])}

    return set().union(*survey.measure(DOCUMENT_PATH, read)) if paths else set()


def has_elements(catalog: Catalog, pathid: int) -> bool:
    return any(catalog.table(child) == "Element" for child in catalog.children(pathid))


def has_text(catalog: Catalog, pathid: int) -> bool:
    return not catalog.text_paths.isdisjoint(catalog.children(pathid))


def depth_first(shape: Shape) -> Iterator[int]:
    """An element's text comes before its attributes, and those before its children. The rows' text is after theirs."""
    branches, pending = shape.branches, [0]
    while pending:
        index = pending.pop()
        below = [child for child in set(branches[index].children.values()) if branches[child].parent == index]
        attributes = sorted(child for child in below if branches[child].label.kind == "attribute")
        yield from (index, *attributes) if index else (*attributes, index)
        pending += sorted(set(below).difference(attributes), reverse=True)


def dotted(shape: Shape, index: int, *, is_marked: bool = False) -> str:
    """A marked name has the `@` of an attribute, or the `()` of the rows' own text."""
    if not index:
        return "text()" if is_marked else "text"
    labels = [shape.branches[above].label for above in shape.lineage(index)]
    return ".".join(label.step if is_marked else label.name for label in reversed(labels))


def unique_names(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Number the names that are taken or come again, in any case, since SQL and spreadsheets ignore case."""
    names, used = list(names), {name.casefold() for name in taken}
    reserved, numbers, distinct = {name.casefold() for name in names}, Counter[str](), []
    for name in names:
        free, folded = name, name.casefold()
        while free.casefold() in used or (free != name and free.casefold() in reserved):
            numbers[folded] += 1
            free = f"{name}_{numbers[folded] + 1}"
        used.add(free.casefold())
        distinct.append(free)
    return distinct
