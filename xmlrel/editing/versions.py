"""Compare two versions of a record, each as `Markup` writes it, and fit one into the namespaces of a place."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from xmlrel.storage.reads.markup import escape_attribute

_HEAD = re.compile(r'(<[^ />]+)((?: xmlns(?::[^=]+)?="[^"]*")*)')
_DECLARATION = re.compile(r' xmlns:?([^=]*)="([^"]*)"')
_VALUE = re.compile(r'(="[^"]*"|>[^<]+)')
"""Where there is no comment or processing instruction, each match is one row of Value."""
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

    def within(self, scope: Mapping[str, str]) -> str:
        """The markup, declaring only what differs from the scope of a parent."""
        own = (
            f' xmlns{":" if prefix else ""}{prefix}="{uri}"'
            for prefix, uri in self.scope.items()
            if uri != escape_attribute(scope.get(prefix, ""))
        )
        return self.opening + "".join(own) + self.rest


def changed_values(old: Version, new: Version) -> list[tuple[int, str]] | None:
    """Each new value, after the count of values that follow it. None if more than values has changed."""
    if old.opening != new.opening or not new.scope.items() <= old.scope.items():
        return None
    if old.rest == new.rest:
        return []
    if any("<!" in rest or "<?" in rest for rest in (old.rest, new.rest)):
        return None
    before, after = _VALUE.split(old.rest), _VALUE.split(new.rest)
    if before[::2] != after[::2]:
        return None
    changes = []
    for index in range(1, len(after), 2):
        if (value := after[index]) != before[index]:
            if value[0] != before[index][0] or " xmlns" in after[index - 1]:
                return None
            changes.append(((len(after) - index) // 2 - 1, _unescaped(value[1:] if value[0] == ">" else value[2:-1])))
    return changes


def _unescaped(text: str) -> str:
    if "&" not in text:
        return text
    for escape, character in _ESCAPES:
        text = text.replace(escape, character)
    return text.replace("&amp;", "&")
