"""From records to typed Parquet, beside pandas."""

import json
import sys
from functools import partial
from importlib import import_module

from bench.harness import XMLREL, best, duration, figure, fresh, generated, loaded, publish, run, table, watch

_PANDAS = """
import json, sys, pandas
pandas.read_xml(sys.argv[1], iterparse=json.loads(sys.argv[2])).to_parquet(sys.argv[3])
"""
_NODE = ["id", "version", "timestamp", "uid", "user", "changeset", "lat", "lon", "k", "v"]
_ARTICLE = ["mdate", "key", "author", "title", "pages", "year", "volume", "journal", "ee", "url"]
_CASES = [("map", "node", _NODE), ("papers", "article", _ARTICLE)]


def main(factor: float, to_docs: bool) -> None:
    rows = []
    for name, record, fields in _CASES:
        source = generated(name, factor)
        outputs = fresh("ours.parquet"), fresh("theirs.parquet")
        ours = [*XMLREL, "table", loaded(source), f"//{record}", "--flatten", "--types", "-o", outputs[0]]
        theirs = [sys.executable, "-c", _PANDAS, source, json.dumps({record: fields}), outputs[1]]
        seconds, peer = best(partial(run, ours), 2, 5), best(partial(run, theirs), 2, 5)
        count, expected = (import_module("pyarrow.parquet").read_metadata(path).num_rows for path in outputs)
        if count != expected:
            raise SystemExit(f"xmlrel wrote {count} rows of {name}, and pandas {expected}")
        label = f"`//{record}` of {source.stat().st_size / 1e6:.0f} MB"
        times = duration(seconds), duration(peer), figure(seconds / peer)
        rows.append([label, f"{count:,}", *times, f"{watch(ours).megabytes:.0f} MB"])
    publish("parquet", table(["To Parquet", "Rows", "xmlrel", "pandas", "Ratio", "xmlrel's memory"], rows), to_docs)
