"""Send the rows of table, values and sql to standard output or to a file, in the format that was asked for."""

import functools
import sys
from contextlib import redirect_stdout
from pathlib import PurePath
from typing import Any, NamedTuple

import click

from xmlrel.cli.arguments import F
from xmlrel.errors import UsageError
from xmlrel.messages import counted
from xmlrel.output.rows import FORMATS, print_rows, raw_cells_option
from xmlrel.output.terminal import on_terminal, say
from xmlrel.tables.rows import Rows, printable, table_of

_SUFFIXES = {f".{name}": name for name in ("csv", "tsv", "json", "jsonl", "parquet")} | {".ndjson": "jsonl"}


class Destination(NamedTuple):
    file: str | None
    """None is standard output."""
    format: str | None
    raw_cells: bool

    def send(self, rows: Rows[dict[str, Any]], store: str) -> int:
        """Return how many rows there were. `store` is the path that they come from, which is never written over."""
        if self.file is None:
            return self.write(rows, sys.stdout)
        from xmlrel.output.atomic import atomic_file

        with atomic_file(self.file, store) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            count = self.write(rows, file)
        say(f"Wrote {counted(count, 'row')} and {counted(len(rows.columns), 'column')} to {self.file}.")
        return count

    def write(self, rows: Rows[dict[str, Any]], file: Any) -> int:
        if self.format == "parquet":
            from xmlrel.tables.arrow import write_parquet

            return write_parquet(table_of(rows), file.buffer)
        with redirect_stdout(file):
            return print_rows(rows.columns, printable(rows), self.format, self.raw_cells)


def _chosen(file: str | None, format: str | None, raw_cells: bool) -> Destination:
    """Whatever can be refused is refused here, before any row is read."""
    if file == "-":
        file = None
    if file is not None:
        implied = _SUFFIXES.get(PurePath(file).suffix.lower())
        if not (format := format or implied):
            raise UsageError(f"the name {file!r} tells no format; end it with {', '.join(_SUFFIXES)}, or give --format")
        if implied and implied != format and "parquet" in (implied, format):
            raise UsageError(f"{file} would not be what its name says, with --format {format}")
    if format == "parquet":
        from xmlrel.tables.arrow import require

        if file is None and on_terminal():
            raise UsageError("Parquet is not text; write it with -o FILE.parquet")
        require()
    return Destination(file, format, raw_cells)


def destination_options(command: F) -> F:
    """Add -o, --format and --raw-cells. The command gets them together, as `destination`."""

    @click.option("-o", "--output", type=click.Path(readable=False), metavar="FILE", help="Its suffix is the format.")
    @click.option(
        "--format",
        type=click.Choice([*FORMATS, "parquet"]),
        help="Default: an aligned table on a terminal, and csv when piped.",
    )
    @raw_cells_option
    @functools.wraps(command)
    def with_options(output: str | None, format: str | None, raw_cells: bool, **rest: Any) -> Any:
        return command(destination=_chosen(output, format, raw_cells), **rest)

    return with_options  # type: ignore[return-value]
