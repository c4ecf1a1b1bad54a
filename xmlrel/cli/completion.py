"""Shell completion. It must never fail aloud, so a store that cannot be read completes nothing."""

import re
from contextlib import suppress
from pathlib import Path

import click

import xmlrel
from xmlrel.cli.stores import open_existing, stores_in


def stores(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    folder = typed[: typed.rfind("/") + 1]
    return [folder + name for name in stores_in(Path(folder)) if (folder + name).startswith(typed)]


def documents(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    with suppress(xmlrel.Error), open_existing(_store_name(context)) as store:
        return [document.name for document in store.docs() if document.name.startswith(typed)]
    return []


def xpaths(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    """Complete the last name: with the children of the step before it, if that is a name, or else with any."""
    match = re.search(r"(?:([\w.:-]+)[/\[]|(^/))?(@?[\w.:-]*)$", typed)
    assert match
    parent, at_root, partial = match.groups()
    with suppress(xmlrel.Error), open_existing(_store_name(context)) as store:
        steps = [found.path.split("/")[-2:] for found in store.paths()]
        wanted = "" if at_root else parent if any(above == parent for above, _ in steps) else None
        names = {name for above, name in steps if wanted in (None, above) and name.startswith(partial)}
        return [(typed[: match.start(3)] or "//" * (not typed)) + name for name in sorted(names)]
    return []


def _store_name(context: click.Context) -> str:
    return str(context.params.get("store") or next(iter(context.args), "db"))
