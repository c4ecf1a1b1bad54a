"""The arguments and options that several commands share."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click

from xmlrel.cli import completion
from xmlrel.query.request import ENGINES
from xmlrel.store import QueryOptions

F = TypeVar("F", bound=Callable[..., Any])

store_argument = click.argument("store", shell_complete=completion.stores)
xpath_argument = click.argument("xpath", shell_complete=completion.xpaths)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="The Dask scheduler to run a sharded store on.")


def _pairs(_: click.Context, option: click.Parameter, written: tuple[str, ...]) -> dict[str, str]:
    if bad := [text for text in written if "=" not in text]:
        raise click.BadParameter(f"expected {option.metavar}, not {bad[0]!r}")
    return {name.removeprefix("$"): value for name, _, value in (text.partition("=") for text in written)}


def xpath_options(command: F) -> F:
    """Add the options of every command that takes an XPath. The command gets them together, as `options`."""

    @click.option("--ns", multiple=True, metavar="PREFIX=URI", callback=_pairs, help="Bind a namespace prefix.")
    @click.option("--var", multiple=True, metavar="NAME=VALUE", callback=_pairs, help="Give $NAME a string value.")
    @click.option(
        "--doc", multiple=True, metavar="NAME", shell_complete=completion.documents, help="Only this document, or glob."
    )
    @click.option("--strict-ns", is_flag=True, help="Match names by the W3C rule alone.")
    @click.option("--engine", type=click.Choice(ENGINES), default="auto", help="Default: SQL when the query compiles.")
    @functools.wraps(command)
    def with_options(
        ns: dict[str, str], var: dict[str, str], doc: tuple[str, ...], strict_ns: bool, engine: str, **rest: Any
    ) -> Any:
        options = QueryOptions(
            namespaces=ns, variables=var, documents=doc or None, strict_namespaces=strict_ns, engine=engine
        )
        return command(options=options, **rest)

    return with_options  # type: ignore[return-value]
