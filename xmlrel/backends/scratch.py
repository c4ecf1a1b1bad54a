"""A store that lasts for one piece of work."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from tempfile import TemporaryDirectory

from xmlrel.backends.single import SingleFile
from xmlrel.storage.file.database import Database


@contextmanager
def scratch_file() -> Iterator[SingleFile]:
    """An empty store among the temporary files, which is deleted afterwards."""
    with (
        TemporaryDirectory(prefix="xmlrel-") as folder,
        closing(SingleFile(Database(os.path.join(folder, "scratch.sqlite")))) as backend,
    ):
        yield backend
