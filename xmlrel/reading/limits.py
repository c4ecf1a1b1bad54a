"""The limits past which input is refused, so that no file can exhaust the memory."""

MAX_TEXT_BYTES = 100_000_000
"""The size of one text node, comment or tag, each of which has to be held in memory."""

MAX_DTD_BYTES = 16_000_000
"""The size of a DTD, of one of its modules, or of all that stands before the root element."""

# Entities and includes are limited by the next three. Higher values would admit larger entity bombs.

FREE_EXPANSION_BYTES = 1_000_000
"""What they may add to a document, however small that is."""

MAX_EXPANSION_FACTOR = 5
"""What they may add to a larger document, as a multiple of the bytes that have been read."""

MAX_EXPANSION_DEPTH = 40
"""How deep they may nest."""
