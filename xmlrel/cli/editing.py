"""insert, replace, delete, set and rename."""

import sys
import warnings
from collections.abc import Callable

import click

import xmlrel
from xmlrel.cli.arguments import store_argument, xpath_argument, xpath_options
from xmlrel.cli.commands.query import say_hints
from xmlrel.cli.stores import open_existing, say_stale_tables
from xmlrel.errors import TrapWarning
from xmlrel.messages import counted
from xmlrel.output.terminal import say, write
from xmlrel.store import QueryOptions

_dry_run_option = click.option("--dry-run", is_flag=True, help="Count the matches, and change nothing.")
_yes_option = click.option("--yes", is_flag=True, help="On a terminal, do not ask after a warning about the XPath.")


class _Set(click.Command):
    """The `set` command, whose value may begin with a minus."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A negative number is a value and not an option, without the usual `--` before it."""
        ctx.ignore_unknown_options = not any(
            arg.startswith("--") and arg.partition("=")[0] not in self._known(ctx) for arg in args
        )
        return super().parse_args(ctx, args)

    def _known(self, ctx: click.Context) -> set[str]:
        return {"--", *(name for parameter in self.get_params(ctx) for name in parameter.opts)}


def _edit(
    store: str,
    xpath: str,
    options: QueryOptions,
    dry_run: bool,
    yes: bool,
    done: str,
    change: Callable[[xmlrel.Store], int],
) -> None:
    with open_existing(store, writing=True) as opened:
        if not (dry_run or yes) and _can_ask():
            _ask_after_traps(opened, xpath, options, done)
        count = change(opened)
        write(f"{counted(count, 'node')} {'would be ' * dry_run}{done}\n")
        if not count:
            say_hints(opened, xpath, options)
        elif not dry_run:
            say_stale_tables(opened)


def _can_ask() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _ask_after_traps(store: xmlrel.Store, xpath: str, options: QueryOptions, done: str) -> None:
    """The store is not locked while the question waits."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        matches = store.query(xpath, **options)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    is_trapped = any(issubclass(warning.category, TrapWarning) for warning in caught)
    if is_trapped and isinstance(matches, xmlrel.NodeSet) and (count := matches.count()):
        click.echo(f"As it is written, {counted(count, 'node')} would be {done}. Go on? [y/N] ", nl=False, err=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            say("Nothing was changed.")
            sys.exit(1)


def _markup(xml: str) -> str | bytes:
    return sys.stdin.buffer.read() if xml == "-" else xml


@click.command()
@store_argument
@xpath_argument
@click.argument("xml")
@click.option(
    "--position", type=click.Choice(["first", "last", "before", "after"]), default="last", help="Default: last."
)
@_dry_run_option
@_yes_option
@xpath_options
def insert(store: str, xpath: str, xml: str, position: str, dry_run: bool, yes: bool, options: QueryOptions) -> None:
    """Insert markup first or last in each match, or before or after it. With -, it is read from standard input.

    Example: xmlrel insert db /library "<book><title>Solaris</title></book>"
    """
    markup = _markup(xml)
    _edit(
        store,
        xpath,
        options,
        dry_run,
        yes,
        "given the markup",
        lambda s: s.insert(xpath, markup, position=position, dry_run=dry_run, **options),
    )


@click.command()
@store_argument
@xpath_argument
@click.argument("xml")
@_dry_run_option
@_yes_option
@xpath_options
def replace(store: str, xpath: str, xml: str, dry_run: bool, yes: bool, options: QueryOptions) -> None:
    """Put markup in the place of each match. With -, it is read from standard input.

    Example: xmlrel replace db "//book[@id = 'b2']" - < book.xml
    """
    markup = _markup(xml)
    _edit(
        store, xpath, options, dry_run, yes, "replaced", lambda s: s.replace(xpath, markup, dry_run=dry_run, **options)
    )


@click.command()
@store_argument
@xpath_argument
@_dry_run_option
@_yes_option
@xpath_options
def delete(store: str, xpath: str, dry_run: bool, yes: bool, options: QueryOptions) -> None:
    """Delete each match.

    Example: xmlrel delete db "//book[year < 1900]" --dry-run
    """
    _edit(store, xpath, options, dry_run, yes, "deleted", lambda s: s.delete(xpath, dry_run=dry_run, **options))


@click.command("set", cls=_Set)
@store_argument
@xpath_argument
@click.argument("value")
@click.option("--attribute", metavar="NAME", help="Set this attribute of each match, adding it if need be.")
@click.option("--expr", is_flag=True, help="VALUE is an XPath, computed from each match before any is changed.")
@_dry_run_option
@_yes_option
@xpath_options
def set_value(
    store: str,
    xpath: str,
    value: str,
    attribute: str | None,
    expr: bool,
    dry_run: bool,
    yes: bool,
    options: QueryOptions,
) -> None:
    """Make VALUE the whole text of each matching element, or the value of each matching attribute.

    Example: xmlrel set db "//book[@id = 'b2']/year" 1969
    """
    _edit(
        store,
        xpath,
        options,
        dry_run,
        yes,
        "set",
        lambda s: s.set(xpath, value, attribute=attribute, expr=expr, dry_run=dry_run, **options),
    )


@click.command()
@store_argument
@xpath_argument
@click.argument("name")
@_dry_run_option
@_yes_option
@xpath_options
def rename(store: str, xpath: str, name: str, dry_run: bool, yes: bool, options: QueryOptions) -> None:
    """Give each matching element or attribute another name, and keep all that it holds.

    Example: xmlrel rename db //book/year published
    """
    _edit(store, xpath, options, dry_run, yes, "renamed", lambda s: s.rename(xpath, name, dry_run=dry_run, **options))
