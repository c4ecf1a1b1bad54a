"""The parser's process of a load, which `worker` starts. It runs one job, and sends the messages to its parent."""

import contextlib
import functools
import gc
import marshal
import os
import pickle
import queue
import threading
from typing import IO

from xmlrel.reading.standard_input import take_standard_input
from xmlrel.shredding.job import ShredJob
from xmlrel.shredding.messages import Message, PackedRowBatch, RowBatch
from xmlrel.shredding.stream_relay import RelayClient, relayed_input
from xmlrel.shredding.worker_protocol import (
    BROKEN_PIPE,
    READY_MARK,
    EncodedMessage,
    encode_message,
    receive_frame,
    send_frame,
)

_STDOUT = 1
_STDERR = 2
_ITEMS_PER_FRAME = 20_000
"""Messages are sent together until they hold about this many numbers and strings."""
_ITEMS_PER_OTHER_MESSAGE = 100
"""What a message counts for if it is no batch of rows."""
_PACKED_BYTES_PER_ITEM = 8
_MARSHAL_VERSION = 2
"""Later versions of marshal look for repeated objects, which takes longer than it saves."""
_ALLOCATIONS_PER_COLLECTION = 100_000
"""How seldom the garbage collector runs. Shredding makes a great many objects."""


def main() -> None:
    """Run the job that the parent sends, and exit."""
    # The pipe gets a descriptor of its own, so that nothing that is printed can fall among the frames.
    with (
        open(os.dup(_STDOUT), "wb") as to_parent,
        open(os.devnull, "wb") as nowhere,
        contextlib.suppress(BROKEN_PIPE),
    ):
        os.dup2(nowhere.fileno(), _STDOUT)
        os.dup2(nowhere.fileno(), _STDERR)
        to_parent.write(READY_MARK)
        to_parent.flush()
        try:
            _send_messages(_receive_job(to_parent), to_parent)
        except Exception as error:
            description = "" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
            send_frame(to_parent, marshal.dumps(description))
    os._exit(0)


def _receive_job(to_parent: IO[bytes]) -> ShredJob:
    """Start listening to the parent, and return its job, with the relayed inputs connected."""
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(take_standard_input(), inbox), daemon=True).start()
    first_frame: tuple[ShredJob, list[int]] = pickle.loads(inbox.get())
    job, relayed_indexes = first_frame
    relay = RelayClient(
        request=lambda index: send_frame(to_parent, marshal.dumps(index)),
        receive=lambda: marshal.loads(inbox.get()),
    )
    for index in relayed_indexes:
        job.inputs[index] = relayed_input(job.inputs[index], functools.partial(relay.fetch, index))
    return job


def _listen(from_parent: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    """Queue the parent's frames as they come, and end the process when the parent closes the pipe or dies.

    Since every frame is taken at once, the two processes never both wait to write to each other.
    """
    try:
        while (data := receive_frame(from_parent)) is not None:
            inbox.put(data)
    finally:
        os._exit(1)


def _send_messages(job: ShredJob, to_parent: IO[bytes]) -> None:
    """Run the job and send its messages, and then the empty frame that ends them."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    unsent: list[EncodedMessage] = []
    unsent_items = 0
    for message in job.run():
        unsent.append(encode_message(message))
        unsent_items += _count_items(message)
        if unsent_items > _ITEMS_PER_FRAME:
            send_frame(to_parent, marshal.dumps(unsent, _MARSHAL_VERSION))
            unsent = []
            unsent_items = 0
    send_frame(to_parent, marshal.dumps(unsent, _MARSHAL_VERSION))
    send_frame(to_parent, b"")


def _count_items(message: Message) -> int:
    """Return about how many numbers and strings a message holds."""
    if isinstance(message, PackedRowBatch):
        return (len(message.values) + len(message.runs)) // _PACKED_BYTES_PER_ITEM
    if isinstance(message, RowBatch):
        return len(message.values) + len(message.nodes)
    return _ITEMS_PER_OTHER_MESSAGE
