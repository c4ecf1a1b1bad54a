"""Counts of values, twig matches and the outline, for any back end."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

from xmlrel.backends.protocol import Backend, ResultItem
from xmlrel.model import DOCID
from xmlrel.query import outline
from xmlrel.query.execution import Execution
from xmlrel.query.outline import SAMPLES, sample_values
from xmlrel.query.request import Request
from xmlrel.query.results import Answer, Node, NodeSet, Values
from xmlrel.storage.file.damage import DamageError, blaming_damage
from xmlrel.xpath.values import to_string


def counts_with_header(backend: Backend, request: Request, limit: int | None) -> Iterator[Any]:
    """Yield the names of the columns, and then each distinct string value with its count."""
    from xmlrel.query.value_counts import count_values

    answer = backend.answer(request)
    yield ["value", "count"]
    texts = answer.texts() if isinstance(answer, NodeSet | Values) else [to_string(answer)]
    with blaming_damage(backend.name, backend.check):  # The values are sorted after their snapshot has ended.
        for value, count in count_values(texts, limit):
            yield {"value": value, "count": count}


def text_pieces(answer: Answer, limit: int | None) -> Iterable[tuple[str, bool]]:
    """The string values of any answer, up to one past `limit`, in pieces and with whether each ends its value."""
    if not isinstance(answer, NodeSet | Values):
        return [(to_string(answer), True)]
    answer = answer if limit is None else answer.limit(limit + 1)
    if isinstance(answer, Values):
        return ((text, True) for text in answer.texts())
    return ((piece, is_last) for _, piece, is_last in answer.pieces(markup=False))


def matches_with_header(backend: Backend, request: Request) -> Iterator[Any]:
    """Yield the names of a twig's steps, and then each embedding."""
    from xmlrel.query.twig_matches import pattern_nodes

    with backend.run(request) as run:
        yield [node.name for node in pattern_nodes(run.request, run.survey.catalog)]
        for origin, (_, rows) in run.stream(_embeddings):
            yield tuple(map(partial(Node, origin), rows))


def _embeddings(execution: Execution) -> Iterator[ResultItem]:
    from xmlrel.query.twig_matches import embeddings, pattern_nodes

    nodes = pattern_nodes(execution.request, execution.snapshot.catalog)
    return ((rows[0][DOCID], rows) for rows in embeddings(execution, nodes))


def summarize_paths(
    backend: Backend, depth: int | None, name: str | None, only: Iterable[str] | None, is_sampled: bool
) -> outline.Outline:
    with backend.survey() as survey:

        def samples(pathid: int) -> list[str]:
            by_file = islice(survey.measure(pathid, sample_values), SAMPLES)
            found = list(dict.fromkeys(chain.from_iterable(by_file)))[:SAMPLES]
            if not all(isinstance(sample, str) for sample in found):
                raise DamageError(f"{survey.catalog.expression(pathid)} has a value of the wrong type")
            return found

        return outline.outline(survey.catalog, samples if is_sampled else lambda _: [], depth, name, only)
