"""The `sql` command."""

import click

from xmlrel.cli.arguments import store_argument
from xmlrel.cli.destination import Destination, destination_options
from xmlrel.cli.stores import open_existing


@click.command("sql")
@store_argument
@click.argument("statement")
@destination_options
def command(*, store: str, statement: str, destination: Destination) -> None:
    """Run SQL that only reads. The views are elements, attributes, texts, nodes and namespaces.

    Example: xmlrel sql db "SELECT name, count(*) FROM elements GROUP BY name"
    """
    with open_existing(store) as opened:
        destination.send(opened.sql(statement), opened.path)
