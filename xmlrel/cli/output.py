"""Print nodes and scalars as they are found."""

import io
import json
import math
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TextIO

import click

from xmlrel import Node, NodeSet
from xmlrel.xpath.values import to_string

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
to_json = json.JSONEncoder(ensure_ascii=False).encode


def on_terminal() -> bool:
    return sys.stdout.isatty()


def harmless(text: str) -> str:
    """Spell out the characters that a terminal would act on, or that would reorder what it shows."""
    return _CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def say(message: str) -> None:
    """With nobody left to read it, the command still goes on to its own exit status."""
    try:
        click.echo(harmless(message), err=True)
    except BrokenPipeError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Drop what could not be written, which Python would try to flush again at exit."""
    with open(os.devnull, "wb") as nowhere, suppress(io.UnsupportedOperation):
        os.dup2(nowhere.fileno(), stream.fileno())


def write(text: str) -> None:
    sys.stdout.write(harmless(text) if on_terminal() else text)


def write_all(texts: Iterable[str]) -> None:
    sys.stdout.writelines(map(harmless, texts) if on_terminal() else texts)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def json_value(value: Any) -> Any:
    """Whole numbers lose their `.0`, and what JSON cannot hold becomes null or text."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else to_string(value)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, list):
        return list(map(json_value, value))
    return value.hex() if isinstance(value, bytes) else value


def describe(node: Node) -> dict[str, Any]:
    return {"document": node.document, "kind": node.kind, "name": node.name, "path": node.path, "order": node.order}


def print_scalar(value: str | float | bool, format: str, end: str) -> None:
    write((to_json(json_value(value)) if format.startswith("json") else to_string(value)) + end)


def print_nodes(nodes: NodeSet, format: str, end: str, pretty: bool) -> int:
    """Return how many there were."""
    if format.startswith("json"):
        return _print_json(nodes, is_array=format == "json", end=end)
    count, is_terminal, out = 0, on_terminal(), sys.stdout.write
    styler = None
    if format == "xml" and (pretty or is_terminal):
        from xmlrel.cli.styling import Styler

        styler = Styler(indent=pretty, on_terminal=is_terminal)
    for node, piece, is_last in nodes.pieces(markup=format == "xml"):
        if styler and node.kind not in ("attribute", "text", "namespace"):
            piece = styler.feed(piece, is_last)
        elif is_terminal:
            piece = harmless(piece)
        out(piece + end if is_last else piece)
        count += is_last
    return count


def _print_json(nodes: NodeSet, is_array: bool, end: str) -> int:
    """The text is written piece by piece, since it can be as large as a document."""
    count, is_first_piece, is_terminal = 0, True, on_terminal()
    for node, piece, is_last in nodes.pieces(markup=False):
        text = to_json(piece)[1:-1]
        if is_first_piece:
            text = (
                ((",\n " if count else "[") if is_array else "") + to_json(describe(node))[:-1] + ', "text": "' + text
            )
        sys.stdout.write((harmless(text) if is_terminal else text) + '"}' * is_last)
        if is_last and not is_array:
            sys.stdout.write(end)
        count, is_first_piece = count + is_last, is_last
    if is_array:
        sys.stdout.write(("]" if count else "[]") + end)
    return count
