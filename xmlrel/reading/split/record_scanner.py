"""Find where a file may be cut between records, from its bytes and without parsing it.

From a true cut, the scan of a well-formed file finds exactly the true cuts. It checks next to nothing: in a
file that is not well formed, the first piece that holds a fault begins at a true cut, and the parser reports it.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from xmlrel.reading.name_paths import NOWHERE, NamePathMatcher
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.text.chunks import MAX_TEXT

_BLOCK = 1 << 18
_TAG = rb"""<(/?)([^\s<>/!?"']++)[^<>"']*+(?:(?:"[^"<]*+"|'[^'<]*+')[^<>"']*+)*+>"""
_TOKEN = re.compile(rb"([^<]*+)(?:%s|<!--.*?-->|<\?.*?\?>|(<!\[CDATA\[).*?\]\]>)" % _TAG, re.DOTALL)
"""Text, and the markup after it. The groups are the text, an end tag's slash, a tag's name and a CDATA's opening."""
_UNFINISHED = re.compile(rb"[^<]*+(?:\Z|<!--|<\?|<!\[CDATA\[|<[^<]*+\Z)")


class Cut(NamedTuple):
    """The place before a start tag, with the start tags of the elements that are open there."""

    offset: int
    ancestors: tuple[bytes, ...] = ()

    def end_tags(self) -> bytes:
        return b"".join(b"</%s>" % _name(tag) for tag in reversed(self.ancestors))


@dataclass(slots=True)
class _Open:
    tag: bytes
    offset: int
    states: tuple[int, int]
    is_mixed: bool = False


def _name(tag: bytes) -> bytes:
    return re.split(rb"[\s/>]", tag, maxsplit=1)[0][1:]


class Names:
    """The states of `split` and of `drop` at an element. One is negative at a record, or at what is left out."""

    def __init__(self, options: ReadOptions, codec: str) -> None:
        self._records, self._dropped = (
            NamePathMatcher([options.split or ""], "`split=`"),
            NamePathMatcher(options.drop, "`drop=`"),
        )
        self._codec, self.start = codec, (self._records.start, self._dropped.start)
        self._moves: dict[tuple[tuple[int, int], bytes], tuple[int, int]] = {}

    def move(self, above: tuple[int, int], name: bytes) -> tuple[int, int]:
        if (states := self._moves.get((above, name))) is None:
            prefix, _, local = name.decode(self._codec, "replace").rpartition(":")
            states = self._moves[above, name] = (
                self._records.move(above[0], False, prefix, local),
                self._dropped.move(above[1], False, prefix, local),
            )
        return states

    def along(self, ancestors: tuple[bytes, ...]) -> list[tuple[int, int]]:
        """The states at the document node and at each ancestor."""
        states = [self.start]
        for tag in ancestors:
            states.append(self.move(states[-1], _name(tag)))
        return states


class Scanner:
    """`read` gives the bytes from `start`, which is a cut or the root's start tag."""

    def __init__(self, read: Callable[[int], bytes], start: Cut, options: ReadOptions, codec: str) -> None:
        self._read, self._start, self._strips = read, start, options.strip_space
        self._names = Names(options, codec)
        self._data, self._at, self._base = b"", 0, start.offset

    def cuts(self) -> Iterator[Cut]:
        """Yield a cut between each two records, before any ancestors that only the second has.

        It ends when all has been read, or at a fault, which is then among the bytes that were read.
        """
        names, tags = self._names, self._start.ancestors
        stack = [_Open(tag, 0, states) for tag, states in zip((b"", *tags), names.along(tags), strict=True)]
        common, has_root = 0, bool(tags)  # `common` counts the open elements that hold the last record.
        while token := self._token():
            text, is_end, name, cdata = token.groups()
            if self._strips and (cdata or text.strip()):
                stack[-1].is_mixed = True
            if not name:
                continue
            if is_end:
                if len(stack) == 1 or _name(stack.pop().tag) != name:
                    return
                common = min(common, len(stack) - 1)
                continue
            if len(stack) == 1 and has_root:
                return
            has_root, offset = True, self._base + token.end(1)
            state, dropped = states = names.move(stack[-1].states, name)
            if state < 0 <= dropped:
                # Whether whitespace is kept depends on its element's other text, which a cut would hide.
                if common and not (self._strips and any(each.is_mixed for each in stack[: common + 1])):
                    yield Cut(stack[common + 1].offset if common + 1 < len(stack) else offset, tags[:common])
                if common != len(stack) - 1 or common != len(tags):
                    common, tags = len(stack) - 1, tuple(each.tag for each in stack[1:])
            if self._data[self._at - 2] == ord("/"):
                continue
            if state > NOWHERE and dropped >= 0:
                stack.append(_Open(self._data[token.end(1) : self._at], offset, states))
            elif not self._pass_over(name):
                return

    def _pass_over(self, name: bytes) -> bool:
        """Go to the end of the element that has just begun, and return whether it has one."""
        data, end_tag = self._data, b"</%s>" % name
        if (end := data.find(end_tag, self._at, self._at + _BLOCK // 4)) >= 0:
            inside = data[self._at : end]
            is_plain = (b"!" not in inside or b"<!" not in inside) and (b"?" not in inside or b"<?" not in inside)
            if is_plain and b"<" + name not in inside and b"</" + name not in inside:
                self._at = end + len(end_tag)
                return True
        names = [name]
        while names and (token := self._token()):
            if token[2]:
                if names.pop() != token[3]:
                    return False
            elif token[3] and self._data[self._at - 2] != ord("/"):
                names.append(token[3])
        return not names

    def _token(self) -> re.Match[bytes] | None:
        while not (token := _TOKEN.match(self._data, self._at)):
            held = len(self._data) - self._at
            is_hopeless = held > 3 * MAX_TEXT or not _UNFINISHED.match(self._data, self._at)
            if not (more := self._more(max(held, _BLOCK))) or is_hopeless:
                return None
            self._data, self._at, self._base = self._data[self._at :] + more, 0, self._base + self._at
        self._at = token.end()
        return token

    def _more(self, size: int) -> bytes:
        blocks = []
        while size > 0 and (block := self._read(size)):
            blocks.append(block)
            size -= len(block)
        return b"".join(blocks)


def guess_cut(window: bytes, offset: int, ancestors: tuple[bytes, ...], names: Names) -> Cut | None:
    """In bytes from anywhere in a file, the first of the least deep tags that would be records under the ancestors."""
    above, at, depth = names.along(ancestors)[-1], 0, 0
    best: tuple[int, int] | None = None
    while token := _TOKEN.match(window, at):
        at = token.end()
        if token[2]:
            depth -= 1
        elif token[3]:
            state, dropped = names.move(above, token[3])
            if state < 0 <= dropped and (best is None or depth < best[0]):
                best = depth, token.end(1)
            depth += window[at - 2] != ord("/")
    return Cut(offset + best[1], ancestors) if best else None
