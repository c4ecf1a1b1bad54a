"""Compile `contains-text`: as a test of each node's text, or as all the nodes that the word index finds."""

from collections.abc import Callable
from functools import cache
from itertools import chain

from xmlrel.model import ORDER
from xmlrel.plan.costs import required_words
from xmlrel.plan.links import Paths
from xmlrel.storage.fulltext.node_matches import IndexMatcher
from xmlrel.storage.fulltext.scan import ScanMatcher
from xmlrel.stream import spill
from xmlrel.stream.pipelines import NO_FOCUS, NodeSetCompiler, Pipeline, Scope
from xmlrel.stream.positions import CONTEXT_NODE, Focus
from xmlrel.words.syntax import parse
from xmlrel.xpath.syntax import Call, Expr


def with_words(compiler: NodeSetCompiler, predicate: Expr, words: Expr, paths: Paths) -> Pipeline:
    """Return, from the word index, the nodes on some label paths that pass a predicate with these `required_words`."""
    words_of = compiler.scalars.convert(words, Scope(None), "string")
    matcher = IndexMatcher(compiler.navigator.snapshot)
    row_count = compiler.costs.catalog.count(paths) * compiler.costs.of(predicate, paths).share
    found = Pipeline(lambda _: matcher.rows(paths, parse(words_of(NO_FOCUS))), paths, row_count, runs_once=True)
    return found.then(spill.in_document_order)


def contains_text(compiler: NodeSetCompiler, call: Call, scope: Scope) -> Callable[[Focus], bool]:
    """Compile a call of contains-text(), by the word index if it will be evaluated often enough for that to pay."""
    fixed_words = required_words(call)
    if scope.paths and fixed_words and compiler.costs.of(call, scope.paths).prefers_set(scope.calls):
        return _test_by_index(compiler, fixed_words, scope.paths)
    return _test_by_scan(compiler, call, scope)


def _test_by_index(compiler: NodeSetCompiler, words: Expr, paths: Paths) -> Callable[[Focus], bool]:
    """Return the test that the context node is among all that have some words. Those are found at the first test."""
    snapshot = compiler.navigator.snapshot
    words_of = compiler.scalars.convert(words, Scope(None), "string")
    matcher = IndexMatcher(snapshot)

    @cache
    def membership() -> Callable[[float], bool]:
        pages = chain.from_iterable(
            matcher.orders(table_paths, parse(words_of(NO_FOCUS)))
            for table_paths in snapshot.catalog.by_table(paths).values()
        )
        return spill.membership(chain.from_iterable(pages))

    return lambda focus: membership()(focus[CONTEXT_NODE][ORDER])


def _test_by_scan(compiler: NodeSetCompiler, call: Call, scope: Scope) -> Callable[[Focus], bool]:
    searched, words = call.arguments
    nodes = compiler.compile(searched, scope)
    words_of = compiler.scalars.convert(words, scope, "string")
    matcher = ScanMatcher(compiler.navigator.snapshot)

    def test(focus: Focus) -> bool:
        search = parse(words_of(focus))
        return any(matcher.matches(row, search) for row in nodes(focus))

    return test
