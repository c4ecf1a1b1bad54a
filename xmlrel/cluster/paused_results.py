"""The results that this process has begun for a client, each paused at the end of a page.

They are only a cache: a result that is not found here is run again, and skips to its next page.
"""

import os
import threading
from collections import OrderedDict
from collections.abc import Generator
from typing import NamedTuple

from xmlrel.backends.protocol import ResultItem

_MAX_PAUSED_RESULTS = 64
"""Each one holds a shard's file open."""

OpenResult = Generator[ResultItem, None, None]


class Bookmark(NamedTuple):
    """A place in one shard's result."""

    path: str
    """The shard's file."""
    result_id: str
    offset: int
    """How many items come before the place."""


_paused: OrderedDict[Bookmark, OpenResult] = OrderedDict()
_lock = threading.Lock()


def pause(bookmark: Bookmark, result: OpenResult) -> None:
    """Keep a result open for its next page. The one that has waited longest makes room."""
    with _lock:
        _paused[bookmark] = result
        if len(_paused) > _MAX_PAUSED_RESULTS:
            _, oldest = _paused.popitem(last=False)
            oldest.close()


def resume(bookmark: Bookmark) -> OpenResult | None:
    """Take the result that is paused at a bookmark, if this process has it."""
    with _lock:
        return _paused.pop(bookmark, None)


def close_paused(folder: str | None = None) -> None:
    """Close the paused results of the store in a folder, or with None those of every store."""
    with _lock:
        for bookmark in list(_paused):
            if folder is None or os.path.dirname(bookmark.path) == folder:
                _paused.pop(bookmark).close()
