"""Keep the whitespace that `strip_space` stores only if its element turns out to have other text."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xmlrel.spool import BlockSpool

NumberedText = tuple[int, str]
"""The order and the content of a text node."""

_MAX_BYTES_IN_MEMORY = 500_000
_OVERHEAD_BYTES = 100
"""About how much memory a text takes beside its characters."""


class PendingWhitespace:
    """The whitespace texts of one open element. All but the latest are in a temporary file."""

    def __init__(self) -> None:
        self._latest: list[NumberedText] = []
        self._latest_bytes = 0
        self._spool: BlockSpool[list[NumberedText]] | None = None

    def __bool__(self) -> bool:
        return bool(self._latest) or self._spool is not None

    def add(self, order: int, text: str) -> None:
        self._latest.append((order, text))
        self._latest_bytes += len(text) + _OVERHEAD_BYTES
        if self._latest_bytes > _MAX_BYTES_IN_MEMORY:
            self._spill()

    def extend(self, texts: list[NumberedText]) -> None:
        self._latest += texts
        characters = sum([len(text) for _, text in texts])
        self._latest_bytes += characters + _OVERHEAD_BYTES * len(texts)
        if self._latest_bytes > _MAX_BYTES_IN_MEMORY:
            self._spill()

    def blocks(self) -> Iterator[list[NumberedText]]:
        """Yield the texts in the order in which they were added, in lists that each fit in memory."""
        if self._spool is not None:
            yield from self._spool
        if self._latest:
            yield self._latest

    def close(self) -> None:
        """Delete the temporary file."""
        if self._spool is not None:
            self._spool.close()

    def _spill(self) -> None:
        if self._spool is None:
            from xmlrel.spool import BlockSpool

            self._spool = BlockSpool()
        self._spool.append(self._latest)
        self._latest = []
        self._latest_bytes = 0
