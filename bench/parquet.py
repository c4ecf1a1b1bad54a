"""From records to typed Parquet, beside pandas."""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path

from bench import records
from bench.harness import XMLREL, best, duration, figure, fresh, loaded, peak_memory, publish, run, table, work_file

_PANDAS = """
import json, sys, pandas
pandas.read_xml(sys.argv[1], iterparse=json.loads(sys.argv[2])).to_parquet(sys.argv[3])
"""
_NODE = ["id", "version", "timestamp", "uid", "user", "changeset", "lat", "lon", "k", "v"]
_ARTICLE = ["mdate", "key", "author", "title", "pages", "year", "volume", "journal", "ee", "url"]
_CASES = [("map", records.map_, 200_000, "node", _NODE), ("papers", records.papers, 120_000, "article", _ARTICLE)]


def main(factor: float, to_docs: bool) -> None:
    rows = []
    for name, generate, size, record, fields in _CASES:
        source = _written(name, generate, max(1, round(size * factor)))
        outputs = fresh("ours.parquet"), fresh("theirs.parquet")
        ours = [*XMLREL, "table", loaded(source), f"//{record}", "--flatten", "--types", "-o", outputs[0]]
        theirs = [sys.executable, "-c", _PANDAS, source, json.dumps({record: fields}), outputs[1]]
        seconds, peer = best(partial(run, ours), 3, 10), best(partial(run, theirs), 3, 10)
        count, expected = (import_module("pyarrow.parquet").read_metadata(path).num_rows for path in outputs)
        if count != expected:
            raise SystemExit(f"xmlrel wrote {count} rows of {name}, and pandas {expected}")
        label = f"`//{record}` of {source.stat().st_size / 1e6:.0f} MB"
        times = duration(seconds), duration(peer), figure(seconds / peer)
        rows.append([label, f"{count:,}", *times, f"{peak_memory(ours):.0f} MB"])
    publish("parquet", table(["To Parquet", "Rows", "xmlrel", "pandas", "Ratio", "xmlrel's memory"], rows), to_docs)


def _written(name: str, generate: Callable[[int], Iterator[str]], size: int) -> Path:
    if not (path := work_file(f"{name}-{size}.xml")).exists():
        with work_file("part").open("w", encoding="utf-8", newline="") as file:
            file.writelines(generate(size))
        work_file("part").rename(path)
    return path
