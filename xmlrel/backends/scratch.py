"""A store that lasts for one piece of work."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from xmlrel.backends.single import SingleFile
from xmlrel.output.atomic import explained
from xmlrel.output.workspaces import Workspace
from xmlrel.storage.file.database import Database


@contextmanager
def scratch_file() -> Iterator[SingleFile]:
    """An empty store among the temporary files. It is deleted afterwards, or by a later command after a kill."""
    with explained("a temporary store in TMPDIR"):
        workspace = Workspace()
    with workspace, closing(SingleFile(Database(str(workspace.path / "scratch.sqlite")))) as backend:
        yield backend
