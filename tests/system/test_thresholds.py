"""The list of batch sizes and thresholds is true of the package."""

from support.thresholds import TINY, module_named

from xmlrel.stream import sharing, value_join

LISTED = [(module, name, tiny) for module, sizes in TINY.items() for name, tiny in sizes.items()]


def test_every_listed_size_exists():
    assert [(module, name) for module, name, _ in LISTED if not hasattr(module_named(module), name)] == []


def test_every_tiny_value_is_below_the_real_one():
    assert [(module, name) for module, name, tiny in LISTED if tiny >= getattr(module_named(module), name)] == []


def test_a_size_shrinks_in_the_modules_that_import_it_too(tiny_sizes):
    assert value_join.MAX_CACHED_VALUES == sharing.MAX_CACHED_VALUES == TINY["stream.sharing"]["MAX_CACHED_VALUES"]
