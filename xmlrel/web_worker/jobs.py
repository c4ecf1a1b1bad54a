"""The JSON API. Each job answers `GET api/JOB?PARAMETERS`, and its docstring gives the parameters and the answer.

Every answer also has `seconds` and `warnings`. A failure has a status of 400 or more, and `error`, with the `xpath`
that it is in and its `position` there, if it has one. Pages are asked for by `offset` and `limit`, and have `has_more`.
"""

import os
from collections.abc import Callable
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from xmlrel import Node, NodeSet, Store, Values
from xmlrel.messages import with_flags
from xmlrel.store import QueryOptions
from xmlrel.web_worker import tables
from xmlrel.web_worker.parameters import Asked, shortened
from xmlrel.xpath.functions import FUNCTIONS, INTERNAL
from xmlrel.xpath.values import to_string

Json = dict[str, Any]
_LONGEST_MARKUP = 20_000


def outline(store: Store, _: Asked) -> Json:
    """The `paths`, parents first, from the stored counts alone. Each has an `xpath` that finds just its nodes."""
    found = store.paths(samples=False)
    above: dict[int, int] = {}
    paths = []
    for number, (each, xpath) in enumerate(zip(found, found.xpaths, strict=True)):
        above[each.depth] = number
        place = {"id": number, "parent": above.get(each.depth - 1), "name": each.path.rpartition("/")[2]}
        paths.append(vars(each) | place | {"xpath": xpath})
    name, documents = os.path.basename(store.path), sum(each.count for each in found if not each.depth)
    return {"store": name, "is_sharded": os.path.isdir(store.path), "documents": documents, "paths": paths}


def samples(store: Store, asked: Asked) -> Json:
    """For each `path`, its `samples`, by the `xpath` that the outline gave."""
    found = store.paths(only=asked.all("path"))
    shown = ([shortened(sample, 200) for sample in each.samples] for each in found)
    return {"samples": dict(zip(found.xpaths, shown, strict=True))}


def names(store: Store, _: Asked) -> Json:
    """The `elements`, `attributes` and `functions` that an XPath can name."""
    steps = sorted({each.path.rpartition("/")[2] for each in store.paths(samples=False)})
    return {
        "elements": [step for step in steps if step[0] != "@"],
        "attributes": [step for step in steps if step[0] == "@"],
        "functions": sorted(FUNCTIONS.keys() - INTERNAL.keys()),
    }


def query(store: Store, asked: Asked) -> Json:
    """A page of an `xpath`, in one `document` or all. Its `kind` is nodes or values, with `items`, or scalar."""
    xpath, options = asked["xpath"], _options(asked)
    answer: object = store.query(xpath, **options)
    if isinstance(answer, NodeSet):
        nodes, page = asked.page(answer.limit(asked.needed))
        hints = [] if nodes else store.hints(xpath, **options)
        return {"kind": "nodes", "items": list(map(_shown, nodes)), "hints": hints} | page
    if isinstance(answer, Values):
        texts, page = asked.page(map(shortened, answer.limit(asked.needed).texts()))
        return {"kind": "values", "items": texts, "hints": [] if texts else store.hints(xpath, **options)} | page
    assert isinstance(answer, str | float | bool)
    kind = "string" if isinstance(answer, str) else "boolean" if isinstance(answer, bool) else "number"
    value, hints = shortened(to_string(answer), _LONGEST_MARKUP), [] if answer else store.hints(xpath, **options)
    return {"kind": "scalar", "type": kind, "value": value, "hints": hints}


def count(store: Store, asked: Asked) -> Json:
    """The `count` of what `query` gives. It is asked apart, so that the first page need not wait for it."""
    answer = store.query(asked["xpath"], **_options(asked))
    return {"count": answer.count() if isinstance(answer, NodeSet | Values) else 1}


def plan(store: Store, asked: Asked) -> Json:
    """The `plan` of an `xpath` as text, with its `engine` and `sql`."""
    found = store.explain(asked["xpath"], **_options(asked))
    found.hints = [with_flags(hint) for hint in found.hints]
    return {"plan": str(found), "engine": found.engine, "sql": found.sql}


def chart(store: Store, asked: Asked) -> Json:
    """The fields of `Store.distribution` for an `xpath`."""
    return asdict(store.distribution(asked["xpath"], **_options(asked)))


def search(store: Store, asked: Asked) -> Json:
    """A page of the hits for `words`, optionally `within` an XPath. Every second of a hit's `parts` was found."""
    hits = store.search(asked["words"], within=asked.get("within"), limit=asked.needed, **_options(asked))
    found, page = asked.page(hits)
    items = []
    for hit in found:
        edges = [0, *(edge for mark in hit.marks for edge in mark), len(hit.snippet)]
        parts = [hit.snippet[start:end] for start, end in pairwise(edges)]
        items.append(_placed(hit.node) | {"score": hit.score, "parts": parts})
    return {"items": items, "notes": hits.notes} | page


def _options(asked: Asked) -> QueryOptions:
    return QueryOptions(documents=name) if (name := asked.get("document")) else QueryOptions()


def _shown(node: Node) -> Json:
    xml, is_cut = node.excerpt(_LONGEST_MARKUP)
    return _placed(node) | {"xml": xml, "is_cut": is_cut}


def _placed(node: Node) -> Json:
    trail = [{"name": name, "xpath": xpath} for name, xpath in node.trail()]
    place = {"document": node.document, "xpath": trail[-1]["xpath"] if trail else "/", "trail": trail}
    return {"kind": node.kind, "name": node.name, "path": node.path} | place


JOBS: dict[str, Callable[[Store, Asked], Json]] = {
    job.__name__: job
    for job in (outline, samples, names, query, count, plan, chart, search, tables.sql, tables.table, tables.columns)
}
