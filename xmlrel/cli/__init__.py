"""The commands. Each reads its arguments, calls the public API and prints.

Results go to standard output, and everything else to standard error. The exit status is 1 for bad data or a
bad store, and 2 for bad usage or a bad XPath. rich is imported only for a terminal.
"""

import gc
import os
import sys
from typing import Any

import click

import xmlrel
from xmlrel.cli import documents, editing, exploring, querying
from xmlrel.cli.output import say


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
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
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python would try to flush it again.
            if not isinstance(error, BrokenPipeError):  # That is `head` having seen enough.
                say(f"Error: {error.filename or 'cannot write the output'}: {error.strerror or error}")
            ctx.exit(0 if isinstance(error, BrokenPipeError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(xmlrel.__version__, prog_name="xmlrel")
def cli() -> None:
    """Load XML into one SQLite file, then ask in XPath or SQL.

    \b
    xmlrel load file.xml
    xmlrel paths db
    xmlrel query db "//x//y"
    """


for _module in (documents, querying, exploring, editing):
    for _command in _module.COMMANDS:
        cli.add_command(_command)


def main() -> None:
    # UTF-8 and buffered, whatever the locale and PYTHONUNBUFFERED say.
    sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", errors="backslashreplace", newline="", closefd=False)  # noqa: SIM115
    gc.freeze()  # What has been imported lives to the end, so collecting it is wasted time.
    gc.set_threshold(50_000)
    cli(prog_name="xmlrel")
