"""How sources are to be read."""

import os
from collections.abc import Container, Iterable
from dataclasses import dataclass

from xmlrel.errors import LoadError, UsageError
from xmlrel.model import storable
from xmlrel.reading.name_paths import steps_of
from xmlrel.reading.sources.sqlite_files import must_not_open
from xmlrel.reading.text.encoding import codec_name

SPLIT_SIZE = 64_000_000
"""Bytes in a piece, unless the user says. Smaller pieces spread more evenly, and repeat their ancestors more often."""


@dataclass(frozen=True)
class ReadOptions:
    """The fields are the arguments of `Store.load` with the same names."""

    include: tuple[str, ...] = ()
    encoding: str | None = None
    dtd: str | None = None
    ignore_dtd: bool = False
    repair: bool = False
    multi: bool = False
    recover: bool = False
    xinclude: bool = False
    external_entities: bool = False
    strip_space: bool = False
    drop: tuple[str, ...] = ()
    split: str | None = None
    split_size: int = 0
    """With `split`, never 0."""
    unchanged: frozenset[str] = frozenset()
    """No argument: the origins that a sync passes over."""

    def unused_drops(self, used: Container[str]) -> list[str]:
        """A note for each path of `drop` that left nothing out."""
        advice = "names match as the files write them, prefixes included, and an attribute's begins with @"
        return [f"`drop={path!r}` matched nothing; {advice}." for path in self.drop if path not in used]


def read_options(
    include: str | Iterable[str],
    encoding: str | None,
    dtd: str | os.PathLike[str] | None,
    drop: str | Iterable[str] = (),
    split: str | None = None,
    split_size: int | None = None,
    **switches: bool,
) -> ReadOptions:
    if encoding is not None and codec_name(encoding) is None:
        raise UsageError(f"unknown encoding {encoding!r}; common ones are utf-8, cp1252, latin-1 and shift_jis")
    dtd_file = None if dtd is None else _dtd_file(dtd)
    return ReadOptions(
        tuple(map(storable, _several(include))),
        encoding,
        dtd_file,
        drop=_droppable(_several(drop)),
        split=split,
        split_size=_split_size(split, split_size),
        unchanged=frozenset(),
        **switches,
    )


def _split_size(records: str | None, size: int | None) -> int:
    if records is None:
        if size is not None:
            raise UsageError("`split_size=` needs `split=`, which names the records to cut between")
        return 0
    *above, last = steps_of(records, "`split=`")
    if last.is_attribute:
        raise UsageError(f"`split={records!r}` names an attribute, and a record is an element")
    if not above and not last.at_any_depth:
        raise UsageError(f"`split={records!r}` can match only the root; without the first / it matches at any depth")
    if size is not None and (not isinstance(size, int) or isinstance(size, bool) or size < 1):
        raise UsageError(f"`split_size=` takes a number of bytes above 0, not {size!r}")
    return size or SPLIT_SIZE


def _several(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _droppable(paths: tuple[str, ...]) -> tuple[str, ...]:
    for path in paths:
        *above, last = steps_of(path, "`drop=`")
        if not above and not last.at_any_depth:
            cause = "matches nothing" if last.is_attribute else "can match only the root, which a document cannot lose"
            raise UsageError(f"`drop={path!r}` {cause}; without the first / it matches at any depth")
        if last.is_attribute and (last.prefix or last.local) == "xmlns":
            raise UsageError(f"`drop={path!r}` names a namespace declaration, and those cannot be left out")
    return tuple(dict.fromkeys(paths))


def _dtd_file(dtd: str | os.PathLike[str]) -> str:
    """The real path, which names the same file in every process, as /dev/stdin does not."""
    if not os.path.exists(dtd):
        raise LoadError(f"{os.fspath(dtd)}: no such DTD file")
    if not os.path.isfile(path := os.path.realpath(dtd)):
        raise LoadError(f"{os.fspath(dtd)}: no such DTD file; it must be a file on disk, not a pipe or a folder")
    if must_not_open(path):
        raise LoadError(f"{os.fspath(dtd)}: this is part of an SQLite database, not a DTD")
    return path
