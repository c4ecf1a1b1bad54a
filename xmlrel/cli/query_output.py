"""Print nodes, sequences and scalars as they are found."""

import json
import sys
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from json.encoder import encode_basestring as quote
from operator import itemgetter
from typing import Any

from xmlrel import Node, NodeSet, Values
from xmlrel.model import DOCID, ORDER, PATHID, Label
from xmlrel.output.highlight import Styler
from xmlrel.output.terminal import escape_controls, json_value, on_terminal, to_json, write
from xmlrel.query.answers import TextBlock, blocks
from xmlrel.xpath.values import to_string

_JSON = ("json", "jsonl", "nested")


def describe(node: Node) -> dict[str, Any]:
    return {"document": node.document, "kind": node.kind, "name": node.name, "path": node.path, "order": node.order}


def print_scalar(value: str | float | bool, format: str, end: str) -> None:
    write((to_json(json_value(value)) if format in _JSON else to_string(value)) + end)


def print_values(values: Values, format: str, end: str) -> int:
    """Return how many there were."""
    count, out = 0, write if on_terminal() else sys.stdout.write
    texts = map(to_json, map(json_value, values)) if format in _JSON else values.texts()
    for text in texts:
        out((",\n " if count else "[") + text if format == "json" else text + end)
        count += 1
    if format == "json":
        out(("]" if count else "[]") + end)
    return count


def print_nodes(nodes: NodeSet, format: str, end: str, pretty: bool) -> int:
    """Return how many there were."""
    if format.startswith("json"):
        return _print_json(nodes, is_array=format == "json", end=end)
    count, is_terminal, out = 0, on_terminal(), sys.stdout.write
    if format == "nested":
        encode = json.JSONEncoder(ensure_ascii=False, check_circular=False, indent=2 if pretty else None).encode
        for record in nodes.dicts():
            try:
                text = encode(record)
            except RecursionError:
                text = "".join(_deep_json(record))
            out((escape_controls(text) if is_terminal else text) + end)
            count += 1
        return count
    styler = None
    if format == "xml" and (pretty or is_terminal):
        styler = Styler(indent=pretty, on_terminal=is_terminal)
    elif not is_terminal:
        return _print_plain(nodes, format == "xml", end)
    for node, piece, is_last in nodes.pieces(markup=format == "xml"):
        if styler and node.kind not in ("attribute", "text", "namespace"):
            piece = styler.feed(piece, is_last)
        elif is_terminal:
            piece = escape_controls(piece)
        out(piece + end if is_last else piece)
        count += is_last
    return count


def _print_plain(nodes: NodeSet, markup: bool, end: str) -> int:
    count = 0
    for _, _, pieces, is_ended in blocks(nodes, markup=markup):
        sys.stdout.write(end.join(pieces))
        sys.stdout.write(end * is_ended)
        count += len(pieces) - (not is_ended)
    return count


def _print_json(nodes: NodeSet, is_array: bool, end: str) -> int:
    """The text is written piece by piece, since it can be as large as a document."""
    count, is_within, out = 0, False, write if on_terminal() else sys.stdout.write
    first, between, after = ("[", ",\n ", "") if is_array else ("", "", end)
    for block in blocks(nodes, markup=False):
        objects = _objects(block)
        if is_within:
            objects[0] = quote(block.pieces[0])[1:] + "}"
        text = (after + between).join(objects)
        out("" if is_within else between if count else first)
        out(text + after if block.is_ended else text[:-2])
        count, is_within = count + len(objects) - (not block.is_ended), not block.is_ended
    if is_array:
        sys.stdout.write(("]" if count else "[]") + end)
    return count


def _objects(block: TextBlock) -> list[str]:
    """The JSON of each node's `describe`, with its piece as its text. Nodes on one path share most of it."""
    origin, objects, pieces = block.origin, [], iter(block.pieces)
    for docid, run in groupby(block.rows, itemgetter(DOCID)):
        rows = list(run)
        origin.check(docid)
        name, offset = quote(origin.document_name(docid)), origin.offsets.get(docid, 0)
        heads = {
            pathid: f'{{"document": {name}, {_place(origin.catalog.label(pathid), origin.catalog.expression(pathid))}'
            for pathid in set(map(itemgetter(PATHID), rows))
        }
        objects += [
            f'{heads[row[PATHID]]}{row[ORDER] + offset}, "text": {quote(piece)}}}'
            for row, piece in zip(rows, pieces, strict=False)
        ]
    return objects


@lru_cache(maxsize=10_000)
def _place(label: Label, path: str) -> str:
    return f'"kind": "{label.kind}", "name": {quote(label.name)}, "path": {quote(path)}, "order": '


def _deep_json(record: dict[str, Any]) -> Iterator[str]:
    """JSON of a record that is nested deeper than the json module goes. A tuple holds punctuation."""
    pending: list[Any] = [record]
    while pending:
        match pending.pop():
            case str(text):
                yield to_json(text)
            case tuple((punctuation,)):
                yield punctuation
            case dict(members):
                yield "{"
                pending.append(("}",))
                for index, (name, value) in reversed(list(enumerate(members.items()))):
                    pending += [value, (", " * bool(index) + to_json(name) + ": ",)]
            case items:
                yield "["
                pending.append(("]",))
                for index, value in reversed(list(enumerate(items))):
                    pending += [value, (", " * bool(index),)]
