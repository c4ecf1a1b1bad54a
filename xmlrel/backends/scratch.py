"""A temporary store, such as the one into which a merge loads its sources."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from xmlrel.backends.single import SingleFile
from xmlrel.output.atomic import reporting_write_errors
from xmlrel.output.workspaces import Workspace
from xmlrel.storage.file.database import Database


@contextmanager
def scratch_file() -> Iterator[SingleFile]:
    """Make an empty store among the temporary files. It is deleted after the block, or by a later run after a kill."""
    with reporting_write_errors("a temporary store in TMPDIR"):
        workspace = Workspace()
    with workspace:
        database = Database(str(workspace.path / "scratch.sqlite"))
        with closing(SingleFile(database)) as backend:
            yield backend
