"""Summarize the label paths of a store, with sample values from the files that have them."""

from collections.abc import Iterable
from functools import partial
from itertools import chain, islice

from xmlrel.backends.protocol import Backend, CatalogView
from xmlrel.query.outline import Outline, PathFilter, outline
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.summaries import first_values

_SAMPLES_PER_PATH = 3
"""More says more of the data, and makes the lines longer."""
_ROWS_READ_PER_PATH = 30
"""More finds distinct samples where values repeat, and slows the outline of a wide store."""


def summarize_paths(
    backend: Backend, depth: int | None, name: str | None, only: Iterable[str] | None, *, with_samples: bool
) -> Outline:
    """Return the outline that `Store.paths` describes."""
    with backend.catalog_view() as view:
        wanted = PathFilter(depth, name, only)
        if with_samples:
            return outline(view.catalog, wanted, partial(_samples, view))
        return outline(view.catalog, wanted, lambda _: [])


def _samples(view: CatalogView, pathid: int) -> list[str]:
    """Return the first distinct values on a label path, from its first few files."""
    by_file = islice(view.read_each_file(pathid, _samples_in_file), _SAMPLES_PER_PATH)
    samples = _first_distinct(chain.from_iterable(by_file))
    if not all(isinstance(sample, str) for sample in samples):
        raise DamageError(f"{view.catalog.expression(pathid)} has a value of the wrong type")
    return samples


def _samples_in_file(snapshot: Snapshot, pathid: int) -> list[str]:
    values = (value.strip() for value in first_values(snapshot, pathid, _ROWS_READ_PER_PATH))
    return _first_distinct(filter(None, values))


def _first_distinct(values: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(values))[:_SAMPLES_PER_PATH]
