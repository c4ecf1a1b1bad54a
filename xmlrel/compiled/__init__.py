"""Optional compiled forms of the hottest loops: each `NAME.pyx` here gives what some Python elsewhere gives, faster.

The Python form is the definition, and is used whenever `load` returns None. Nothing here imports the rest of xmlrel.
"""

import functools
import importlib
import os
import zlib
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

FOLDER = os.path.dirname(__file__)


def names() -> list[str]:
    return sorted(file.removesuffix(".pyx") for file in os.listdir(FOLDER) if file.endswith(".pyx"))


def file_names(name: str) -> tuple[str, str]:
    """The names of this Python's module, and of the record of its build. Several Pythons may share the folder.

    The record has the fingerprint of the source, a space, and the version of lxml whose headers were used.
    """
    module = name + EXTENSION_SUFFIXES[0]
    return module, module + ".built"


def fingerprint(name: str) -> str:
    with open(os.path.join(FOLDER, name + ".pyx"), "rb") as file:
        return f"{zlib.crc32(file.read()):08x}"


def _lxml_of_build(name: str) -> str | None:
    """The version of lxml that a module was built with, or None unless this Python built it from today's source."""
    module, record = (os.path.join(FOLDER, file) for file in file_names(name))
    try:
        with open(record, encoding="utf-8") as file:
            built_from, _, lxml = file.read().partition(" ")
        return lxml if built_from == fingerprint(name) and os.path.exists(module) else None
    except (OSError, ValueError):
        return None


def is_pure() -> bool:
    return os.environ.get("XMLREL_PURE", "") not in ("", "0")


@functools.cache
def load(name: str) -> Any:
    """Return the compiled module, or None if it is turned off, was not built, or was built for something else."""
    if is_pure() or _lxml_of_build(name) is None:
        return None
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except (ImportError, ValueError):  # ValueError is for a type or a function of lxml's that has changed.
        return None


def describe() -> str:
    """Which form is in use, for `--version`."""
    if is_pure():
        return "pure Python: XMLREL_PURE is set"
    missing = [name for name in names() if load(name) is None]
    if len(missing) == len(names()):
        return "pure Python: reinstall with a C compiler for more speed"
    lxml = _lxml_of_build("walk")
    if missing == ["walk"] and lxml not in (None, importlib.import_module("lxml").__version__):
        return f"compiled, except walk, which cannot read this lxml: pip install lxml=={lxml} for more speed"
    return f"compiled, except {', '.join(missing)}: reinstall for more speed" if missing else "compiled"
