"""The commands. Each reads its arguments, calls the public API and prints.

Results go to standard output, and everything else to standard error. The exit status is 1 for bad data or a
bad store, and 2 for bad usage or a bad XPath. rich is imported only for a terminal.
"""

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import xmlrel
from xmlrel import compiled
from xmlrel.cli import commands
from xmlrel.output.terminal import discard, say


class _Commands(click.Group):
    """Lists the commands by task, and turns failures into messages and exit statuses."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(commands.COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in commands.COMMANDS:
            return commands.find(cmd_name)
        self.commands = {name: commands.find(name) for name in commands.COMMANDS}  # For click's "did you mean".
        return None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        may_repeat = sum(argument.startswith("-") for argument in arguments) > 1
        if command and may_repeat and not ctx.resilient_parsing:
            from xmlrel.cli.repeated_options import check_repeats

            check_repeats(command, arguments, ctx)
        return name, command, arguments

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, commands.COMMANDS))
        for task, listed in commands.TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), summary) for name, (_, summary) in listed.items()])

    def main(self, *args: Any, **kwargs: Any) -> Any:
        """On Windows click would expand `/*` and `$who` as a shell does. `load` expands its own globs."""
        return super().main(*args, **{"windows_expand_args": False, **kwargs})

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _exit_status(ctx):  # --help and --version print from here.
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _exit_status(ctx), _warnings_said_once():
            return super().invoke(ctx)


@contextmanager
def _exit_status(ctx: click.Context) -> Iterator[None]:
    try:
        try:
            yield
        finally:
            try:
                sys.stdout.flush()
            except BrokenPipeError:  # It must not take the place of a failure that is on its way out.
                discard(sys.stdout)
    except xmlrel.Error as error:
        say(f"Error: {error}")
        ctx.exit(2 if isinstance(error, xmlrel.UsageError) else 1)
    except KeyboardInterrupt:
        say("Interrupted.")
        ctx.exit(130)
    except MemoryError:
        say("Error: out of memory")
        ctx.exit(1)
    except OSError as error:
        discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # That is `head` having seen enough.
            say(f"Error: {error.filename or 'cannot write the output'}: {error.strerror or error}")
        ctx.exit(0 if isinstance(error, BrokenPipeError) else 1)


@contextmanager
def _warnings_said_once() -> Iterator[None]:
    said: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if not issubclass(category, xmlrel.XmlrelWarning):
            show_other(message, category, *place, **named)
        elif str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    with warnings.catch_warnings(action="always", category=xmlrel.XmlrelWarning):
        warnings.showwarning = show
        yield


def _version(ctx: click.Context, _option: click.Parameter, is_given: bool) -> None:
    if is_given and not ctx.resilient_parsing:
        click.echo(f"xmlrel, version {xmlrel.__version__}\n{compiled.describe()}")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.option(
    "--version", is_flag=True, expose_value=False, is_eager=True, callback=_version, help="Show the version and exit."
)
def cli() -> None:
    """Load XML into one SQLite file, then ask in XPath or SQL.

    \b
    xmlrel load file.xml
    xmlrel paths db
    xmlrel query db "//x//y"
    xmlrel table db //x --flatten --types -o x.csv
    """


def main() -> None:
    if sys.stdout is None:
        sys.exit("Error: standard output is closed; redirect it to a file or a pipe")
    # UTF-8 and buffered, whatever the locale and PYTHONUNBUFFERED say.
    sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", errors="backslashreplace", newline="", closefd=False)  # noqa: SIM115
    gc.freeze()  # What has been imported lives to the end, so collecting it is wasted time.
    gc.set_threshold(50_000)
    cli(prog_name="xmlrel")
