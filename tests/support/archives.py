"""Make folders, compressed files and archives to load, damage them, and unpack them without parsing."""

import io
import struct
import sys
import tarfile
import zipfile
import zlib
from pathlib import Path

import inflate64
import py7zr

from xmlrel import LoadError
from xmlrel.reading.archives.unpack import Skipped, Unpacker
from xmlrel.reading.sources.discover import Input

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

# The numbers that a zip has for the methods which zipfile cannot write.
ZIP_DEFLATE64 = 9
ZIP_ZSTANDARD = 93
ZIP_XZ = 95


def write_tree(top, files):
    """Write files below a folder. Here and below, `files` has the bytes of each by its path."""
    for name, data in files.items():
        path = Path(top, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def zipped(files):
    return zip_of(*files.items(), method=zipfile.ZIP_DEFLATED)


def zip_of(*members, method=zipfile.ZIP_STORED):
    """Return a zip of some members, each a name or a ZipInfo with its bytes. A name may come twice."""
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", method) as archive:
        for name, data in members:
            info = zipfile.ZipInfo(name) if isinstance(name, str) else name
            archive.writestr(info, data, method)
    return output.getvalue()


def zip_with_method(method, compressed, content):
    """Return a zip of one member, a.xml, whose content has been compressed already."""
    archive = bytearray(zip_of(("a.xml", compressed)))
    method_in_local_header = 8
    method_in_index = archive.rindex(b"PK\1\2") + 10
    for offset in (method_in_local_header, method_in_index):
        struct.pack_into("<H4xLLL", archive, offset, method, zlib.crc32(content), len(compressed), len(content))
    return bytes(archive)


def tarred(files, mode="w"):
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode=mode) as archive:
        for name, data in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return output.getvalue()


def tar_header(name, kind, target=""):
    """Return a member that has no content, such as a link, to be put before a tar."""
    info = tarfile.TarInfo(name)
    info.type = kind
    info.linkname = target
    return info.tobuf()


def seven_zipped(files, **options):
    output = io.BytesIO()
    with py7zr.SevenZipFile(output, "w", **options) as archive:
        for name, data in files.items():
            archive.writestr(data, name)
    return output.getvalue()


def deflate64(data):
    deflater = inflate64.Deflater()
    return deflater.deflate(data) + deflater.flush()


def overwritten(data, offset, new):
    """Return some bytes with others written over them at an offset."""
    return data[:offset] + new + data[offset + len(new) :]


def unpacker_of(data):
    """Return an Unpacker of some bytes, whose errors call them "in"."""
    return Unpacker(Input("in", None, io.BytesIO(data), len(data)), ())


def unpacked(data):
    """Return the bytes of all the documents in an archive, each checked on the way as a load would check it."""
    contents = b""
    for found in unpacker_of(data):
        if isinstance(found, LoadError):
            raise found
        while not isinstance(found, Skipped) and (more := found.stream.read()):
            contents += more
    return contents
