"""Compile `contains-text`: as a test of each node's text, or as all the nodes that the word index finds."""

from collections.abc import Callable
from functools import cache
from itertools import chain

from xmlrel.model import ORDER
from xmlrel.plan.costs import sought_words
from xmlrel.plan.links import Paths
from xmlrel.storage.fulltext.node_matches import IndexMatcher
from xmlrel.storage.fulltext.scan import ScanMatcher
from xmlrel.stream import spill
from xmlrel.stream.pipelines import NO_FOCUS, Compiler, Pipeline, Scope
from xmlrel.stream.positions import Focus
from xmlrel.words.syntax import parse
from xmlrel.xpath.syntax import Call, Expr


def with_words(compiler: Compiler, predicate: Expr, words: Expr, paths: Paths) -> Pipeline:
    """The nodes on the paths that pass a predicate, whose `sought_words` are given."""
    typed, matches = compiler.scalars.convert(words, Scope(None), "string"), IndexMatcher(compiler.navigator.snapshot)
    rows = compiler.costs.catalog.count(paths) * compiler.costs.of(predicate, paths).share
    found = Pipeline(lambda _: matches.rows(paths, parse(typed(NO_FOCUS))), paths, rows, runs_once=True)
    return found.then(spill.in_document_order)


def contains_text(compiler: Compiler, call: Call, scope: Scope) -> Callable[[Focus], bool]:
    snapshot, paths = compiler.navigator.snapshot, scope.paths
    if paths and (words := sought_words(call)) and compiler.costs.of(call, paths).prefers_set(scope.calls):
        fixed, matches = compiler.scalars.convert(words, Scope(None), "string"), IndexMatcher(snapshot)

        @cache
        def members() -> Callable[[float], bool]:
            each = (matches.orders(own, parse(fixed(NO_FOCUS))) for own in snapshot.catalog.by_table(paths).values())
            return spill.membership(chain.from_iterable(chain.from_iterable(each)))

        return lambda focus: members()(focus[0][ORDER])
    nodes, typed = (
        compiler.compile(call.arguments[0], scope),
        compiler.scalars.convert(call.arguments[1], scope, "string"),
    )
    wording = ScanMatcher(snapshot)

    def test(focus: Focus) -> bool:
        search = parse(typed(focus))
        return any(wording.matches(row, search) for row in nodes(focus))

    return test
