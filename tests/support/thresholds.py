"""The package's batch sizes and thresholds, each with a value so small that a few dozen nodes pass it.

Each folder of tests lists those of its modules in `thresholds.toml`.
Only sizes that must not change an answer are listed. Limits that refuse an input, and widths that shape what is shown,
are not. Nor is the size from which a load starts a second process, since that process would have the real sizes.
"""

import importlib
import pkgutil
import tomllib
from pathlib import Path

import pytest

import xmlrel


def _listed_sizes():
    sizes = {}
    for path in sorted(Path(__file__).parents[1].glob("*/thresholds.toml")):
        for module, constants in tomllib.loads(path.read_text("utf-8")).items():
            sizes[module] = {name: tuple(tiny) if isinstance(tiny, list) else tiny for name, tiny in constants.items()}
    return sizes


TINY = _listed_sizes()
"""For each module of `xmlrel`, the tiny values of its constants."""

_SCRIPTS = ("xmlrel.__main__", "xmlrel.compiled.")


def module_named(name):
    return importlib.import_module(f"xmlrel.{name}")


def every_module():
    names = (module.name for module in pkgutil.walk_packages(xmlrel.__path__, "xmlrel."))
    return [importlib.import_module(name) for name in names if not name.startswith(_SCRIPTS)]


@pytest.fixture
def tiny_sizes(monkeypatch):
    """Shrink every size, in its own module and in those that import it."""
    modules = every_module()  # A module first imported during the test would keep a tiny value afterwards.
    for module_name, sizes in TINY.items():
        owner = module_named(module_name)
        for name, tiny in sizes.items():
            real = getattr(owner, name)
            is_private = name.startswith("_")
            holders = [owner] if is_private else [module for module in modules if vars(module).get(name) is real]
            for holder in holders:
                monkeypatch.setattr(holder, name, tiny)
