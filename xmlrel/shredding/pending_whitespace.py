"""Whitespace that is not stored unless its element turns out to have other text."""

import marshal
from collections.abc import Iterator
from typing import IO

_IN_MEMORY = 500_000
_OVERHEAD = 100
"""About how many bytes are held, and how many a text takes beside its characters."""


class Withheld:
    """Numbered texts, of which all but the latest are in a temporary file."""

    def __init__(self) -> None:
        self._texts: list[tuple[int, str]] = []
        self._size = 0
        self._file: IO[bytes] | None = None
        self._parts: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._texts or self._parts)

    def add(self, order: int, text: str) -> None:
        self._texts.append((order, text))
        self._size += len(text) + _OVERHEAD
        if self._size > _IN_MEMORY:
            self._spill()

    def extend(self, texts: list[tuple[int, str]]) -> None:
        self._texts += texts
        self._size += sum([len(text) for _, text in texts]) + _OVERHEAD * len(texts)
        if self._size > _IN_MEMORY:
            self._spill()

    def _spill(self) -> None:
        if self._file is None:
            import tempfile

            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._parts.append(self._file.write(marshal.dumps(self._texts, 2)))
        self._texts, self._size = [], 0

    def parts(self) -> Iterator[list[tuple[int, str]]]:
        if self._file:
            self._file.seek(0)
            for size in self._parts:
                yield marshal.loads(self._file.read(size))
        if self._texts:
            yield self._texts

    def close(self) -> None:
        if self._file:
            self._file.close()
