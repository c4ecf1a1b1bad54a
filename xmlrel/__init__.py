"""An XML store in one SQLite file: load once, then ask in XPath, in SQL or from Python.

Imports run one way. A document goes through `reading`, `shredding` and `storage`; a query through `xpath`,
`plan`, `sql` or `stream`, and `query`. `editing` uses both. `backends` puts them behind one protocol, which
`cluster` keeps for shards. `store` is the API over that, and `cli` the commands.
"""

import os
import warnings
from typing import Any

from xmlrel.backends.single import SingleFile
from xmlrel.backends.single import check_file as _check_file
from xmlrel.errors import (
    EditError,
    Error,
    LoadError,
    SeveralMatchesWarning,
    StaleError,
    StoreError,
    TrapWarning,
    UnsupportedError,
    UsageError,
    XmlrelWarning,
    XPathError,
)
from xmlrel.query.results import Node, NodeSet, Values
from xmlrel.query.rewriting import rewrite
from xmlrel.storage.file.database import Database
from xmlrel.storage.file.files import is_store as _is_store
from xmlrel.store import Store

__version__ = "0.1.0"
__all__ = [
    "EditError",
    "Error",
    "LoadError",
    "Node",
    "NodeSet",
    "SeveralMatchesWarning",
    "StaleError",
    "Store",
    "StoreError",
    "TrapWarning",
    "UnsupportedError",
    "UsageError",
    "Values",
    "XPathError",
    "XmlrelWarning",
    "open",
    "rewrite",
]
_LONGEST_WAIT = 2_000_000
"""Seconds. SQLite counts milliseconds in 32 bits, and takes anything longer as no wait at all."""


def open(
    path: str | os.PathLike[str],
    *,
    readonly: bool = False,
    timeout: float = 10,
    shards: int | None = None,
    scheduler: Any = None,
) -> Store:
    """Open a store, and make it if it is absent, unless `readonly`. ":memory:" is a store that is never saved.

    A writer waits `timeout` seconds for another to finish. `shards` makes a new store a folder of that many;
    such a store works on `scheduler`, an address or a Dask Client, or without one on this machine's cores.
    """
    if not isinstance(path, str | bytes | os.PathLike):
        raise UsageError(f"a store is named by a path, not by {type(path).__name__}")
    if not (path := os.fsdecode(path)) or "\0" in path:
        raise UsageError(f"a store needs the name of a file, not {path!r}")
    if not hasattr(timeout, "__float__") or timeout != timeout:
        raise UsageError(f"the timeout is a number of seconds, not {timeout!r}")
    timeout = min(max(float(timeout), 0), _LONGEST_WAIT)
    is_sharded = shards is not None or os.path.isdir(path)
    if scheduler is not None and not is_sharded:
        raise UsageError(f"a scheduler works on sharded stores, and {path} is not one; load with `shards=N`")
    if not is_sharded:
        _warn_if_hiding(path, readonly)
        database = Database(path, readonly=readonly, journal="WAL", timeout=timeout, check=_check_file)
        return Store(SingleFile(database))
    from xmlrel.cluster.backend import ShardedFolder

    store = Store(ShardedFolder(path, readonly=readonly, timeout=timeout, shards=shards, scheduler=scheduler))
    _warn_if_hiding(path.rstrip("/" + os.sep), readonly)
    return store


def _warn_if_hiding(path: str, readonly: bool) -> None:
    if not os.path.splitext(path)[1] and (not readonly or os.path.exists(path)) and _is_store(path + ".sqlite"):
        warnings.warn(
            f"{path} and {path}.sqlite are different stores, and this opens {path}, which hides the other from the "
            f"commands. Name {path}.sqlite in full to use that one, and delete or rename {path} if it is a mistake",
            XmlrelWarning,
            stacklevel=3,
        )
