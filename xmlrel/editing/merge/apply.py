"""Apply update files to the stored records that have the same keys.

The sources have been loaded into a store of their own, so an XPath means the same on both sides and neither is held
in memory. Of a replaced record, only the values or the children that differ are written, where that is possible.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, tee
from operator import attrgetter
from typing import NamedTuple

from xmlrel.editing import fragments
from xmlrel.editing.merge.keys import (
    Key,
    depends_on_place,
    find_stored,
    read_deletions,
    read_records,
    record_paths,
    shown,
)
from xmlrel.editing.merge.versions import Version, changed_children, changed_values
from xmlrel.editing.split.ancestors import note_changes, require_as_unsplit
from xmlrel.errors import EditError, XmlrelWarning
from xmlrel.model import XML_SPACE
from xmlrel.query.arguments import string
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.request import Request
from xmlrel.storage.edit.merge_keys import MergeKeys
from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.edit.steps import TreeEdit
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.markup import Markup, escape_text, join_pieces
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode

_TOGETHER = 100
"""New records that are shredded as one fragment."""


@dataclass
class MergeReport:
    """What a merge did, or with `dry_run` would do, in records."""

    added: int = 0
    replaced: int = 0
    removed: int = 0
    unchanged: int = 0

    @property
    def changed(self) -> bool:
        return bool(self.added or self.replaced or self.removed)


class _Ending(NamedTuple):
    """Where new records go: before the number `point`, in the element on the path `above` that is or holds `near`."""

    point: int
    above: int
    near: StoredNode
    indent: str
    tail: StoredNode | None = None
    """White space that ends the parent. It trades places with the first indent, since the spare numbers follow it."""


class _DryRunError(Exception):
    """Rolls the merge back."""


def merge(
    reader: Reader, updates: Reader, records: Request, key: Key, deleted: str | None, dry_run: bool
) -> MergeReport:
    """Merge every document of `updates` into the documents that `records` is asked of: all of it, or nothing."""
    # For one pass over an update, importing the SQL compiler costs more than it saves.
    asked = replace(records, documents=None, engine="stream" if records.engine == "auto" else records.engine)
    report = MergeReport()
    with suppress(_DryRunError), reader.database.transaction() as connection:
        _require_as_unsplit(reader, records, key)
        ledger = MergeKeys(connection)
        with updates.run(asked) as source:
            count, catalog = read_records(source, key, ledger), source.snapshot.catalog
        if deleted is not None:
            count += read_deletions(updates, replace(asked, source=string("an XPath", deleted)), key, ledger)
        if not count:
            message = f"{records.source} matches nothing in the sources, so there is nothing to merge"
            warnings.warn(message, XmlrelWarning, stacklevel=3)
        with reader.run(records) as execution:
            find_stored(execution, key, ledger)
            merger = _Merger(execution, ledger, report)
            merger.list_steps(catalog)
            may_stray = report.added and depends_on_place(execution, key)
            merger.tree.finish()
            if report.changed:
                note_changes(reader.database, execution.snapshot, merger.tree.counts.changes, merger.docids)
        if may_stray:
            _require_found(reader, records, key, ledger)
        ledger.clear()
        if dry_run:
            raise _DryRunError
    return report


def _require_as_unsplit(reader: Reader, records: Request, key: Key) -> None:
    """A cut record is refused later, if any copy has a wanted key. So one copy must have all the parts of a key."""
    if len(key) == 1:
        require_as_unsplit(reader, records, pooled_values=key)
    else:
        require_as_unsplit(reader, records, values=key)


def _require_found(reader: Reader, records: Request, key: Key, ledger: MergeKeys) -> None:
    """A record that its own key does not find would be added again by every run."""
    _require_as_unsplit(reader, records, key)
    ledger.forget_found()
    with reader.run(records) as execution:
        find_stored(execution, key, ledger)
    if (lost := ledger.new_key()) is not None:
        raise EditError(
            f"the new record with the key {shown(lost)} would go after the last of its like, where `records=` or "
            "`key=` no longer finds it. Nothing was changed. Merge the elements that hold these records instead"
        )


class _Merger:
    """Gives a `TreeEdit` the steps that a ledger calls for, in document order."""

    def __init__(self, execution: Execution, ledger: MergeKeys, report: MergeReport) -> None:
        self._execution, self._ledger, self._report = execution, ledger, report
        self._catalog, self._navigator = execution.snapshot.catalog, Navigator(execution.snapshot)
        self.tree = TreeEdit(execution.snapshot.connection, self._catalog)
        self._places = Neighbours(execution.snapshot.connection)
        self._cut = CutNodes(execution.snapshot.connection, self._catalog)
        self.docids: set[int] = set()
        """The documents that the steps change."""

    def list_steps(self, source: Catalog) -> None:
        endings: dict[_Ending, list[int]] = defaultdict(list)
        for pathid in self._ledger.new_paths():
            endings[self._ending(source, pathid)].append(pathid)
        waiting = sorted(endings, key=attrgetter("point"), reverse=True)
        end, repeats, example = 0, 0, ""
        for (node, key, markup, is_first), stored in self._matches():
            while waiting and waiting[-1].point <= node.order:
                self._append(waiting[-1], endings[waiting.pop()])
            if node.order < end or (waiting and waiting[-1].point <= node.maxorder):
                raise EditError(
                    f"the stored record with the key {shown(key)} overlaps another, or has two keys; "
                    "`records=` must select records that do not nest, and `key=` one value of each"
                )
            end = node.maxorder
            if len(self._cut.copies(node)) > 1:
                raise EditError(
                    f"`split=` has cut the stored record with the key {shown(key)} into copies; "
                    "`records=` must select the elements that it cut between, or some within those"
                )
            if markup is not None and is_first:
                self._update(node, Version.of(stored), Version.of(markup))
                continue
            if not self._catalog[node.pathid].parent:
                raise EditError(f"the record with the key {shown(key)} is a whole document; 'remove' drops one")
            self.tree.delete(node)
            self.docids.add(node.docid)
            self._report.removed += 1
            if markup is not None:
                repeats, example = repeats + 1, example or key
        for ending in reversed(waiting):
            self._append(ending, endings[ending])
        if repeats:
            message = (
                f"the store repeats some of these keys, such as {shown(example)}: the first record with each takes the "
                f"update, and the later ones ({repeats:,}) are removed. If they are different records, "
                "give another `key=` as well, which tells them apart"
            )
            warnings.warn(message, XmlrelWarning, stacklevel=4)

    def _matches(self) -> Iterator[tuple[tuple[StoredNode, str, str | None, bool], str]]:
        matches, ahead = tee(self._ledger.matches())
        return zip(
            matches, join_pieces(Markup(self._execution.snapshot).pieces(match[0] for match in ahead)), strict=True
        )

    def _update(self, node: StoredNode, old: Version, new: Version) -> None:
        stays = old.can_become(new)
        if stays and old.rest == new.rest:
            self._report.unchanged += 1
            return
        self._report.replaced += 1
        self.docids.add(node.docid)
        if stays and (changes := changed_values(old.rest, new.rest)):
            self._set(node.maxorder, changes)
        elif not (stays and self._update_children(node, old.parts(), new.parts())):
            above = self._catalog[node.pathid].parent or 0
            scope = self._scope(node, above)
            self.tree.put(node.order, node.docid, above, fragments.parse_content(new.within(scope), scope))
            self.tree.delete(node)

    def _set(self, end: int, changes: list[tuple[int, str]]) -> None:
        for back, value in changes:
            self.tree.set_value(self._ledger.value_before(end, back), value)

    def _update_children(self, node: StoredNode, old: list[str], new: list[str]) -> bool:
        """Exchange only the children that differ, and return whether that could be done."""
        if len(old) == 1 or len(new) == 1 or (changes := changed_values(old[0], new[0])) is None:
            return False
        steps = list(changed_children(old[1:], new[1:]))
        if 2 * sum(goes for _, _, goes in steps) >= len(old):  # One range is then cheaper to cut than many.
            return False
        points = [*self._ledger.child_orders(node, set(self._catalog.children(node.pathid))), node.maxorder]
        self._set(points[0], changes)
        for index, markup, goes in steps:
            if goes:
                self.tree.delete(child := self._places.node(points[index]))
                self.tree.delete_tail(child, points[index + 1])
            else:
                content = fragments.parse_content(markup, self._scope(node, node.pathid))
                self.tree.put(points[index], node.docid, node.pathid, content)
        return True

    def _append(self, ending: _Ending, paths: list[int]) -> None:
        point, above, near, indent, tail = ending
        if self._cut.copies(near)[-1].order != near.order:
            raise EditError(
                "new records would go into an element that ends in a later piece; give `documents=` the whole"
            )
        scope, markups = self._scope(near, above), self._ledger.new_records(paths)
        self.docids.add(near.docid)
        skipped = len(indent) if tail else 0
        if tail and tail.value != indent:
            self.tree.set_value(tail, indent)
        batch = list(islice(markups, _TOGETHER))
        while batch:
            markup = "".join(indent + Version.of(each).within(scope) for each in batch)[skipped:]
            self._report.added += len(batch)
            batch, skipped = list(islice(markups, _TOGETHER)), 0
            markup += escape_text(tail.value or "") if tail and not batch else ""
            self.tree.put(point, near.docid, above, fragments.parse_content(markup, scope))

    def _scope(self, node: StoredNode, pathid: int) -> dict[str, str]:
        declarations = self._navigator.namespaces(node, pathid) if self._catalog.declarations else {}
        return {prefix: self._catalog.label(declared).uri for prefix, declared in declarations.items()}

    def _ending(self, source: Catalog, pathid: int) -> _Ending:
        """The place for new records of a path of the sources: the first of these that the store has."""
        catalog, docids = self._catalog, self._execution.prepared.docids
        names = _names(source, pathid)
        stored = {path: _names(catalog, path) for path in record_paths(self._execution) if catalog[path].parent}
        siblings = [path for path, own in stored.items() if own[1:] == names[1:]]
        namesakes = [path for path, own in stored.items() if own[0] == names[0]]
        homes = {catalog[path].parent for path in namesakes}
        beside_namesakes = [path for path in stored if catalog[path].parent in homes]
        if last := self._ledger.last_on(siblings, docids) or self._ledger.last_on(beside_namesakes, docids):
            return self._after(last)
        parents = [path for path in catalog.levels.get(len(names) - 2, ()) if _names(catalog, path) == names[1:]]
        if parent := self._ledger.last_on(parents, docids):
            return _Ending(parent.maxorder, parent.pathid, parent, "")
        if last := self._ledger.last_on(stored, docids):
            return self._after(last)
        advice = (
            "'load' adds whole documents"
            if len(names) == 1
            else "check `records=` and `documents=`, or 'load' the file"
        )
        raise EditError(
            f"the store has no place for a new record like {source.expression(pathid)}: "
            f"it has neither such records nor their parent; {advice}"
        )

    def _after(self, last: StoredNode) -> _Ending:
        beginning = self._cut.copies(last)[0]
        text = self._ledger.text_before(beginning) or self._cut.text_across_seam(beginning)
        indent = "" if text.strip(XML_SPACE) else text[max(text.rfind("\n"), 0) :]
        indent, above = indent.replace("\r", ""), self._catalog[last.pathid].parent or 0
        tail = self._ledger.last_text(last) if indent else None
        if tail and tail.pathid in self._catalog.text_paths and not (tail.value or "").strip(XML_SPACE):
            return _Ending(last.parentmax, above, last, indent, tail)
        return _Ending(last.maxorder + 1, above, last, indent)


def _names(catalog: Catalog, pathid: int) -> list[tuple[str, str]]:
    """The expanded names on a path, from its end up to the root element."""
    return [catalog.label(path)[2:] for path in catalog.lineage(pathid) if path]
