"""How a worker's output is cut up. A request is a line of JSON, and its reply is any DATA and then a status."""

import struct

HEADER = struct.Struct("!HI")
"""A frame's kind and its length. Any kind but DATA ends the reply: it is the HTTP status, and the frame holds JSON."""
DATA = 0
