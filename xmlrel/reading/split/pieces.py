"""The forms of `sources.pieces` and `split.error_positions` for callers that have only an error's message."""

import re

from xmlrel.errors import LoadError
from xmlrel.reading.sources.pieces import Piece as Piece
from xmlrel.reading.split.error_positions import locate_in_original


def in_original(message: str, label: str, piece: Piece, path: str, codec: str | None) -> str:
    """Return the message of an error in a piece, with its place as it is in the original file."""
    place = re.match(rf"{re.escape(label)}:(\d+):(\d+): ", message)
    if not place:
        return message
    error = LoadError.at(label, int(place[1]), int(place[2]), message[place.end() :])
    return str(locate_in_original(error, piece, path, codec))
