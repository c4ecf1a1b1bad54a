"""Copy a compressed file or a stream to where the workers can read it, a run of pieces at a time."""

import codecs
import io
import math
import shutil
from collections.abc import Iterator
from typing import IO, NamedTuple

from xmlrel.cluster.shard_files import new_part_file
from xmlrel.errors import LoadError
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.sources.pieces import Piece
from xmlrel.reading.sources.streams import BLOCK_BYTES
from xmlrel.reading.split.ranges import FILE_START, FileHeader
from xmlrel.reading.split.record_scanner import Cut
from xmlrel.reading.text.encoding import TruncatedInputError
from xmlrel.reading.text.positions import TextPosition

_MAX_RUN_BYTES = 256_000_000
"""A run ends with the piece that takes it past this. Longer runs make fewer shards, and take more temporary space."""
_RUNS_PER_SHARD = 4
"""A run is at least as long as all that came before it, divided by this many for each shard."""


class SpooledRun(NamedTuple):
    """Consecutive pieces in a file of their own, which the taker must delete."""

    path: str
    pieces: list[Piece]


class PieceSpool:
    """Scans a source for cuts, and copies the bytes that it scans to files in the store's folder."""

    def __init__(self, folder: str, source: Source, header: FileHeader) -> None:
        self._folder = folder
        self._source = source
        self._header = header
        self._file = self._new_file()
        self._file_offset = 0
        """Where in the source the present file begins."""
        self.size = 0
        """How many bytes of XML have been read."""
        self.fault: LoadError | None = None
        """The failure that ended the reading early, if one did."""

    def close(self) -> None:
        self._file.close()

    def runs(self, shards: int) -> Iterator[SpooledRun]:
        """Yield the runs in order. They grow with what has gone before, since the size of the whole is not known."""
        pieces: list[Piece] = []
        position = TextPosition()
        for start, end in self._header.spans(self._read, FILE_START, math.inf):
            self._file.flush()
            is_cut_short = end is None and self.fault is not None
            if not is_cut_short:
                piece = self._in_present_file(self._header.piece(start, end or Cut(self.size)), position)
                pieces.append(piece)
                position = self._position_after(piece, position)
            wanted_bytes = min(self._file_offset // (_RUNS_PER_SHARD * shards), _MAX_RUN_BYTES)
            if end and end.offset - self._file_offset >= wanted_bytes:
                run = SpooledRun(self._file.name, pieces)
                self._begin_next_file(end.offset)
                yield run
                pieces = []
        self._file.close()
        if pieces:
            yield SpooledRun(self._file.name, pieces)

    def _in_present_file(self, piece: Piece, position: TextPosition) -> Piece:
        """Return a piece of the source as a piece of the present file. Errors name its position in the source."""
        start = piece.start - self._file_offset
        end = piece.end - self._file_offset
        return piece._replace(start=start, end=end, file=self._file.name, place=position)

    def _position_after(self, piece: Piece, position: TextPosition) -> TextPosition:
        """Return the line and column in the source at which a piece of the present file ends, from where it starts."""
        codec = self._header.codec
        decoder = codecs.getincrementaldecoder("utf-8-sig" if codec == "utf-8" else codec)("replace")
        with open(self._file.name, "rb") as file:
            file.seek(piece.start)
            for offset in range(piece.start, piece.end, BLOCK_BYTES):
                block = file.read(min(BLOCK_BYTES, piece.end - offset))
                position = position.after_text(decoder.decode(block))
        return position

    def _new_file(self) -> IO[bytes]:
        return open(new_part_file(self._folder), "w+b")

    def _read(self, size: int) -> bytes:
        """Read from the source, and copy to the present file. A failure is noted, and looks like the end."""
        try:
            data = self._source.stream.read(size)
        except TruncatedInputError as error:
            self.fault = LoadError(f"{error}; `recover=True` keeps what is complete")
            return b""
        except LoadError as error:
            self.fault = error
            return b""
        self.size += self._file.write(data)
        return data

    def _begin_next_file(self, offset: int) -> None:
        """End the present file at an offset in the source. What was read beyond that begins the next file."""
        length = offset - self._file_offset
        with self._file as finished:
            self._file = self._new_file()
            finished.seek(length)
            shutil.copyfileobj(finished, self._file)
            finished.truncate(length)
        self._file_offset = offset


class ReplayableStream(io.RawIOBase):
    """A stream that can be read again from its beginning, so long as it has been recording."""

    def __init__(self, stream: IO[bytes], recording: IO[bytes]) -> None:
        self._stream = stream
        self._recording = recording
        self.is_recording = True

    def rewind(self) -> None:
        """Go back to the beginning. This can be done only once."""
        self._recording.seek(0)
        self.is_recording = False

    def read(self, size: int = BLOCK_BYTES, /) -> bytes:
        if replayed := self._recording.read(size):
            return replayed
        data = self._stream.read(size)
        if data and self.is_recording:
            self._recording.write(data)
        return data
