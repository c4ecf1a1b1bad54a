"""Compare two versions of a record, each as `Markup` writes it, and fit one into the namespaces of a place."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from xmlrel.storage.reads.markup import escape_attribute

_HEAD = re.compile(r'(<[^ />]+)((?: xmlns(?::[^=]+)?="[^"]*")*)')
_DECLARATION = re.compile(r' xmlns:?([^=]*)="([^"]*)"')
_VALUE = re.compile(r'(="[^"]*"|>[^<]+)')
"""Where there is no comment or processing instruction, each match is one row of Value."""
_TAG = re.compile(r"<(?:!--.*?-->|\?.*?\?>|(/)|[^>]*(?<!/)>(?:[^<]*(</)|())|())", re.DOTALL)
_END, _START = 1, 3
"""Groups of `_TAG`. The others that can match stand for whole elements: with only text, or empty."""
_ESCAPES = (("&lt;", "<"), ("&gt;", ">"), ("&quot;", '"'), ("&#9;", "\t"), ("&#10;", "\n"), ("&#13;", "\r"))


class Version(NamedTuple):
    """A record's markup, cut at the namespaces in its scope."""

    opening: str
    scope: dict[str, str]
    """The URIs are still escaped."""
    rest: str

    @classmethod
    def of(cls, markup: str) -> "Version":
        head = _HEAD.match(markup)
        assert head
        return cls(head[1], {"": "", **dict(_DECLARATION.findall(head[2]))}, markup[head.end() :])

    def can_become(self, new: "Version") -> bool:
        """Whether the element itself can stay: it has the new one's name, and binds its prefixes alike."""
        return self.opening == new.opening and new.scope.items() <= self.scope.items()

    def parts(self) -> list[str]:
        """`rest` without the end tag, cut before each child element."""
        rest, cuts, depth = self.rest, [0], 0
        for tag in _TAG.finditer(rest):
            if (kind := tag.lastindex) == _END:
                depth -= 1
            elif kind:
                if not depth:
                    cuts.append(tag.start())
                depth += kind == _START
        cuts.append(rest.rfind("<"))
        return [rest[start:stop] for start, stop in pairwise(cuts)]

    def within(self, scope: Mapping[str, str]) -> str:
        """The markup, declaring only what differs from the scope of a parent."""
        own = (
            f' xmlns{":" if prefix else ""}{prefix}="{uri}"'
            for prefix, uri in self.scope.items()
            if uri != escape_attribute(scope.get(prefix, ""))
        )
        return self.opening + "".join(own) + self.rest


def changed_values(old: str, new: str) -> list[tuple[int, str]] | None:
    """Each new value, after the count of values that follow it. None if more than values has changed."""
    if old == new:
        return []
    if old.count("<") != new.count("<") or "<!" in old or "<?" in old or "<!" in new or "<?" in new:
        return None
    before, after = _VALUE.split(old), _VALUE.split(new)
    if before[::2] != after[::2]:
        return None
    changes = []
    for index in range(1, len(after), 2):
        if (value := after[index]) != before[index]:
            if value[0] != before[index][0] or " xmlns" in after[index - 1]:
                return None
            changes.append(((len(after) - index) // 2 - 1, _unescaped(value[1:] if value[0] == ">" else value[2:-1])))
    return changes


def changed_children(old: Sequence[str], new: Sequence[str]) -> Iterator[tuple[int, str, bool]]:
    """An index into `old`, what to put before that part, and whether the part goes. Equal parts stay, in order."""
    left, at = Counter(new), 0
    for index, part in enumerate(old):
        if not left[part]:
            yield index, "", True
            continue
        start, at = at, new.index(part, at) + 1
        for passed in new[start:at]:
            left[passed] -= 1
        if at - start > 1:
            yield index, "".join(new[start : at - 1]), False
    if at < len(new):
        yield len(old), "".join(new[at:]), False


def _unescaped(text: str) -> str:
    if "&" not in text:
        return text
    for escape, character in _ESCAPES:
        text = text.replace(escape, character)
    return text.replace("&amp;", "&")
