"""The step that adds a namespace declaration to a start tag."""

from xmlrel.model import Label
from xmlrel.storage.edit.delete import CUTS
from xmlrel.storage.edit.steps import TreeEdit
from xmlrel.storage.reads.neighbours import StoredNode


class NamespaceEdit(TreeEdit):
    """The caller sees to it that the element stays, and that no name changes its meaning."""

    def declare(self, element: StoredNode, label: Label, point: int, *, replaces: bool) -> None:
        """Put a declaration just before a number that no attribute precedes, or in place of the one that has it."""
        if replaces:
            self._work.add(CUTS, "VALUES (?, ?, NULL, NULL)", point, point)
        leaf, source = self._leaf(element.pathid, label), "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
        self._put(source, leaf, label.uri, element.docid, element.pathid, False, False, point)
