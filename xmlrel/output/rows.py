"""Print rows as CSV, TSV, JSON or an aligned table."""

import csv
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import click

from xmlrel.messages import counted
from xmlrel.output.csv_writer import begins_as_formula, is_number
from xmlrel.output.terminal import json_value, on_terminal, say, to_json, write, write_all
from xmlrel.xpath.values import to_string

FORMATS = ("csv", "tsv", "json", "jsonl", "table")
format_option = click.option(
    "--format",
    type=click.Choice(FORMATS),
    help="Default: an aligned table on a terminal, and csv when piped.",
)
raw_cells_option = click.option(
    "--raw-cells", is_flag=True, help="Leave cells that a spreadsheet would run as formulas."
)


def print_rows(columns: Sequence[str], rows: Iterable[Mapping[str, Any]], format: str | None, raw_cells: bool) -> int:
    """Return how many there were."""
    count = 0

    def counting() -> Iterator[Mapping[str, Any]]:
        nonlocal count
        for row in rows:
            count += 1
            yield row

    match format or ("table" if on_terminal() else "csv"):
        case "json" | "jsonl":
            print_objects(counting(), is_array=format == "json")
        case "table":
            from xmlrel.output.aligned import print_aligned

            print_aligned(columns, counting(), cell_text)
        case delimited:
            _print_delimited(columns, counting(), "\t" if delimited == "tsv" else ",", raw_cells)
    return count


def print_objects(objects: Iterable[Mapping[str, Any]], is_array: bool) -> None:
    lines = (to_json({name: json_value(value) for name, value in each.items()}) for each in objects)
    if is_array:
        write("[" + next(lines, ""))
        write_all(",\n " + line for line in lines)
        write("]\n")
    else:
        write_all(line + "\n" for line in lines)


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return to_json(json_value(value))
    return "" if value is None else to_string(value) if isinstance(value, bool | float) else str(json_value(value))


def _print_delimited(
    columns: Sequence[str], rows: Iterable[Mapping[str, Any]], delimiter: str, raw_cells: bool
) -> None:
    escaped = 0

    def safe(value: Any) -> str:
        nonlocal escaped
        if type(value) is not str:
            return cell_text(value)
        if raw_cells or not begins_as_formula(value) or is_number(value):
            return value
        escaped += 1
        return "'" + value

    # csv quotes a carriage return only if it is part of the line ending, so that is CRLF here and LF in the output.
    out = write if on_terminal() else sys.stdout.write
    writer = csv.writer(SimpleNamespace(write=lambda line: out(line[:-2] + "\n")), delimiter=delimiter)
    writer.writerow(name if re.fullmatch(r"@[\w.:-]+", name) else safe(name) for name in columns)
    writer.writerows(map(safe, row.values()) for row in rows)
    if escaped:
        cells = counted(escaped, "cell")
        say(f"Put ' before {cells} that a spreadsheet would run as a formula; --raw-cells turns that off.")
