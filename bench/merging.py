"""Merging 10,000 records into the papers store, as a ratio to loading the update file."""

import re
import shutil
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from bench.harness import DOCS, XMLREL, best, duration, figure, fresh, generated, loaded, publish, run, table, work_file

_RECORD = re.compile(r"<(?:article|inproceedings) .*?</(?:article|inproceedings)>\n", re.DOTALL)
_CHANGES: dict[str, Callable[[str], str]] = {
    "unchanged": lambda record: record,
    "new values": lambda record: record.replace("-01-11", "-02-12").replace("<title>", "<title>On "),
    "a new value and a new child": lambda record: record.replace("-01-11", "-02-12").replace(
        "<pages>", "<note>revised</note>\n<pages>"
    ),
    "wholly rewritten": lambda record: re.sub(r">(?=[^<\n])", ">On ", record).replace(
        "<pages>", "<note>revised</note>\n<pages>"
    ),
    "new": lambda record: record.replace('key="', 'key="new/'),
}


def _update(source: Path, change: Callable[[str], str]) -> tuple[Path, int]:
    """Records from all over the source."""
    records = _RECORD.findall(source.read_text("utf-8"))
    chosen = list(islice(records[:: max(len(records) // 10_000, 1)], 10_000))
    (path := work_file("update.xml")).write_text(f"<dblp>\n{''.join(map(change, chosen))}</dblp>\n", "utf-8")
    return path, len(chosen)


def _row(source: Path, name: str) -> list[str]:
    update, count = _update(source, _CHANGES[name])
    load = best(lambda: run([*XMLREL, "load", update, "--db", fresh("merged.sqlite")]), runs=2)
    store = shutil.copy(loaded(source), fresh("merged.sqlite"))
    merge = best(lambda: run([*XMLREL, "merge", store, update, "--records", "/dblp/*", "--key", "@key"]), runs=1)
    return [f"{count:,} records: {name}", duration(merge), duration(load), figure(merge / load)]


def main(factor: float, docs: bool) -> None:
    rows = [_row(generated("papers", factor), name) for name in _CHANGES]
    publish("merge", table(["Update", "Merge", "Load of the update", "Ratio"], rows), docs, DOCS / "merging.md")
