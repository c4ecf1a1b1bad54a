"""Shell completion. It must never fail aloud, so a store that cannot be read completes nothing."""

import re
from contextlib import suppress
from pathlib import Path

import click

import xmlrel
from xmlrel.cli.stores import open_existing, stores_in

_END_OF_XPATH = r"(?:(?P<parent>[\w.:-]+)[/\[]|(?P<root>^/))?(?P<partial>@?[\w.:-]*)$"
"""The name that is being typed, after the name of the step before it or the slash of the root, if there is one."""


def stores(_context: click.Context, _parameter: click.Parameter, typed: str) -> list[str]:
    """Return the stores whose paths begin with what was typed."""
    folder = typed[: typed.rfind("/") + 1]
    paths = [folder + name for name in stores_in(Path(folder))]
    return [path for path in paths if path.startswith(typed)]


def documents(context: click.Context, _parameter: click.Parameter, typed: str) -> list[str]:
    """Return the documents of the command's store whose names begin with what was typed."""
    with suppress(xmlrel.Error), open_existing(_store_name(context)) as store:
        return [document.name for document in store.docs() if document.name.startswith(typed)]
    return []


def xpaths(context: click.Context, _parameter: click.Parameter, typed: str) -> list[str]:
    """Return the typed XPath with its last name completed, by the children of the step before if it has any."""
    match = re.search(_END_OF_XPATH, typed)
    assert match
    with suppress(xmlrel.Error), open_existing(_store_name(context)) as store:
        children: dict[str, set[str]] = {}
        for summary in store.paths():
            *_, parent, name = summary.path.split("/")  # The parent of a root element is the empty name.
            children.setdefault(parent, set()).add(name)
        typed_parent = "" if match["root"] else match["parent"]
        names = children.get(typed_parent) or set().union(*children.values())
        before_name = typed[: match.start("partial")] if typed else "//"
        return [before_name + name for name in sorted(names) if name.startswith(match["partial"])]
    return []


def _store_name(context: click.Context) -> str:
    """Return the store on the command line so far, which click may not have given to its parameter yet."""
    return str(context.params.get("store") or next(iter(context.args), "db"))
