"""normalize."""

import click

from xmlrel.cli.arguments import scheduler_option, store_argument
from xmlrel.cli.stores import open_existing
from xmlrel.messages import counted
from xmlrel.output.rows import raw_cells_option
from xmlrel.output.terminal import say, write


@click.command()
@store_argument
@click.option("--to", required=True, type=click.Path(), metavar="OUT", help="A new SQLite file, or a new folder.")
@click.option(
    "--format",
    type=click.Choice(["sqlite", "csv", "parquet"]),
    help="Default: sqlite. The others make a folder, with a file for each table.",
)
@raw_cells_option
@scheduler_option
def normalize(store: str, to: str, format: str | None, raw_cells: bool, scheduler: str | None) -> None:
    """Write the whole store as linked, typed tables: one for the root, and one for each element that repeats.

    Example: xmlrel normalize db --to tables.sqlite
    """
    with open_existing(store, scheduler=scheduler) as opened:
        tables = opened.normalize(to, format=format, raw_cells=raw_cells)
    lines = [("table", "rows", "columns", "links")]
    for table in tables:
        links = [f"{key} -> {parent}" for key, parent in table.links.items() if key == "_id"]
        if parents := [parent for key, parent in table.links.items() if key != "_id"]:
            links.append("_parent -> " + ", ".join(parents))
        lines.append((table.name, f"{table.rows:,}", f"{len(table.columns):,}", "; ".join(links)))
    first, second, third = (max(len(line[index]) for line in lines) for index in range(3))
    for name, rows, columns, linked in lines:
        write(f"{name:{first}}  {rows:>{second}}  {columns:>{third}}  {linked}".rstrip() + "\n")
    say(f"Wrote {counted(len(tables), 'table')} to {to}.")
