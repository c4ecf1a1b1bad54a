"""The `delete` command."""

import click

from xmlrel import Store
from xmlrel.cli.arguments import store_argument, xpath_argument
from xmlrel.cli.editing import EditArguments, edit_options


@click.command("delete")
@store_argument
@xpath_argument
@edit_options
def command(*, edit: EditArguments) -> None:
    """Delete each match.

    Example: xmlrel delete db "//book[year < 1900]" --dry-run
    """
    edit.run(Store.delete, outcome="deleted")
