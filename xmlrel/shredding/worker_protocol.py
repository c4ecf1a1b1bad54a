"""How the two processes of a load talk: the writer's, which is the parent, and the parser's, which is its child.

Whatever the child prints while it starts comes before `READY_MARK`, and is shown only if it fails to start. After the
mark, both pipes hold nothing but frames, each of which is a length and then that many bytes.

The parent's first frame is the pickled job, with the indexes of the inputs that are relayed (see `stream_relay`). Each
later one is a marshalled block of such an input. The child's last frame is empty, and each other is one of these,
marshalled:

- a list of messages, each encoded by `encode_message`;
- the index of an input of which it wants a block;
- the description of a failure, which is empty for a lack of memory.
"""

import sys
import typing
from typing import IO, Any

from xmlrel.shredding.messages import Message

READY_MARK = b"\0xmlrel's parser is ready\0\n"
BROKEN_PIPE = OSError if sys.platform == "win32" else BrokenPipeError
"""What writing to a pipe raises once the other process has gone."""

EncodedMessage = tuple[int, tuple[Any, ...]]
"""A message as `marshal` takes it: the number of its class, and its fields."""

_MESSAGE_CLASSES = typing.get_args(Message)
_LENGTH_BYTES = 8


def encode_message(message: Message) -> EncodedMessage:
    """Return a message as plain values."""
    return _MESSAGE_CLASSES.index(type(message)), tuple(message)


def decode_message(encoded: EncodedMessage) -> Message:
    """Return the message that `encode_message` was given."""
    class_number, fields = encoded
    message: Message = _MESSAGE_CLASSES[class_number](*fields)
    return message


def send_frame(pipe: IO[bytes], data: bytes) -> None:
    """Write one frame, and flush the pipe."""
    pipe.write(len(data).to_bytes(_LENGTH_BYTES))
    pipe.write(data)
    pipe.flush()


def receive_frame(pipe: IO[bytes]) -> bytes | None:
    """Return the data of the next frame, or None if the pipe is closed before all of it has come."""
    header = pipe.read(_LENGTH_BYTES)
    if len(header) < _LENGTH_BYTES:
        return None
    length = int.from_bytes(header)
    data = pipe.read(length)
    return data if len(data) == length else None
