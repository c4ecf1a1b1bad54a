"""Read a tar, or several joined end to end, in one pass that goes on to the last byte."""

import io
import posixpath
import re
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, nullcontext, suppress
from typing import IO, Any, Self

from xmlrel.errors import LoadError
from xmlrel.model import storable
from xmlrel.reading.archives.compression import open_decompressed
from xmlrel.reading.archives.members import Member, MemberSpool, member_path
from xmlrel.reading.limits import MAX_DTD_BYTES
from xmlrel.reading.sources.boundary import Folder, OpenedFile
from xmlrel.reading.sources.filetypes import COMPRESSION_KINDS, is_named_dtd, sniff
from xmlrel.reading.sources.streams import BLOCK_BYTES, PrematureEndError, Stream, translate_read_errors
from xmlrel.reading.text.encoding import TruncatedInputError

_GNU_FOLDER_LISTING = b"D"
_GNU_VOLUME_LABEL = b"V"
_NON_FILE_TYPES = (tarfile.DIRTYPE, _GNU_FOLDER_LISTING, _GNU_VOLUME_LABEL)
_PAX_HEADER_TYPES = (b"x", b"X", b"g")
_EXTENDED_HEADER_TYPES = (*_PAX_HEADER_TYPES, tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK)
_MAX_EXTENDED_HEADER_BYTES = 16_000_000
"""tarfile reads an extended header whole. A real one holds a long name, or a file's attributes."""
_DEFAULT_OR_ID_DECLARATION = re.compile(rb"""<!ATTLIST[^<>]*(?:["']|\sID\s)""")

_TarEntry = tuple[tarfile.TarInfo, IO[bytes] | None]
"""A member's header and its content. A link or a device has no content."""


def tar_members(stream: Stream, label: str, path_on_disk: str | None) -> Iterator[Member | LoadError]:
    """Yield the members of a tar. Each must be read before the next is asked for, and damage to the tar ends them.

    `path_on_disk` is where the tar can be read again, if anywhere, for a member that a document refers to.
    """
    folder = _TarFolder(path_on_disk, label)
    path = None
    try:
        with translate_read_errors(label), closing(folder):
            for info, content in _entries(stream):
                path = member_path(info.name)
                if is_named_dtd(path):
                    folder.remember(info, content)
                    is_too_late = folder.was_needed_earlier(path)
                    yield _late_dtd_error(label, path) if is_too_late else Member(path, open=None, folder=folder)
                elif content:
                    yield Member(path, _opener_of(content), folder)
                else:
                    yield Member(path, open=None, folder=folder)
    except LoadError as error:
        yield type(error)(f"{error}; nothing after {storable(path)} could be read") if path else error


def _opener_of(content: IO[bytes]) -> Callable[[], OpenedFile]:
    return lambda: nullcontext(content)


def _late_dtd_error(label: str, path: str) -> LoadError:
    return LoadError(
        f"{label}: {storable(path)} comes after documents that take attributes from it, and this "
        "tar can be read only once; load the tar as a file of its own, or give `dtd=`"
    )


def _entries(stream: Stream) -> Iterator[_TarEntry]:
    # Reading on after the end marker finds a second tar, a header that was wiped, and a compressed stream's checksum.
    while stream.skip_padding():
        file: Any = _ForwardOnlyFile(stream)
        with tarfile.TarFile(fileobj=file, tarinfo=_StrictTarInfo) as archive:
            for info in iter(archive.next, None):
                archive.members.clear()  # type: ignore[attr-defined]  # It would grow with the archive.
                if info.isreg() and not info.issparse() and info.size >= 0:
                    content: Any = _MemberContent(file, info.size)
                    yield info, content
                elif info.islnk() or info.issym():
                    yield info, None
                elif info.type not in _NON_FILE_TYPES:
                    yield info, archive.extractfile(info)


class _ForwardOnlyFile:
    """Presents a stream to tarfile as a file.

    tarfile's own stream mode reads ahead, which would swallow what follows the tar.
    """

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._offset = 0

    def read(self, size: int) -> bytes:
        parts: list[bytes] = []
        try:
            while size > 0 and (data := self._stream.read(min(size, BLOCK_BYTES))):
                parts.append(data)
                size -= len(data)
                self._offset += len(data)
        except TruncatedInputError:
            if not parts:  # Otherwise the next read raises it.
                raise
        return b"".join(parts)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if offset < self._offset:
            raise EOFError("a header gives an impossible size")
        while self._offset < offset:
            if not self.read(min(offset - self._offset, BLOCK_BYTES)):
                raise PrematureEndError("unexpected end of data")
        return self._offset

    def tell(self) -> int:
        return self._offset

    def seekable(self) -> bool:
        return False


class _MemberContent:
    """Reads a member. Unlike tarfile's reader, it gives all the bytes that there are before it says they end early."""

    def __init__(self, tar: _ForwardOnlyFile, size: int) -> None:
        self._tar = tar
        self._remaining = size

    def read(self, size: int) -> bytes:
        data = self._tar.read(min(size, self._remaining))
        if self._remaining and not data:
            raise PrematureEndError("unexpected end of data")
        self._remaining -= len(data)
        return data


class _StrictTarInfo(tarfile.TarInfo):
    """Refuses a cut or garbled header, which tarfile would take for the end of the archive, losing the rest."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            match type(error).__name__:  # The subclasses are not public.
                case "EOFHeaderError":
                    raise
                case "EmptyHeaderError":
                    raise PrematureEndError("it has no end marker") from None
                case "TruncatedHeaderError":
                    raise PrematureEndError(str(error)) from None
                case _:
                    raise EOFError(str(error)) from None

    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        """Check each header's size. tarfile means subclasses to override this method."""
        if self.type in _EXTENDED_HEADER_TYPES and self.size > _MAX_EXTENDED_HEADER_BYTES:
            raise EOFError("a header gives an impossible size")
        return super()._proc_member(archive)  # type: ignore[misc]


class _TarFolder(Folder):
    """The members of a tar, for its documents to refer to.

    DTDs are copied as they go by. One that lies further on, or any include, takes another pass over the tar,
    which a pipe does not allow.
    """

    def __init__(self, path_on_disk: str | None, label: str) -> None:
        self._path_on_disk = path_on_disk
        self._label = label
        self._dtds = MemberSpool()
        self._all_members: MemberSpool | None = None
        self._link_targets: dict[str, str] = {}
        self._searched_for: set[str] = set()
        """The DTDs for which another pass has been made."""
        self._missed: set[str] = set()
        """The DTDs that were asked for in vain, since there could be no other pass."""

    def remember(self, info: tarfile.TarInfo, content: IO[bytes] | None) -> None:
        """Copy a DTD, or note where a link leads."""
        path = member_path(info.name)
        if content:
            self._dtds.add(path, io.BytesIO(content.read(MAX_DTD_BYTES + 1)))
        elif info.linkname:
            base = posixpath.dirname(path) if info.issym() else ""
            self._link_targets[path] = member_path(posixpath.join(base, info.linkname))

    def was_needed_earlier(self, path: str) -> bool:
        """Whether a document has been read without this DTD, and so lacks its default attributes or IDs."""
        return path in self._missed and _DEFAULT_OR_ID_DECLARATION.search(self.read_dtd(path) or b"") is not None

    def read_dtd(self, path: str) -> bytes | None:
        followed = set()
        while path not in self._dtds and path not in followed:
            followed.add(path)
            if path not in self._link_targets:
                self._search_for_dtd(path)
            path = self._link_targets.get(path, path)
        return self._dtds.read_dtd(path)

    def open(self, path: str) -> OpenedFile | None:
        """Open a member. The first call copies every member to a temporary file, in one more pass."""
        if self._path_on_disk is None:
            raise LoadError(
                f"{self._label}: {storable(path)} cannot be included, as this tar can be read only once; "
                "load the tar as a file of its own, or unpack it and load the folder"
            )
        if self._all_members is None:
            self._all_members = MemberSpool()
            with translate_read_errors(self._label):
                for info, content in self._read_again(self._path_on_disk):
                    if content:
                        self._all_members.add(member_path(info.name), content)
                    else:
                        self.remember(info, content=None)
        followed = set()
        while path in self._link_targets and path not in followed:
            followed.add(path)
            path = self._link_targets[path]
        return self._all_members.open(path)

    def close(self) -> None:
        self._dtds.close()
        if self._all_members:
            self._all_members.close()

    def _search_for_dtd(self, wanted: str) -> None:
        """Make another pass, to copy the wanted member and all that are named like DTDs, unless one has done so."""
        if self._path_on_disk is None:
            self._missed.add(wanted)
            return
        if wanted in self._searched_for or (self._searched_for and is_named_dtd(wanted)):
            return
        self._searched_for.add(wanted)
        # Damage is left for the first pass to report, when it gets there.
        with suppress(LoadError), translate_read_errors(self._label):
            for info, content in self._read_again(self._path_on_disk):
                path = member_path(info.name)
                if path == wanted or is_named_dtd(path):
                    self.remember(info, content)

    def _read_again(self, path_on_disk: str) -> Iterator[_TarEntry]:
        with ExitStack() as stack:
            stream = Stream(stack.enter_context(open(path_on_disk, "rb")), self._label)
            kind = sniff(stream.head)
            while kind in COMPRESSION_KINDS:
                stream = Stream(stack.enter_context(open_decompressed(kind, stream)), self._label)
                kind = sniff(stream.head)
            yield from _entries(stream)
