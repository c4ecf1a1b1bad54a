"""Find the store that a command names, and say what a write has left out of date in it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xmlrel
from xmlrel.output.terminal import say
from xmlrel.storage.file.damage import blaming_damage
from xmlrel.storage.file.files import is_store


def _is_store(path: Path) -> bool:
    return (path / "manifest.json").is_file() if path.is_dir() else is_store(str(path))


def store_path(name: str) -> str:
    """A name with no suffix that is not a store means NAME.sqlite."""
    if not name or name == ":memory:":
        raise xmlrel.UsageError("a store needs the name of a file")
    path = Path(name)
    is_foreign_file = path.is_file() and not _is_store(path) and not os.path.exists(name + ".sqlite")
    return name if path.suffix or _is_store(path) or is_foreign_file else name.rstrip("/") + ".sqlite"


def stores_in(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir() if (path.is_dir() or path.is_file()) and _is_store(path))
    except OSError:
        return []


@contextmanager
def open_existing(name: str, *, writing: bool = False, scheduler: str | None = None) -> Iterator[xmlrel.Store]:
    """The store for a command's block, in which a failure to print what a damaged store gave is blamed on the store."""
    path = store_path(name)
    if not os.path.exists(path):
        others = ", ".join(stores_in(Path(path).parent))
        advice = f"the stores in that folder are: {others}" if others else "make one with 'xmlrel load FILE'"
        raise xmlrel.StoreError(f"there is no store {path}; {advice}")
    if os.path.isfile(path) and not os.path.getsize(path):
        raise xmlrel.StoreError(f"{path} is not an xmlrel store")
    if path.lower().endswith((".xml", ".xml.gz")) and not _is_store(Path(path)):
        raise xmlrel.StoreError(f"{path} is not an xmlrel store; load it first, with 'xmlrel load {path}'")
    with xmlrel.open(path, readonly=not writing, scheduler=scheduler) as store, blaming_damage(path, store.check):
        yield store


def say_stale_tables(store: xmlrel.Store) -> None:
    """For a command that has just changed the documents."""
    if names := store.stale_tables():
        say(
            f"Note: made before this change, and so out of date: the table{'s' * (len(names) > 1)} {', '.join(names)}. "
            "Run 'xmlrel table' again with --into and --replace."
        )
