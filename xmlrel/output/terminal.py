"""Write to standard output and standard error, so that text stays text."""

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

from xmlrel.messages import with_flags
from xmlrel.xpath.values import to_string

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
to_json = json.JSONEncoder(ensure_ascii=False).encode


def on_terminal() -> bool:
    return sys.stdout.isatty()


def escape_controls(text: str) -> str:
    """Spell out the characters that a terminal would act on, or that would reorder what it shows."""
    return _CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def say(message: str) -> None:
    """With nobody left to read it, the command still goes on to its own exit status."""
    try:
        click.echo(escape_controls(with_flags(message)), err=True)
    except BrokenPipeError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Drop what could not be written, which Python would try to flush again at exit."""
    with open(os.devnull, "wb") as nowhere, suppress(io.UnsupportedOperation):
        os.dup2(nowhere.fileno(), stream.fileno())


def write(text: str) -> None:
    sys.stdout.write(escape_controls(text) if on_terminal() else text)


def write_all(texts: Iterable[str]) -> None:
    sys.stdout.writelines(map(escape_controls, texts) if on_terminal() else texts)


def json_value(value: Any) -> Any:
    """Whole numbers lose their `.0`, and what JSON cannot hold becomes null or text."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return None if math.isnan(value) else to_string(value)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, list):
        return list(map(json_value, value))
    return value.hex() if isinstance(value, bytes) else value
