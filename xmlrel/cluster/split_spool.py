"""Put a packed file or a stream where the workers can read it, a run of pieces at a time."""

import codecs
import io
import math
import shutil
from collections.abc import Iterator
from typing import IO

from xmlrel.cluster import tasks
from xmlrel.errors import LoadError
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.parser.document import TextPosition
from xmlrel.reading.sources.streams import BLOCK
from xmlrel.reading.split.pieces import Piece
from xmlrel.reading.split.ranges import START, FileHeader
from xmlrel.reading.split.record_scanner import Cut
from xmlrel.reading.text.encoding import CutShortError

_LONGEST_RUN = 256_000_000
"""Bytes, unless one piece has more. Longer runs make fewer shards, and take more temporary space."""


class Spool:
    """Copies what it scans to files in the folder. Each file holds one run, and is its taker's to delete."""

    def __init__(self, folder: str, source: Source, outline: FileHeader) -> None:
        self._folder, self._source, self._outline = folder, source, outline
        self._file, self._base = self._new_file(), 0
        self.size = 0
        """How many bytes have been unpacked."""
        self.fault: LoadError | None = None
        """Why the runs ended before the file did."""

    def close(self) -> None:
        self._file.close()

    def runs(self, shards: int) -> Iterator[list[Piece]]:
        """They grow with what has gone before, since the size of the whole is not known."""
        pieces: list[Piece] = []
        place = TextPosition()
        for start, end in self._outline.spans(self._read, START, math.inf):
            self._file.flush()
            if end or not self.fault:
                piece, file = self._outline.piece(start, end or Cut(self.size)), self._file.name
                first, last = piece.start - self._base, piece.end - self._base
                pieces.append(piece._replace(start=first, end=last, file=file, place=place))
                place = self._after(place, first, last)
            if end and end.offset - self._base >= min(self._base // (4 * shards), _LONGEST_RUN):
                self._move_on(end.offset)
                yield pieces
                pieces = []
        self._file.close()
        if pieces:
            yield pieces

    def _after(self, place: TextPosition, start: int, end: int) -> TextPosition:
        """The place in the original at the second offset of the present file, given that at the first."""
        codec = self._outline.codec
        decoder = codecs.getincrementaldecoder("utf-8-sig" if codec == "utf-8" else codec)("replace")
        with open(self._file.name, "rb") as file:
            file.seek(start)
            for at in range(start, end, BLOCK):
                place = place.after(decoder.decode(file.read(min(BLOCK, end - at))).encode())
        return place

    def _new_file(self) -> IO[bytes]:
        return open(tasks.new_file(self._folder), "w+b")

    def _read(self, size: int) -> bytes:
        try:
            data = self._source.stream.read(size)
        except CutShortError as error:
            self.fault, data = LoadError(f"{error}; `recover=True` keeps what is complete"), b""
        except LoadError as error:
            self.fault, data = error, b""
        self.size += self._file.write(data)
        return data

    def _move_on(self, offset: int) -> None:
        """What was read beyond the offset begins the next file."""
        with self._file as full:
            self._file = self._new_file()
            full.seek(offset - self._base)
            shutil.copyfileobj(full, self._file)
            full.truncate(offset - self._base)
        self._base = offset


class Replay(io.RawIOBase):
    """A stream that can be read again from its beginning, so long as it has been recording."""

    def __init__(self, raw: IO[bytes], record: IO[bytes]) -> None:
        self._raw, self._record = raw, record
        self.is_recording = True

    def rewind(self) -> None:
        self._record.seek(0)
        self.is_recording = False

    def read(self, size: int = BLOCK, /) -> bytes:
        if not (data := self._record.read(size)) and (data := self._raw.read(size)) and self.is_recording:
            self._record.write(data)
        return data
