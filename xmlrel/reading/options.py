"""The options that say how sources are read, and the checks of what a user gives for them."""

import os
from collections.abc import Container, Iterable
from dataclasses import dataclass

from xmlrel.errors import LoadError, UsageError
from xmlrel.model import storable
from xmlrel.reading.name_paths import parse_name_path
from xmlrel.reading.sources.sqlite_files import must_not_open
from xmlrel.reading.text.encoding import codec_name

DEFAULT_SPLIT_BYTES = 64_000_000
"""The default bytes in a piece. Smaller pieces spread more evenly, and repeat their ancestors more often."""


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `Store.load` that govern reading, under the same names.

    The names and values go into each stored fingerprint, so renaming a field makes a sync load everything again.
    """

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
    """The bytes in a piece. It is never 0 when `split` is given."""
    unchanged: frozenset[str] = frozenset()
    """Internal: the source paths that a sync found unchanged and will skip."""

    def notes_on_unused_drops(self, used: Container[str]) -> list[str]:
        """Return a note for each path of `drop` that is not among those that matched something."""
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
    """Check the arguments of a load, and return them in their normal form. `switches` are the boolean ones."""
    if encoding is not None and codec_name(encoding) is None:
        raise UsageError(f"unknown encoding {encoding!r}; common ones are utf-8, cp1252, latin-1 and shift_jis")
    dtd_path = None if dtd is None else _checked_dtd_path(dtd)
    return ReadOptions(
        include=tuple(map(storable, _as_tuple(include))),
        encoding=encoding,
        dtd=dtd_path,
        drop=_checked_drop_paths(_as_tuple(drop)),
        split=split,
        split_size=_checked_split_size(split, split_size),
        unchanged=frozenset(),
        **switches,
    )


def _as_tuple(one_or_many: str | Iterable[str]) -> tuple[str, ...]:
    return (one_or_many,) if isinstance(one_or_many, str) else tuple(one_or_many)


def _checked_split_size(record_path: str | None, size: int | None) -> int:
    """Check `split` and `split_size` together, and return the bytes in a piece, or 0 if nothing is to be split."""
    if record_path is None:
        if size is not None:
            raise UsageError("`split_size=` needs `split=`, which names the records to cut between")
        return 0
    *ancestors, last = parse_name_path(record_path, "`split=`")
    if last.is_attribute:
        raise UsageError(f"`split={record_path!r}` names an attribute, and a record is an element")
    if not ancestors and not last.at_any_depth:
        raise UsageError(
            f"`split={record_path!r}` can match only the root; without the first / it matches at any depth"
        )
    if size is None:
        return DEFAULT_SPLIT_BYTES
    if not isinstance(size, int) or isinstance(size, bool) or size < 1:
        raise UsageError(f"`split_size=` takes a number of bytes above 0, not {size!r}")
    return size


def _checked_drop_paths(paths: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse a path that names what cannot be left out, and return the paths without repeats."""
    for path in paths:
        *ancestors, last = parse_name_path(path, "`drop=`")
        if not ancestors and not last.at_any_depth:
            cause = "matches nothing" if last.is_attribute else "can match only the root, which a document cannot lose"
            raise UsageError(f"`drop={path!r}` {cause}; without the first / it matches at any depth")
        if last.is_attribute and (last.prefix or last.local) == "xmlns":
            raise UsageError(f"`drop={path!r}` names a namespace declaration, and those cannot be left out")
    return tuple(dict.fromkeys(paths))


def _checked_dtd_path(dtd: str | os.PathLike[str]) -> str:
    """Return the DTD's real path, which names the same file in every process, as /dev/stdin does not."""
    if not os.path.exists(dtd):
        raise LoadError(f"{os.fspath(dtd)}: no such DTD file")
    path = os.path.realpath(dtd)
    if not os.path.isfile(path):
        raise LoadError(f"{os.fspath(dtd)}: no such DTD file; it must be a file on disk, not a pipe or a folder")
    if must_not_open(path):
        raise LoadError(f"{os.fspath(dtd)}: this is part of an SQLite database, not a DTD")
    return path
