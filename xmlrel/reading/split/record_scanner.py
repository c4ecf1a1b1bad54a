"""Find where a file may be cut between records, from its bytes and without parsing it.

From a true cut, the scan of a well-formed file finds exactly the true cuts. It checks next to nothing: in a
file that is not well formed, the first piece that holds a fault begins at a true cut, and the parser reports it.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from xmlrel.reading.limits import MAX_TEXT_BYTES
from xmlrel.reading.name_paths import DEAD_STATE, NamePathMatcher
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.text.patterns import REST_OF_TAG

_READ_BYTES = 1 << 18
"""The least bytes that are read at once."""
_MAX_TOKEN_BYTES = 3 * MAX_TEXT_BYTES

_TAG = rb"""<(/?)([^\s<>/!?"']++)""" + REST_OF_TAG
_TOKEN = re.compile(rb"([^<]*+)(?:%s|<!--.*?-->|<\?.*?\?>|(<!\[CDATA\[).*?\]\]>)" % _TAG, re.DOTALL)
"""Text, and the markup after it. The groups are the text, an end tag's slash, a tag's name and a CDATA's opening."""
_TEXT_GROUP = 1
_UNFINISHED_TOKEN = re.compile(rb"[^<]*+(?:\Z|<!--|<\?|<!\[CDATA\[|<[^<]*+\Z)")
"""What more bytes could still make a token of."""
_SLASH = ord("/")


class Cut(NamedTuple):
    """The place before a start tag, with the start tags of the elements that are open there."""

    offset: int
    ancestors: tuple[bytes, ...] = ()

    def end_tags(self) -> bytes:
        """Return the tags that close the open elements."""
        return b"".join(b"</%s>" % _element_name(tag) for tag in reversed(self.ancestors))


class _ElementState(NamedTuple):
    """What the paths of `split` and of `drop` make of an element."""

    split_state: int
    drop_state: int
    is_record: bool
    may_hold_records: bool


class RecordMatcher:
    """Tells records from other elements by their names. An element that `drop` leaves out is no record."""

    def __init__(self, options: ReadOptions, codec: str) -> None:
        self._split = NamePathMatcher([options.split or ""], "`split=`")
        self._drop = NamePathMatcher(options.drop, "`drop=`")
        self._codec = codec
        self._transitions: dict[tuple[_ElementState, bytes], _ElementState] = {}

    def child_state(self, parent: _ElementState, name: bytes) -> _ElementState:
        """Return the state of an element, given its name as the file writes it."""
        state = self._transitions.get((parent, name))
        if state is None:
            prefix, _, local = name.decode(self._codec, "replace").rpartition(":")
            state = _element_state(
                self._split.move(parent.split_state, is_attribute=False, prefix=prefix, local=local),
                self._drop.move(parent.drop_state, is_attribute=False, prefix=prefix, local=local),
            )
            self._transitions[parent, name] = state
        return state

    def states_along(self, ancestors: tuple[bytes, ...]) -> list[_ElementState]:
        """Return the state of the document node, and that of each of some nested start tags."""
        states = [_element_state(self._split.start, self._drop.start)]
        for tag in ancestors:
            states.append(self.child_state(states[-1], _element_name(tag)))
        return states


def _element_state(split_state: int, drop_state: int) -> _ElementState:
    is_kept = drop_state >= DEAD_STATE
    return _ElementState(
        split_state,
        drop_state,
        is_record=is_kept and split_state < DEAD_STATE,
        may_hold_records=is_kept and split_state > DEAD_STATE,
    )


@dataclass(slots=True)
class _OpenElement:
    start_tag: bytes
    offset: int
    state: _ElementState
    has_text: bool = False
    """With `strip_space`: whether any text but white space has been met directly in it."""


class RecordScanner:
    """Scans a file for cuts. `read` gives the bytes from `start`, which is a cut or the root's start tag."""

    def __init__(self, read: Callable[[int], bytes], start: Cut, options: ReadOptions, codec: str) -> None:
        self._read = read
        self._strips_space = options.strip_space
        self._matcher = RecordMatcher(options, codec)
        self._buffer = b""
        self._buffer_offset = start.offset
        """Where the buffer begins in the file."""
        self._scanned = 0
        """How much of the buffer has been scanned."""
        states = self._matcher.states_along(start.ancestors)
        tags = (b"", *start.ancestors)
        self._stack = [_OpenElement(tag, 0, state) for tag, state in zip(tags, states, strict=True)]
        """The document node, and then the open elements. So an element's index is its depth."""
        self._record_ancestors = start.ancestors
        """The start tags of the ancestors of the last record."""
        self._shared_depth = 0
        """How many of those are still open. It is 0 before the first record."""

    def cuts(self) -> Iterator[Cut]:
        """Yield a cut between each two records, before any ancestors that only the second has.

        The scan ends when all has been read, or at a fault, which is then among the bytes that were read.
        """
        stack = self._stack
        has_root = len(stack) > 1
        while token := self._next_token():
            text, is_end_tag, name, is_cdata = token.groups()
            if self._strips_space and (is_cdata or text.strip()):
                stack[-1].has_text = True
            if not name:
                continue
            if is_end_tag:
                if not self._close_element(name):
                    return
                continue
            if len(stack) == 1 and has_root:  # A second root.
                return
            has_root = True
            tag_start = token.end(_TEXT_GROUP)
            offset = self._buffer_offset + tag_start
            state = self._matcher.child_state(stack[-1].state, name)
            if state.is_record and (cut := self._cut_before_record(offset)):
                yield cut
            if self._buffer[self._scanned - 2] == _SLASH:  # An empty-element tag.
                continue
            if state.may_hold_records:
                stack.append(_OpenElement(self._buffer[tag_start : self._scanned], offset, state))
            elif not self._skip_element(name):
                return

    def _close_element(self, name: bytes) -> bool:
        """Leave the innermost open element, and return whether there was one and it had this name."""
        stack = self._stack
        if len(stack) == 1 or _element_name(stack.pop().start_tag) != name:
            return False
        self._shared_depth = min(self._shared_depth, len(stack) - 1)
        return True

    def _cut_before_record(self, offset: int) -> Cut | None:
        """Note a record that begins at an offset, and return the cut between it and the last, if one is allowed."""
        stack = self._stack
        depth = len(stack) - 1
        shared = self._shared_depth
        cut = None
        # Whether white space is kept depends on its element's other text, which a cut would hide.
        if shared and not (self._strips_space and any(element.has_text for element in stack[: shared + 1])):
            cut_offset = stack[shared + 1].offset if shared < depth else offset
            cut = Cut(cut_offset, self._record_ancestors[:shared])
        if shared != depth or shared != len(self._record_ancestors):
            self._shared_depth = depth
            self._record_ancestors = tuple(element.start_tag for element in stack[1:])
        return cut

    def _skip_element(self, name: bytes) -> bool:
        """Go to the end of the element that has just begun, and return whether it has one."""
        # The next end tag of this name is the element's, unless a namesake, a comment or the like comes first.
        end_tag = b"</%s>" % name
        end = self._buffer.find(end_tag, self._scanned, self._scanned + _READ_BYTES // 4)
        if end >= 0:
            content = self._buffer[self._scanned : end]
            # One byte is much quicker to find than two, and usually settles it.
            has_verbatim = (b"!" in content and b"<!" in content) or (b"?" in content and b"<?" in content)
            if not has_verbatim and b"<" + name not in content and b"</" + name not in content:
                self._scanned = end + len(end_tag)
                return True
        return self._skip_element_by_tokens(name)

    def _skip_element_by_tokens(self, name: bytes) -> bool:
        open_names = [name]
        while open_names and (token := self._next_token()):
            _, is_end_tag, tag_name, _ = token.groups()
            if is_end_tag:
                if open_names.pop() != tag_name:
                    return False
            elif tag_name and self._buffer[self._scanned - 2] != _SLASH:
                open_names.append(tag_name)
        return not open_names

    def _next_token(self) -> re.Match[bytes] | None:
        """Return the next token, or None at the end of the file or at a fault."""
        while not (token := _TOKEN.match(self._buffer, self._scanned)):
            if not self._refill():
                return None
        self._scanned = token.end()
        return token

    def _refill(self) -> bool:
        """Read more, and return whether the buffer may now hold a token."""
        unscanned = len(self._buffer) - self._scanned
        is_fault = unscanned > _MAX_TOKEN_BYTES or not _UNFINISHED_TOKEN.match(self._buffer, self._scanned)
        # More is read even at a fault, so that all of it is among the bytes that were read.
        more = self._read_fully(max(unscanned, _READ_BYTES))
        if is_fault or not more:
            return False
        self._buffer = self._buffer[self._scanned :] + more
        self._buffer_offset += self._scanned
        self._scanned = 0
        return True

    def _read_fully(self, size: int) -> bytes:
        blocks = []
        while size > 0 and (block := self._read(size)):
            blocks.append(block)
            size -= len(block)
        return b"".join(blocks)


def guess_cut(window: bytes, offset: int, ancestors: tuple[bytes, ...], matcher: RecordMatcher) -> Cut | None:
    """Guess a cut in a window of bytes from any offset of a file.

    Of the tags that would begin records if they had these ancestors, it is the first among the least deep.
    """
    parent_state = matcher.states_along(ancestors)[-1]
    best_cut = None
    best_depth = 0
    depth = 0
    scanned = 0
    while token := _TOKEN.match(window, scanned):
        scanned = token.end()
        _, is_end_tag, name, _ = token.groups()
        if is_end_tag:
            depth -= 1
        elif name:
            if matcher.child_state(parent_state, name).is_record and (best_cut is None or depth < best_depth):
                best_cut = Cut(offset + token.end(_TEXT_GROUP), ancestors)
                best_depth = depth
            if window[scanned - 2] != _SLASH:
                depth += 1
    return best_cut


def _element_name(start_tag: bytes) -> bytes:
    return re.split(rb"[\s/>]", start_tag, maxsplit=1)[0].removeprefix(b"<")
