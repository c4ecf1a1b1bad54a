"""Find the options that were given several values where only one can count, so that none is dropped in silence.

The last value is used, and a note says so. Where dropping the others could damage documents, the command is refused.
"""

import copy
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import click

from xmlrel.cli.commands import TASKS
from xmlrel.errors import UsageError
from xmlrel.output.terminal import say

_CHANGING_DOCUMENTS = set(TASKS["Edit"])
_REFUSED = {
    "--attribute": "run the command once for each attribute",
    "--deleted": "give one, or join them as --deleted 'A | B'",
    "--ns": "give each namespace a prefix of its own",
    "--records": "give one, or join them as --records 'A | B'",
    "--var": "give each value a name of its own, as in [@id = ($a, $b)]",
}
"""The options whose repetition a command that changes documents refuses, and what to do instead."""

_NAME_IN: dict[str, Callable[[str], str]] = {
    "--ns": lambda pair: pair.partition("=")[0].removeprefix("$"),
    "--var": lambda pair: pair.partition("=")[0].removeprefix("$"),
    "--type": lambda pair: pair.rpartition("=")[0],
}
"""The options that may be repeated, but have one value for each name, and how to find that name."""

_USUAL_SPELLING: dict[str, Callable[[str], str]] = {
    "--dtd": os.path.abspath,
    "--encoding": str.lower,
    "--var": lambda pair: pair.removeprefix("$"),
}
"""What makes two spellings of one value equal."""


class _Setting(NamedTuple):
    """An option, or one name of an option, with all the values that it was given, in order."""

    option: str
    name: str | None
    values: Sequence[str]


def check_repeats(command: click.Command, arguments: Sequence[str], parent: click.Context) -> None:
    """Refuse the arguments of a command, or print a note for each setting that has several values."""
    notes = []
    for option, name, values in _settings(command, arguments, parent):
        if len(set(map(_USUAL_SPELLING.get(option, str), values))) < 2:
            continue
        subject = option if name is None else f"{option} {name}"
        problem = f"{subject} takes one value, but was given {' and '.join(map(repr, dict.fromkeys(values)))}"
        if command.name in _CHANGING_DOCUMENTS and option in _REFUSED:
            raise UsageError(f"{problem}; {_REFUSED[option]}")
        notes.append(f"Note: {problem}; using {values[-1]!r}.")
    for note in notes:
        say(note)


def _settings(command: click.Command, arguments: Sequence[str], parent: click.Context) -> Iterator[_Setting]:
    """click keeps only an option's last value, so the arguments are read by a twin whose options keep them all."""
    options = [each for each in command.params if isinstance(each, click.Option)]
    twin = copy.copy(command)
    twin.add_help_option = False
    twin.params = [*map(_keeping_all, options), click.Argument(["_arguments"], nargs=-1)]
    try:
        given = twin.make_context(command.name, list(arguments), parent).params
    except click.UsageError:
        return  # The command itself will report the mistake, or print the help that was asked for.
    for option in options:
        if option.is_flag or option.name is None:
            continue
        spelling = max(option.opts, key=len)
        if not option.multiple:
            yield _Setting(spelling, None, given[option.name])
        elif spelling in _NAME_IN:
            by_name = defaultdict(list)
            for pair in given[option.name]:
                if "=" in pair:
                    by_name[_NAME_IN[spelling](pair)].append(pair)
            yield from (_Setting(spelling, name, pairs) for name, pairs in by_name.items())


def _keeping_all(option: click.Option) -> click.Option:
    """An option that is spelled the same, but converts nothing and has no default."""
    declarations = [str(option.name), *option.opts, *option.secondary_opts]
    if option.is_flag:
        return click.Option(declarations, is_flag=True)
    return click.Option(declarations, multiple=True, nargs=option.nargs)
