"""Let a worker process wait for its parent without holding up its standard input."""

import os
from typing import BinaryIO


def take_standard_input() -> BinaryIO:
    """Return the stream that was standard input, and leave the null device in its place.

    Windows lets one call at a time use a pipe, and numpy's libraries look at standard input as they are loaded. So
    while any thread waits there, importing numpy hangs, and with it pyarrow and Dask (numpy issue 24290). Call this
    before starting a thread that waits for input.
    """
    taken = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return taken
