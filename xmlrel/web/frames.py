"""The protocol between the server and a worker.

A request is a line of JSON on the worker's standard input. The reply, on its standard output, is any number of frames
of `DATA`, and then one frame whose kind is an HTTP status and whose body is JSON.
"""

import struct
from typing import NamedTuple

HEADER = struct.Struct("!HI")
"""What comes before a frame's body: its kind, and the body's length."""
DATA = 0
"""The kind of a frame that holds part of a download."""


class Frame(NamedTuple):
    """One part of a worker's reply."""

    kind: int
    body: bytes
