"""The five files on which xmlrel is compared with BaseX, and what is asked of each."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bench.harness import auction_file, kanji_file, queries, records_file
from bench.records import TEI_NAMESPACE


class Workload(NamedTuple):
    """One file, and the XPaths that are run on it."""

    name: str
    source: Path
    queries: dict[str, str]
    """The queries that are timed warm, by their names."""
    records: str
    """Selects the records that are printed whole."""
    lookup: str
    """A query that an index of values settles."""
    scan: str
    """A query that no index of values settles, with few results."""
    edited: str
    """Selects the elements to edit: at least 50,000 at factor 1, none inside another."""
    namespace: str = ""
    """The default namespace, which BaseX must be told."""


def five_files(factor: float) -> Iterator[Workload]:
    """Yield the workloads, generating each file when its turn comes."""
    auction_queries = queries("queries.tsv") | queries("more_queries.tsv")
    yield Workload(
        name="auction",
        source=auction_file(factor),
        queries=auction_queries,
        records="//item",
        lookup=auction_queries["value-id"],
        scan="//closed_auction[price > 900]/date",
        edited="//bidder",
    )

    map_queries = queries("map_queries.tsv")
    yield Workload(
        name="map",
        source=records_file("map", factor),
        queries=map_queries,
        records="//node",
        lookup=map_queries["by-id"],
        scan="//node[@lat > 48.999]/@id",
        edited="//node",
    )

    papers_queries = queries("papers_queries.tsv")
    yield Workload(
        name="papers",
        source=records_file("papers", factor),
        queries=papers_queries,
        records="//article",
        lookup=papers_queries["by-author"],
        scan="//article[year > 2024 and volume > 48]/title",
        edited="//article",
    )

    yield Workload(
        name="prose",
        source=records_file("prose", factor),
        queries=queries("prose_queries.tsv"),
        records="//p",
        lookup="//person[@xml:id = 'P7']/name",
        scan="//head[contains(., 'hll')]",
        edited="//p/*",
        namespace=TEI_NAMESPACE,
    )

    dictionary = kanji_file(factor)
    if dictionary is None:
        print("Skipping the dictionary: Debian's kanjidic-xml package is not installed.")
        return
    kanji_queries = queries("kanjidic_queries.tsv")
    yield Workload(
        name="kanji",
        source=dictionary,
        queries=kanji_queries,
        records="//character",
        lookup=kanji_queries["by-literal"],
        scan=kanji_queries["strokes"],
        edited="//reading",
    )
