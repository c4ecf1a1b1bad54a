"""The `rename` command."""

import click

from xmlrel import Store
from xmlrel.cli.arguments import store_argument, xpath_argument
from xmlrel.cli.editing import EditArguments, edit_options


@click.command("rename")
@store_argument
@xpath_argument
@click.argument("name")
@edit_options
def command(*, edit: EditArguments, name: str) -> None:
    """Give each matching element or attribute another name, and keep all that it holds.

    Example: xmlrel rename db //book/year published
    """
    edit.run(Store.rename, name, outcome="renamed")
