"""Compare two versions of a record by their markup, and fit one into the namespaces of the place where it goes.

Both must have been serialized from a store, which writes equal nodes in exactly one way: declarations first, double
quotes, no CDATA, and `<` and `>` always escaped in values. That is why regular expressions are enough here.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from xmlrel.storage.reads.markup import escape_attribute

_NAME_AND_DECLARATIONS = re.compile(r'(?P<tag_name><[^ />]+)(?P<declarations>(?: xmlns(?::[^=]+)?="[^"]*")*)')
_PREFIX_AND_URI = re.compile(r' xmlns:?([^=]*)="([^"]*)"')
_DELIMITED_VALUE = re.compile(r'(="[^"]*"|>[^<]+)')
"""An attribute's `="value"` or a `>text`. Without comments and processing instructions, each is one row of Value."""
_TAG = re.compile(
    r"""<(?:
        !--.*?--> | \?.*?\?>                                  # A comment or a processing instruction has no group.
        | (?P<end_tag>/)
        | [^>]*(?<!/)> (?: [^<]*(?P<text_only_element></) | (?P<start_tag>) )
        | (?P<empty_element>)
    )""",
    re.DOTALL | re.VERBOSE,
)
"""The group that matches says what begins here. An element with only text is taken whole, which halves the matches."""
_ESCAPES = (("&lt;", "<"), ("&gt;", ">"), ("&quot;", '"'), ("&#9;", "\t"), ("&#10;", "\n"), ("&#13;", "\r"))


class RecordMarkup(NamedTuple):
    """One version of a record, as markup that is divided around the namespace declarations of its start tag."""

    tag_name: str
    """The `<` and the element's name."""
    namespaces: dict[str, str]
    """The URI, still escaped, of every prefix that is in scope. The default namespace is always listed."""
    body: str
    """Everything after the declarations: the attributes, the content and the end tag."""

    @classmethod
    def parse(cls, markup: str) -> "RecordMarkup":
        """Divide the markup of an element, whose start tag declares all the namespaces in its scope."""
        head = _NAME_AND_DECLARATIONS.match(markup)
        assert head
        namespaces = {"": "", **dict(_PREFIX_AND_URI.findall(head["declarations"]))}
        return cls(head["tag_name"], namespaces, markup[head.end() :])

    def can_keep_element_for(self, new: "RecordMarkup") -> bool:
        """Whether this version's element has the new one's name, and binds all of the new one's prefixes alike."""
        return self.tag_name == new.tag_name and new.namespaces.items() <= self.namespaces.items()

    def split_at_children(self) -> tuple[str, list[str]]:
        """Return the body up to the first child element, and then each child element with the nodes that follow it.

        The record's own end tag is left out.
        """
        body = self.body
        boundaries = [0]
        depth = 0
        for tag in _TAG.finditer(body):
            kind = tag.lastgroup
            if kind == "end_tag":
                depth -= 1
            elif kind:
                if depth == 0:
                    boundaries.append(tag.start())
                if kind == "start_tag":
                    depth += 1
        boundaries.append(body.rfind("<"))
        head, *children = [body[start:stop] for start, stop in pairwise(boundaries)]
        return head, children

    def within(self, parent_namespaces: Mapping[str, str]) -> str:
        """Return the markup for a place where those namespaces are in scope, declaring only the ones that differ."""
        declarations = ""
        for prefix, uri in self.namespaces.items():
            if uri != escape_attribute(parent_namespaces.get(prefix, "")):
                declarations += f' xmlns:{prefix}="{uri}"' if prefix else f' xmlns="{uri}"'
        return self.tag_name + declarations + self.body


ValueChange = tuple[int, str]
"""How many values follow the one that changes, which identifies it, and its new text."""
ChildChange = tuple[int, str | None]
"""An index among the old children, and the markup to insert before that child, or None to delete the child."""


def changed_values(old: str, new: str) -> list[ValueChange] | None:
    """Return the attribute values and texts that differ between two runs of markup, or None if anything else does."""
    if old == new:
        return []
    if old.count("<") != new.count("<"):
        return None
    if "<!" in old or "<?" in old or "<!" in new or "<?" in new:  # These nodes would upset the count of values.
        return None
    # In these lists, the values are at the odd indexes and the markup between them at the even ones.
    old_parts = _DELIMITED_VALUE.split(old)
    new_parts = _DELIMITED_VALUE.split(new)
    if old_parts[::2] != new_parts[::2]:
        return None
    value_count = len(new_parts) // 2
    changes = []
    for index in range(1, len(new_parts), 2):
        delimited = new_parts[index]
        if delimited == old_parts[index]:
            continue
        is_text = delimited.startswith(">")
        is_declaration = " xmlns" in new_parts[index - 1]
        if is_declaration or is_text != old_parts[index].startswith(">"):
            return None
        escaped = delimited[1:] if is_text else delimited[2:-1]  # Without the delimiters.
        values_after = value_count - 1 - index // 2
        changes.append((values_after, _unescape(escaped)))
    return changes


def changed_children(old: Sequence[str], new: Sequence[str]) -> Iterator[ChildChange]:
    """Yield, in order, insertions and deletions that turn one list of children into another.

    The match is greedy: an old child stays if it occurs in what is left of the new ones.
    """
    remaining = Counter(new)
    next_new = 0
    for old_index, child in enumerate(old):
        if not remaining[child]:
            yield old_index, None
            continue
        new_index = new.index(child, next_new)
        for passed in new[next_new : new_index + 1]:
            remaining[passed] -= 1
        if new_index > next_new:
            yield old_index, "".join(new[next_new:new_index])
        next_new = new_index + 1
    if next_new < len(new):
        yield len(old), "".join(new[next_new:])


def _unescape(text: str) -> str:
    if "&" not in text:
        return text
    for escape, character in _ESCAPES:
        text = text.replace(escape, character)
    return text.replace("&amp;", "&")
