"""Helpers for tests that need real processes."""

import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
XMLREL = [sys.executable, "-m", "xmlrel"]


def spawn(*arguments, **options):
    return subprocess.Popen([*XMLREL, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def command(*arguments, **options):
    return subprocess.run([*XMLREL, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


def children(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def records(count, tag="r"):
    """Some 60 bytes and 3 elements for each."""
    return (
        b"<all>"
        + b"".join(
            b'<%s id="%d"><a>text %d</a><b>more text</b></%s>\n' % (tag.encode(), n, n, tag.encode())
            for n in range(count)
        )
        + b"</all>"
    )
