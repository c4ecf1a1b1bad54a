"""List the embeddings of a twig in all the files of a store, in load order."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from xmlrel.backends.protocol import Backend, ResultItem
from xmlrel.model import DOCID
from xmlrel.query.execution import Execution
from xmlrel.query.node import Node
from xmlrel.query.request import Request
from xmlrel.query.twig_matches import embeddings, pattern_nodes


def matches_with_header(backend: Backend, request: Request) -> Iterator[Any]:
    """Yield the names of a twig's steps, and then each embedding as a tuple of nodes."""
    with backend.run(request) as run:
        yield [node.name for node in pattern_nodes(run.request, run.catalog_view.catalog)]
        for origin, (_, rows) in run.stream(_embeddings_in_file):
            yield tuple(map(partial(Node, origin), rows))


def _embeddings_in_file(execution: Execution) -> Iterator[ResultItem]:
    """A task: return each embedding in one file, after its docid."""
    nodes = pattern_nodes(execution.request, execution.snapshot.catalog)
    return ((rows[0][DOCID], rows) for rows in embeddings(execution, nodes))
