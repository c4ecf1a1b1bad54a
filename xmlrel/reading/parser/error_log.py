"""What is known of libxml2's log of errors: how many it holds, and which of them matter."""

from collections.abc import Iterable

from lxml import etree

MAX_LOGGED_ERRORS = 100

LOGS_LATE_FATAL_ERROR = etree.LIBXML_VERSION >= (2, 13)
"""Whether a fatal error is logged even when the log is full."""


def errors_in(log: Iterable[etree._LogEntry]) -> list[etree._LogEntry]:
    """Return the entries of a log without the warnings."""
    return [entry for entry in log if entry.level >= etree.ErrorLevels.ERROR]


def is_harmless(entry: etree._LogEntry) -> bool:
    """Whether an error is about validity or the spelling of a URI, and so loses nothing of the document."""
    code = entry.type_name
    return code.startswith("DTD_") or code in ("WAR_NS_URI", "WAR_NS_URI_RELATIVE", "ERR_INVALID_URI")
