"""The `replace` command."""

import click

from xmlrel import Store
from xmlrel.cli.arguments import store_argument, xpath_argument
from xmlrel.cli.editing import EditArguments, edit_options, read_markup


@click.command("replace")
@store_argument
@xpath_argument
@click.argument("xml")
@edit_options
def command(*, edit: EditArguments, xml: str) -> None:
    """Put markup in the place of each match. With -, it is read from standard input.

    Example: xmlrel replace db "//book[@id = 'b2']" - < book.xml
    """
    edit.run(Store.replace, read_markup(xml), outcome="replaced")
