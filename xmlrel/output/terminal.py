"""Write to standard output and standard error, without letting stored text control a terminal."""

import io
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TextIO

import click

from xmlrel.messages import with_flags

_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def on_terminal() -> bool:
    """Whether standard output is a terminal."""
    return sys.stdout.isatty()


def terminal_allows_colour() -> bool:
    """Whether the environment allows colour and bold type in what is written to a terminal."""
    return not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def escape_controls(text: str) -> str:
    """Spell out the characters that a terminal would act on, or that would reorder what it shows."""
    return _CONTROL_CHARACTER.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def say(message: str) -> None:
    """Print a line on standard error, with the options in it spelled as flags.

    A closed pipe is ignored, so that the command still goes on to its own exit status.
    """
    try:
        click.echo(escape_controls(with_flags(message)), err=True)
    except BrokenPipeError:
        discard_output(sys.stderr)


def discard_output(stream: TextIO) -> None:
    """Point a stream that has failed at the null device, since Python would try to flush it again at exit."""
    with open(os.devnull, "wb") as null_device, suppress(io.UnsupportedOperation):
        os.dup2(null_device.fileno(), stream.fileno())


def safe_writer(file: TextIO) -> Callable[[str], object]:
    """Return a function that writes text to a file, with control characters escaped if that is a terminal."""
    if file.isatty():
        return lambda text: file.write(escape_controls(text))
    return file.write


def write(text: str) -> None:
    """Write text to standard output, with control characters escaped if that is a terminal."""
    safe_writer(sys.stdout)(text)


def write_all(file: TextIO, texts: Iterable[str]) -> None:
    """Write texts to a file as they come, with control characters escaped if that is a terminal."""
    file.writelines(map(escape_controls, texts) if file.isatty() else texts)
