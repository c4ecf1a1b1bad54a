"""Remove from lxml's tree what `drop` and `strip_space` leave out. `compiled/walk.pyx` has the same rules.

A *state* here is that of the `NamePathMatcher` for the paths of `drop`, at some node. It is negative at a node that
is dropped, and `DEAD_STATE` where nothing below can be.
"""

from collections import Counter
from typing import Any

from xmlrel.errors import LoadError
from xmlrel.model import XML_NAMESPACE, XML_SPACE
from xmlrel.reading.name_paths import DEAD_STATE, NamePathMatcher
from xmlrel.shredding.shredder import attribute_prefix

_SPACE_ATTRIBUTE = f"{{{XML_NAMESPACE}}}space"


class Pruner:
    """Applies `drop` and `strip_space` to one document, and counts what is dropped."""

    def __init__(self, matcher: NamePathMatcher, label: str, *, strip_space: bool) -> None:
        """`label` is what errors call the document."""
        self.matcher = matcher
        self.strip_space = strip_space
        self.dropped: Counter[int] = Counter()
        """How many nodes were left out at each state."""
        self._label = label

    def state_at_root(self, root: Any) -> int:
        """Return the state at the root element. A path that would drop the root is a LoadError."""
        state = self.state_at(root, self.matcher.start)
        if state < 0:
            path = self.matcher.matched(state)[0].strip()
            path_below_root = "*//" + path.lstrip("/")
            raise LoadError(
                f"{self._label}: `drop={path!r}` matches the root element, which a document cannot lose; "
                f"`drop={path_below_root!r}` matches only below it"
            )
        return state

    def state_at(self, node: Any, parent_state: int) -> int:
        """Return the state at a node. If that is negative, count the node as dropped."""
        if parent_state == DEAD_STATE:
            return DEAD_STATE
        tag = node.tag
        if not isinstance(tag, str):  # A comment or a processing instruction.
            return DEAD_STATE
        _, _, local = tag.rpartition("}")
        state = self.matcher.move(parent_state, is_attribute=False, prefix=node.prefix or "", local=local)
        if state < 0:
            self.dropped[state] += 1
        return state

    def prune_start_tag(self, element: Any, state: int, *, in_preserved: bool) -> bool:
        """Delete an element's dropped attributes, and return whether `xml:space` preserves its whitespace.

        `in_preserved` says whether `xml:space` preserves its parent's.
        """
        is_preserved = in_preserved
        if self.strip_space:
            space = element.get(_SPACE_ATTRIBUTE)
            if space in ("preserve", "default"):
                is_preserved = space == "preserve"
        if state != DEAD_STATE and self.matcher.has_attributes:
            for name in list(element.attrib):
                uri, _, local = name.removeprefix("{").rpartition("}")
                prefix = attribute_prefix(element, local, uri) if uri else ""
                attribute_state = self.matcher.move(state, is_attribute=True, prefix=prefix, local=local)
                if attribute_state < 0:
                    self.dropped[attribute_state] += 1
                    del element.attrib[name]
        return is_preserved

    def prune_subtree(self, top: Any, state: int, *, in_preserved: bool) -> None:
        """Prune a complete subtree, whose top is kept and has this state.

        This loop runs for every element of a load in pure Python, so it is not split into further calls.
        """
        stack = [(top, state, in_preserved)] if isinstance(top.tag, str) else []
        while stack:
            element, state, in_preserved = stack.pop()
            is_preserved = self.prune_start_tag(element, state, in_preserved=in_preserved)

            # A run is the texts that meet once the dropped children are gone. One precedes the first child that is
            # kept, and one follows each.
            first_run = [element.text or ""]
            runs = [first_run]
            kept_children = []
            for child in list(element):
                child_state = self.state_at(child, state)
                if child_state < 0:
                    runs[-1].append(child.tail or "")
                    element.remove(child)
                    continue
                kept_children.append(child)
                runs.append([child.tail or ""])
                if isinstance(child.tag, str):
                    stack.append((child, child_state, is_preserved))

            may_strip = self.strip_space and not is_preserved
            is_stripped = may_strip and not "".join(map("".join, runs)).strip(XML_SPACE)
            if is_stripped or len(first_run) > 1:
                element.text = None if is_stripped else "".join(first_run)
            for child, run in zip(kept_children, runs[1:], strict=True):
                if is_stripped or len(run) > 1:
                    child.tail = None if is_stripped else "".join(run)
