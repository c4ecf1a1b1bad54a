"""Choose where `split` cuts a growing tree into pieces. The parser has seen every tag, so no cut is a false one."""

from collections.abc import Iterator
from typing import Any

from lxml import etree

from xmlrel.reading.name_paths import DEAD_STATE, NamePathMatcher
from xmlrel.shredding.spine import Ancestry, IncrementalShredder, common_length


class SplitPointFinder:
    """Finds the cuts of one document. It looks at the tree only until the first record, and when a cut is due."""

    shredder: IncrementalShredder[Any]
    """The shredder of the current piece. The caller sets it at the start, and again after each cut."""

    def __init__(self, records: NamePathMatcher, dropped: NamePathMatcher, piece_bytes: int) -> None:
        """`records` matches the path of `split`, and `dropped` those of `drop`. `piece_bytes` is `split_size`."""
        self._records = records
        self._dropped = dropped
        self._wanted_piece_bytes = piece_bytes
        self._current_piece_bytes = 0
        self._bytes_read = 0
        self._last_record: Ancestry = []
        """The last record that was seen, which is always in the current piece."""

    def cuts(self, root: Any, bytes_read: int) -> Iterator[Ancestry]:
        """Yield the ancestry of each element that is to begin a piece. `bytes_read` counts all the input so far."""
        bytes_if_uncut = self._current_piece_bytes + bytes_read - self._bytes_read
        self._bytes_read = bytes_read
        if self._last_record and bytes_if_uncut < self._wanted_piece_bytes:
            self._current_piece_bytes = max(self._current_piece_bytes, bytes_if_uncut)
            return

        was_cut = False
        for record in list(self._find_records(root)):  # The tree changes at each cut.
            shared_ancestors = common_length(record, self._last_record)
            if shared_ancestors == len(record):  # It is the last record again.
                continue
            is_due = self._last_record and self._current_piece_bytes >= self._wanted_piece_bytes
            cut = self.shredder.place_to_cut(record, shared_ancestors) if is_due else []
            if cut:
                yield cut
                self._current_piece_bytes = 0
                was_cut = True
            self._last_record = record
            if len(record) > 1:  # The root is never cut off, and so need not be measured.
                self._current_piece_bytes += len(etree.tostring(record[-1], encoding="utf-8"))
        if not was_cut:
            self._current_piece_bytes = max(self._current_piece_bytes, bytes_if_uncut)

    def notes(self, label: str, path: str) -> list[str]:
        """Return what to tell the user once the document has ended. `label` names it, and `path` is that of `split`."""
        if not self._last_record:
            advice = "names match as the file writes them, prefixes included"
            return [f"{label}: `split={path!r}` matched nothing, so it is all one piece; {advice}."]
        if len(self._last_record) == 1:
            advice = "`split='/*/*'` cuts below it"
            return [f"{label}: `split={path!r}` matches the root, so it is all one piece; {advice}."]
        if self.shredder.lost_significant_space:
            return [
                f"{label}: there is text between the records, but only after the first cut, so `strip_space=True` "
                "took the whitespace between the earlier ones for indentation; "
                "load it without one of the two to keep that."
            ]
        return []

    def _find_records(self, root: Any) -> Iterator[Ancestry]:
        """Yield the ancestry of each outermost match of `split` that is not dropped, in document order."""
        ancestors: Ancestry = []
        stack = [(iter([root]), self._records.start, self._dropped.start)]
        while stack:
            siblings, parent_record_state, parent_drop_state = stack[-1]
            for element in siblings:
                prefix = element.prefix or ""
                _, _, local = element.tag.rpartition("}")
                record_state = self._records.move(parent_record_state, is_attribute=False, prefix=prefix, local=local)
                if record_state == DEAD_STATE:
                    continue
                drop_state = self._dropped.move(parent_drop_state, is_attribute=False, prefix=prefix, local=local)
                if drop_state < 0:  # A negative state is a match.
                    continue
                if record_state < 0:
                    yield [*ancestors, element]
                elif len(element):
                    ancestors.append(element)
                    stack.append((element.iterchildren("*"), record_state, drop_state))
                    break
            else:
                stack.pop()
                if ancestors:
                    ancestors.pop()
