"""Time the way from records to typed Parquet, beside pandas."""

import json
import sys
from importlib import import_module
from pathlib import Path

from bench.harness import fresh_file, records_file, store_of
from bench.publishing import duration, figure, publish, table
from bench.timing import XMLREL, best_time, measure_command, run

_PANDAS_SCRIPT = """
import json, sys, pandas
pandas.read_xml(sys.argv[1], iterparse=json.loads(sys.argv[2])).to_parquet(sys.argv[3])
"""
_NODE_FIELDS = ["id", "version", "timestamp", "uid", "user", "changeset", "lat", "lon", "k", "v"]
_ARTICLE_FIELDS = ["mdate", "key", "author", "title", "pages", "year", "volume", "journal", "ee", "url"]


def main(factor: float, *, to_docs: bool) -> None:
    """Publish a row for the map, and one for the bibliography."""
    rows = [_row("map", factor, "node", _NODE_FIELDS), _row("papers", factor, "article", _ARTICLE_FIELDS)]
    header = ["To Parquet", "Rows", "xmlrel", "pandas", "Ratio", "xmlrel's memory"]
    publish("parquet", table(header, rows), to_docs=to_docs)


def _row(shape: str, factor: float, record: str, fields: list[str]) -> list[str]:
    """Convert one file's records with both tools. pandas must be told the `fields`, which xmlrel finds itself."""
    source = records_file(shape, factor)
    our_output = fresh_file("ours.parquet")
    their_output = fresh_file("theirs.parquet")
    our_command = [*XMLREL, "table", store_of(source), f"//{record}", "--flatten", "--types", "-o", our_output]
    their_command = [sys.executable, "-c", _PANDAS_SCRIPT, source, json.dumps({record: fields}), their_output]
    our_seconds = best_time(lambda: run(our_command), runs=2, enough_seconds=5)
    their_seconds = best_time(lambda: run(their_command), runs=2, enough_seconds=5)

    our_rows = _count_rows(our_output)
    their_rows = _count_rows(their_output)
    if our_rows != their_rows:
        raise SystemExit(f"xmlrel wrote {our_rows} rows of {shape}, and pandas {their_rows}")
    return [
        f"`//{record}` of {source.stat().st_size / 1e6:.0f} MB",
        f"{our_rows:,}",
        duration(our_seconds),
        duration(their_seconds),
        figure(our_seconds / their_seconds),
        f"{measure_command(our_command).megabytes:.0f} MB",
    ]


def _count_rows(parquet_file: Path) -> int:
    return int(import_module("pyarrow.parquet").read_metadata(parquet_file).num_rows)
