"""Optional compiled forms of the hottest loops: each `NAME.pyx` here gives what some Python elsewhere gives, faster.

The Python form is the definition, and is used whenever `load` returns None. Nothing here imports the rest of xmlrel.
"""

import functools
import importlib
import os
import zlib
from typing import Any

FOLDER = os.path.dirname(__file__)


def names() -> list[str]:
    return sorted(file.removesuffix(".pyx") for file in os.listdir(FOLDER) if file.endswith(".pyx"))


def fingerprint(name: str) -> str:
    """What a build depends on: its source, and the version of lxml if it reads lxml's structures."""
    with open(os.path.join(FOLDER, name + ".pyx"), "rb") as file:
        source = file.read()
    if b"lxml.includes" not in source:
        return f"{zlib.crc32(source):08x}"
    return f"{zlib.crc32(source):08x} lxml {importlib.import_module('lxml').__version__}"


def is_pure() -> bool:
    return os.environ.get("XMLREL_PURE", "") not in ("", "0")


@functools.cache
def load(name: str) -> Any:
    """Return the compiled module, or None if it is turned off, was not built, or was built for something else."""
    if is_pure():
        return None
    try:
        with open(os.path.join(FOLDER, name + ".built"), encoding="utf-8") as record:
            return importlib.import_module(f"{__name__}.{name}") if record.read() == fingerprint(name) else None
    except (ImportError, OSError, ValueError):  # Cython raises ValueError for a type whose size has changed.
        return None


def describe() -> str:
    """Which form is in use, for `--version`."""
    if is_pure():
        return "pure Python: XMLREL_PURE is set"
    missing = [name for name in names() if load(name) is None]
    if len(missing) == len(names()):
        return "pure Python: reinstall with a C compiler for more speed"
    return f"compiled, except {', '.join(missing)}: reinstall for more speed" if missing else "compiled"
