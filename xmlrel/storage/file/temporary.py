"""Name the temporary tables of loads and edits.

SQLite looks for a name among a connection's temporary tables first, so one would hide a user's table of the same
name. Dropping them after use would expire every prepared statement, so they stay, under names that nobody has.
"""

import os

SUFFIX = "_" + os.urandom(8).hex()
"""Ends every temporary name in this process."""


def temporary_name(name: str) -> str:
    """Return a name for a temporary table or function that none of the user's can have."""
    return name + SUFFIX
