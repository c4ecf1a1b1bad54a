"""Find and open the store that a command names, and say what a write has left out of date in it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xmlrel
from xmlrel.output.terminal import say
from xmlrel.storage.file.damage import diagnosing_damage
from xmlrel.storage.file.files import is_store


def _is_store(path: Path) -> bool:
    """Whether the path is a single store or the folder of a sharded one."""
    if path.is_dir():
        return (path / "manifest.json").is_file()
    return is_store(str(path))


def store_path(name: str) -> str:
    """Return the path of the store that a command's argument means: NAME itself, or else NAME.sqlite."""
    if not name or name == ":memory:":
        raise xmlrel.UsageError("a store needs the name of a file")
    path = Path(name)
    if path.suffix or _is_store(path):
        return name
    if path.is_file() and not os.path.exists(name + ".sqlite"):
        return name  # Opening it then says that the file which the user named is no store.
    return name.rstrip("/") + ".sqlite"


def stores_in(folder: Path) -> list[str]:
    """Return the names of the stores in a folder, or none if it cannot be read."""
    try:
        candidates = [path for path in folder.iterdir() if path.is_dir() or path.is_file()]  # A pipe would block.
        return sorted(path.name for path in candidates if _is_store(path))
    except OSError:
        return []


@contextmanager
def open_existing(name: str, *, writing: bool = False, scheduler: str | None = None) -> Iterator[xmlrel.Store]:
    """Open a store for the length of a command.

    If the block fails, as when it prints what a damaged store gave, the store is checked and any damage is reported.
    """
    path = store_path(name)
    _require_store(path)
    with (
        xmlrel.open(path, readonly=not writing, scheduler=scheduler, short_lived=True) as store,
        diagnosing_damage(path, store.check),
    ):
        yield store


def _require_store(path: str) -> None:
    """Refuse, with advice, a path at which `xmlrel.open` would make a new store, or which is an XML file."""
    if not os.path.exists(path):
        others = ", ".join(stores_in(Path(path).parent))
        advice = f"the stores in that folder are: {others}" if others else "make one with 'xmlrel load FILE'"
        raise xmlrel.StoreError(f"there is no store {path}; {advice}")
    if os.path.isfile(path) and not os.path.getsize(path):
        raise xmlrel.StoreError(f"{path} is not an xmlrel store")
    if path.lower().endswith((".xml", ".xml.gz")) and not _is_store(Path(path)):
        raise xmlrel.StoreError(f"{path} is not an xmlrel store; load it first, with 'xmlrel load {path}'")


def say_stale_tables(store: xmlrel.Store) -> None:
    """After a change to the documents, name the tables that were made from them earlier."""
    if names := store.stale_tables():
        noun = "table" if len(names) == 1 else "tables"
        say(
            f"Note: made before this change, and so out of date: the {noun} {', '.join(names)}. "
            "Run 'xmlrel table' again with --into and --replace."
        )
