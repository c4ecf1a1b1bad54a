"""The five files, and what is asked of each."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bench.harness import auction, generated, kanjidic, queries


class File(NamedTuple):
    name: str
    source: Path
    queries: dict[str, str]
    records: str
    """The records that are printed whole."""
    lookup: str
    scan: str
    """A query that no index of values settles, with few results."""
    edited: str
    """At least 50,000 elements at factor 1, none inside another."""
    namespace: str = ""


def five_files(factor: float) -> Iterator[File]:
    asked = queries("queries.tsv") | queries("more_queries.tsv")
    scan = "//closed_auction[price > 900]/date"
    yield File("auction", auction(factor), asked, "//item", asked["value-id"], scan, "//bidder")

    asked = queries("map_queries.tsv")
    scan = "//node[@lat > 48.999]/@id"
    yield File("map", generated("map", factor), asked, "//node", asked["by-id"], scan, "//node")

    asked = queries("papers_queries.tsv")
    scan = "//article[year > 2024 and volume > 48]/title"
    yield File("papers", generated("papers", factor), asked, "//article", asked["by-author"], scan, "//article")

    asked = queries("prose_queries.tsv")
    lookup, scan = "//person[@xml:id = 'P7']/name", "//head[contains(., 'hll')]"
    yield File("prose", generated("prose", factor), asked, "//p", lookup, scan, "//p/*", "http://www.tei-c.org/ns/1.0")

    if dictionary := kanjidic(factor):
        asked = queries("kanjidic_queries.tsv")
        yield File("kanji", dictionary, asked, "//character", asked["by-literal"], asked["strokes"], "//reading")
    else:
        print("Skipping the dictionary: Debian's kanjidic-xml package is not installed.")
