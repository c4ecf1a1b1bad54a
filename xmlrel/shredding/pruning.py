"""What `drop` and `strip_space` leave out, decided and done on lxml's tree. `compiled/walk.pyx` has the same rules."""

from collections import Counter
from typing import Any

from xmlrel.errors import LoadError
from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.name_paths import NOWHERE, NamePathMatcher

BLANKS = " \t\r\n"
"""XML's whitespace. A no-break space is text."""
_SPACE = f"{{{XML_NAMESPACE}}}space"


class Pruner:
    """Prunes one document. A `state` is the matcher's at an element."""

    def __init__(self, matcher: NamePathMatcher, strip_space: bool, label: str) -> None:
        self.matcher, self.strip_space, self._label = matcher, strip_space, label
        self.dropped: Counter[int] = Counter()
        """How many nodes were left out at each state."""

    def state_at_root(self, root: Any) -> int:
        if (state := self.state_at(root, self.matcher.start)) < 0:
            path = self.matcher.matched(state)[0].strip()
            raise LoadError(
                f"{self._label}: `drop={path!r}` matches the root element, which a document cannot lose; "
                f"`drop={'*//' + path.lstrip('/')!r}` matches only below it"
            )
        return state

    def state_at(self, node: Any, above: int) -> int:
        """A negative state says that the node is to be left out, and it is counted as such."""
        if above == NOWHERE or not isinstance(tag := node.tag, str):
            return NOWHERE
        if (state := self.matcher.move(above, False, node.prefix or "", tag.rpartition("}")[2])) < 0:
            self.dropped[state] += 1
        return state

    def start_tag(self, element: Any, state: int, preserves: bool) -> bool:
        """Drop attributes, and tell whether `xml:space` preserves the element, given whether it does the parent."""
        if self.strip_space and (space := element.get(_SPACE)) in ("preserve", "default"):
            preserves = space == "preserve"
        if state != NOWHERE and self.matcher.has_attributes:
            for name in list(element.attrib):
                if (found := self.matcher.move(state, True, *_written(element, name))) < 0:
                    self.dropped[found] += 1
                    del element.attrib[name]
        return preserves

    def prune(self, top: Any, state: int, preserves: bool) -> None:
        """Prune a complete subtree, whose top is kept."""
        stack = [(top, state, preserves)] if isinstance(top.tag, str) else []
        while stack:
            element, state, preserves = stack.pop()
            preserves = self.start_tag(element, state, preserves)
            kept, runs = [], [[element.text or ""]]
            for child in list(element):
                if (below := self.state_at(child, state)) < 0:
                    runs[-1].append(child.tail or "")
                    element.remove(child)
                    continue
                kept.append(child)
                runs.append([child.tail or ""])
                if isinstance(child.tag, str):
                    stack.append((child, below, preserves))
            strips = self.strip_space and not preserves and not "".join(map("".join, runs)).strip(BLANKS)
            if strips or len(runs[0]) > 1:
                element.text = None if strips else "".join(runs[0])
            for child, run in zip(kept, runs[1:], strict=True):
                if strips or len(run) > 1:
                    child.tail = None if strips else "".join(run)


def _written(element: Any, attribute: str) -> tuple[str, str]:
    """The prefix and the local name. lxml reveals an attribute's prefix only through XPath."""
    uri, _, local = attribute.removeprefix("{").rpartition("}")
    if not uri:
        return "", local
    name = element.xpath("name(@*[local-name() = $local and namespace-uri() = $uri])", local=local, uri=uri)
    return name.partition(":")[0], local
