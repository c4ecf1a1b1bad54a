"""The word index beside BaseX's full-text index: building, size, memory, and word and phrase queries."""

import shutil
from collections import Counter
from itertools import pairwise
from pathlib import Path

import xmlrel
from bench.harness import (
    XMLREL,
    Usage,
    auction,
    best,
    duration,
    figure,
    fresh,
    generated,
    geometric_mean,
    loaded,
    publish,
    table,
    watch,
)
from bench.peers import BaseX, Xmlrel, has_basex

_FILES = {"auction": ("text", ""), "papers": ("title", ""), "prose": ("p", "http://www.tei-c.org/ns/1.0")}
"""The element that is searched, and its namespace."""


def _indexed(name: str, factor: float) -> tuple[Xmlrel, Usage, int]:
    """A copy of the kept store, what indexing it took, and by how many bytes it grew."""
    own = Xmlrel(auction(factor) if name == "auction" else generated(name, factor))
    own.path = Path(shutil.copy(loaded(own.source), fresh("indexed.sqlite")))
    before = own.size()
    return own, watch([*XMLREL, "index", own.path]), own.size() - before


def _terms(store: xmlrel.Store, element: str) -> dict[str, str]:
    """Words and phrases by their rank in the first texts."""
    texts = [text.split() for text in store.query(f"//{element}/text()").limit(3000).texts()]
    words = Counter(word for text in texts for word in text if word.isalpha())
    phrases = Counter(" ".join(pair) for text in texts for pair in pairwise(text) if "".join(pair).isalpha())

    def at(counts: Counter[str], rank: int) -> str:
        return counts.most_common(rank)[-1][0]

    return {
        "common word": at(words, 10),
        "word": at(words, 100),
        "rare word": at(words, 3000),
        "common phrase": at(phrases, 10),
        "phrase": at(phrases, 500),
    }


def _column(name: str, factor: float) -> dict[str, str]:
    element, namespace = _FILES[name]
    own, built, size = _indexed(name, factor)
    peer = BaseX(own.source, namespace)
    peer.load("SET TEXTINDEX false", "SET ATTRINDEX false")
    before = peer.size()
    peer_built, file_size = peer.index_words(), own.source.stat().st_size
    with xmlrel.open(own.path, readonly=True) as store:
        terms = _terms(store, element)
        ranking = best(lambda: list(store.search(terms["common word"], limit=10)), enough=1)
    ours = own.query({kind: f"""//{element}[contains-text(., '"{term}"')]""" for kind, term in terms.items()})
    theirs = peer.query({kind: f"//{element}[.//text() contains text '{term}']" for kind, term in terms.items()})
    for kind, term in terms.items():
        (seconds, answer), (peer_seconds, peer_answer) = ours[kind], theirs[kind]
        print(f"{name}, {kind} {term!r}: {duration(seconds)} {answer}; BaseX {duration(peer_seconds)} {peer_answer}")
        if answer and peer_answer and abs(answer[0] - peer_answer[0]) > 2 + peer_answer[0] / 4:
            raise SystemExit(f"The engines disagree on {term!r} in {name}.")
    return {
        "Building": duration(built.seconds),
        "Building, over BaseX's time": figure(built.seconds / peer_built.seconds),
        "Queries, over BaseX's time (geometric mean)": figure(
            geometric_mean(ours[kind].seconds / theirs[kind].seconds for kind in terms)
        ),
        "`search` for the best 10 of a common word": duration(ranking),
        "Size, over the file's": figure(size / file_size),
        "BaseX's size, over the file's": figure((peer.size() - before) / file_size),
        "Memory for building, MB": figure(built.megabytes),
        "BaseX's memory, MB": figure(peer_built.megabytes),
    }


def main(factor: float, docs: bool) -> None:
    if not has_basex():
        print("Skipping word search: BaseX is not installed.")
        return
    columns = [_column(name, factor) for name in _FILES]
    _, tenth, _ = _indexed("auction", factor / 10)
    fresh("indexed.sqlite")
    figures = table(["", *_FILES], ([row, *(column[row] for column in columns)] for row in columns[0]))
    publish("words", f"{figures}\n\nIndexing a tenth of the auction file takes {figure(tenth.megabytes)} MB.", docs)
