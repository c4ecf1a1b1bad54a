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

_EDITING_COMMANDS = set(TASKS["Edit"])
_ADVICE_WHEN_REFUSED = {
    "--attribute": "run the command once for each attribute",
    "--deleted": "give one, or join them as --deleted 'A | B'",
    "--ns": "give each namespace a prefix of its own",
    "--records": "give one, or join them as --records 'A | B'",
    "--var": "give each value a name of its own, as in [@id = ($a, $b)]",
}
"""The options whose repetition an editing command refuses, and what to do instead."""

_NAME_OF_PAIR: dict[str, Callable[[str], str]] = {
    "--ns": lambda pair: pair.partition("=")[0].removeprefix("$"),
    "--var": lambda pair: pair.partition("=")[0].removeprefix("$"),
    "--type": lambda pair: pair.rpartition("=")[0],
}
"""The options that may be repeated, but have one value for each name, and how to find the name in NAME=VALUE."""

_CANONICAL_FORM: dict[str, Callable[[str], str]] = {
    "--dtd": os.path.abspath,
    "--encoding": str.lower,
    "--var": lambda pair: pair.removeprefix("$"),
}
"""The options whose value can be spelled in several ways, and a function that makes those equal."""


class _Setting(NamedTuple):
    """An option, or one name of an option, with all the values that it was given, in order."""

    flag: str
    name: str | None
    values: Sequence[str]


def check_repeats(command: click.Command, arguments: Sequence[str], parent: click.Context) -> None:
    """Refuse the arguments of a command, or print a note for each setting that has several values."""
    notes = []
    for flag, name, values in _settings(command, arguments, parent):
        canonical_form = _CANONICAL_FORM.get(flag, str)
        if len(set(map(canonical_form, values))) <= 1:
            continue
        subject = flag if name is None else f"{flag} {name}"
        quoted_values = " and ".join(map(repr, dict.fromkeys(values)))
        problem = f"{subject} takes one value, but was given {quoted_values}"
        if command.name in _EDITING_COMMANDS and flag in _ADVICE_WHEN_REFUSED:
            raise UsageError(f"{problem}; {_ADVICE_WHEN_REFUSED[flag]}")
        notes.append(f"Note: {problem}; using {values[-1]!r}.")
    for note in notes:  # Only now, since a command that is refused uses no value.
        say(note)


def _settings(command: click.Command, arguments: Sequence[str], parent: click.Context) -> Iterator[_Setting]:
    """Yield each setting that can have only one value, with all the values that the arguments give it.

    click keeps only an option's last value, so the arguments are parsed by a copy of the command that keeps them all.
    """
    options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    collector = copy.copy(command)
    collector.add_help_option = False
    collector.params = [*map(_collecting_option, options), click.Argument(["_arguments"], nargs=-1)]
    try:
        all_values = collector.make_context(command.name, list(arguments), parent).params
    except click.UsageError:
        return  # The command itself will report the mistake, or print the help that was asked for.
    for option in options:
        if option.is_flag or option.name is None:
            continue
        flag = max(option.opts, key=len)
        values = all_values[option.name]
        if not option.multiple:
            yield _Setting(flag, None, values)
        elif flag in _NAME_OF_PAIR:
            pairs_by_name = defaultdict(list)
            for pair in values:
                if "=" in pair:
                    pairs_by_name[_NAME_OF_PAIR[flag](pair)].append(pair)
            yield from (_Setting(flag, name, pairs) for name, pairs in pairs_by_name.items())


def _collecting_option(option: click.Option) -> click.Option:
    """Return an option that is spelled the same, but keeps every value, converts nothing and has no default."""
    declarations = [str(option.name), *option.opts, *option.secondary_opts]
    if option.is_flag:
        return click.Option(declarations, is_flag=True)
    return click.Option(declarations, multiple=True, nargs=option.nargs)
