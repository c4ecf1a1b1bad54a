"""Refuse an edit whose XPath may mean something else in the pieces of a split document than in the whole.

A query sees each piece as a document, so a copy of a cut ancestor shows only a part of that ancestor's content. The
guard follows the syntax tree, and asks the store wherever the answer depends on whether a node was cut.

    //i[. = 2]           passes, unless an i was cut
    //g[title]           passes: if any copy has a title, the whole has one, and an edit reaches every copy
    //g[title]/i         is refused if some copies of one g have a title and others have none
    //g[not(title)]      likewise
    //i[1], //i[../t]    are refused if the i, or the t, are children of a cut element
    (//i)[1]             passes, since it counts through all the pieces

Passing is a proof, and a refusal only a doubt. Evaluations are "pooled" when their results are put together: those of
a path at each copy of its context node, if it is only asked whether the path finds anything. Each check ensures that
the pooled result has a copy of every node that the whole document would give, and of no other.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from xmlrel.editing.split.probes import CutProbes
from xmlrel.errors import EditError
from xmlrel.query.execution import Execution, Reader
from xmlrel.storage.edit.split_ancestors import CutNodes
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.xpath.analysis import (
    conjuncts,
    has_position,
    in_same_context,
    is_positional,
    type_of,
    uses_current,
    uses_position,
)
from xmlrel.xpath.functions import NAME_FUNCTIONS
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import (
    ALL_DOCUMENTS,
    POSITION,
    Call,
    Compare,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Item,
    Literal,
    Logical,
    Nodes,
    NodeTest,
    Path,
    Root,
    SetOperation,
    Step,
    Union,
    Variable,
)

_INTO_CONTENT = frozenset({"child", "descendant", "descendant-or-self", "related", "samepath"})
_WITH_ALL_COPIES = frozenset({"child", "descendant", "descendant-or-self", "self", "attribute", "namespace"})
"""The axes that lead from every copy of the context nodes to every copy of the results."""
_PARENT = Step("parent")
_DOCUMENT = Step("ancestor-or-self", NodeTest(), (Call("not", (Path(Context(), (_PARENT,)),)),))


class _Reach(NamedTuple):
    """What is known of a node-set, or of the context nodes of an expression."""

    nodes: Expr
    """An expression that needs no context, and gives at least every node that any evaluation gives."""
    has_all_copies: bool
    """Whether the pooled evaluations give every copy of each of their nodes."""
    spans_pieces: bool = False
    """Whether one evaluation may give several copies of a node. Of contexts, only the outermost does."""


_OUTERMOST = _Reach(Root(), has_all_copies=True, spans_pieces=True)


class SplitGuard:
    """Checks the XPath of an execution when it is made, and then any expressions that are computed from the matches."""

    def __init__(self, reader: Reader, execution: Execution, cut: CutNodes) -> None:
        self._catalog, self._request = execution.snapshot.catalog, execution.request
        self._probes = CutProbes(reader, execution, cut)
        self._current = _OUTERMOST
        self._xpath = self._request.checked(self._catalog)
        self._matches = self._nodes(self._xpath, _OUTERMOST)

    def check_value(self, source: str) -> None:
        """Require that an expression has, at each copy of each match, the value that it has in the whole."""
        self._value(self._from_matches(source), self._current)

    def check_pooled_values(self, source: str) -> None:
        """Require that the copies of each match together give the values that an expression has in the whole."""
        expr = self._from_matches(source)
        if type_of(expr) != "node-set":
            self._value(expr, self._current)
        else:
            self._require_uncut(self._nodes(expr, self._pooled(self._matches)).nodes, expr)

    def _from_matches(self, source: str) -> Expr:
        expr = self._request.checked(self._catalog, source)
        self._current = _Reach(self._matches.nodes, has_all_copies=False)
        if uses_position(expr):
            self._require_countable(self._matches, expr)
        return expr

    # Node-sets

    def _nodes(self, expr: Expr, context: _Reach) -> _Reach:
        match expr:
            case Context():
                return context
            case Root():
                return context if context.spans_pieces else _Reach(_documents_of(context), has_all_copies=False)
            case Current():
                return self._current
            case Nodes():
                return _Reach(expr, has_all_copies=False, spans_pieces=True)
            case Documents(name):
                self._value(name, context)
                named = expr if isinstance(name, Literal | Variable) else ALL_DOCUMENTS
                return _Reach(named, has_all_copies=True, spans_pieces=True)
            case Path(start, steps):
                reach = self._nodes(start, context)
                for step in steps:
                    reach = self._step(step, reach, expr)
                return reach
            case Filter():
                return self._filter(expr, context)
            case ForEach():
                each = self._each(expr, context)
                body = self._nodes(expr.body, each._replace(spans_pieces=False))
                return body._replace(spans_pieces=each.spans_pieces or body.spans_pieces)
            case Union(operands):
                return _union([self._nodes(operand, context) for operand in operands])
            case If(condition, then, otherwise):
                self._truth(condition, context)
                return _union([self._nodes(branch, context) for branch in (then, otherwise)])
            case SetOperation(_, left, right):
                kept, other = (self._nodes(side, _alone(context)) for side in (left, right))
                if not other.has_all_copies and (kept.spans_pieces or other.spans_pieces):
                    self._require_countable(other._replace(spans_pieces=True), expr)
                return kept
            case Call("id", (Literal() | Variable(),)) if context.spans_pieces:
                return context._replace(nodes=expr)
        # What is left is id(), which looks only in the piece of each node.
        documents = [_documents_of(context)]
        for argument in expr.children():
            if type_of(argument) == "node-set":
                documents.append(_documents_of(self._nodes(argument, _alone(context))))
            else:
                self._value(argument, context)
        for each_documents in documents:
            self._require_uncut(each_documents, expr)
        return _Reach(_extended(Union(tuple(documents)), Step("descendant")), has_all_copies=True)

    def _step(self, step: Step, origin: _Reach, path: Expr) -> _Reach:
        bare = replace(step, predicates=())
        self._check_axis(bare, origin, path)
        reach = origin._replace(has_all_copies=origin.has_all_copies and step.axis in _WITH_ALL_COPIES)
        applied = bare
        is_narrowed = True  # A predicate with current() cannot be run apart, so it and those after it are left out.
        for predicate in _one_by_one(step.predicates):
            reach = reach._replace(nodes=_extended(origin.nodes, applied))
            if is_positional(predicate):
                self._check_positions(applied, origin, path)
            reach = self._predicate(predicate, reach, may_pool=not has_position(step))
            is_narrowed = is_narrowed and not uses_current(predicate)
            if is_narrowed:
                applied = replace(applied, predicates=(*applied.predicates, predicate))
        return reach._replace(nodes=_extended(origin.nodes, applied))

    def _check_axis(self, step: Step, origin: _Reach, path: Expr) -> None:
        """Require that the step misses no node that lies in another piece."""
        if step.axis in _INTO_CONTENT and not origin.has_all_copies:
            self._require_same_nodes(step, origin.nodes, path)
        elif step.axis in ("following-sibling", "preceding-sibling"):
            self._require_same_nodes(replace(step, axis="child"), _extended(origin.nodes, _PARENT), path)
        elif step.axis in ("following", "preceding"):
            self._require_uncut(_documents_of(origin), path)

    def _check_positions(self, step: Step, origin: _Reach, path: Expr) -> None:
        """Require that one copy of each context node sees all that the step counts."""
        if step.axis not in _INTO_CONTENT:
            return
        probes, counted = self._probes, Path(Context(), (step,))
        in_doubt = probes.find(
            origin.nodes,
            lambda copies: probes.find_in_several(counted, copies) and probes.differ_in_nodes(counted, copies),
        )
        self._refuse(in_doubt, path)

    def _filter(self, expr: Filter, context: _Reach) -> _Reach:
        has_positions = any(map(is_positional, expr.predicates))
        reach = self._nodes(expr.primary, _alone(context) if has_positions else context)
        is_narrowed = True
        for predicate in _one_by_one(expr.predicates):
            is_count = is_positional(predicate)
            is_narrowed = is_narrowed and not uses_current(predicate) and (context.spans_pieces or not is_count)
            if is_count:
                counted = reach
                if is_narrowed and reach.has_all_copies and isinstance(predicate, Literal):
                    counted = reach._replace(nodes=Filter(reach.nodes, (Compare("<", POSITION, predicate),)))
                self._require_countable(counted, expr)
            reach = self._predicate(predicate, reach, may_pool=not has_positions)
            if is_count:
                reach = reach._replace(has_all_copies=False)
            if is_narrowed:
                reach = reach._replace(nodes=Filter(reach.nodes, (predicate,)))
        return reach

    def _each(self, expr: ForEach, context: _Reach) -> _Reach:
        """The nodes from which the body of `nodes/body` is evaluated."""
        if type_of(expr) == "node-set" and not uses_position(expr.body):
            return self._nodes(expr.nodes, context)
        reach = self._nodes(expr.nodes, _alone(context))
        self._require_countable(reach, expr)
        return reach

    def _predicate(self, predicate: Expr, candidates: _Reach, *, may_pool: bool) -> _Reach:
        """With `may_pool`, it is enough that one copy of a node passes, provided that all of them are tried."""
        context = candidates._replace(spans_pieces=False)
        if is_positional(predicate):
            self._value(predicate, context)
        elif in_doubt := self._disagreement(predicate, context):
            if not (may_pool and candidates.has_all_copies):
                self._refuse(in_doubt, predicate)
            return candidates._replace(has_all_copies=False)
        return candidates

    # Values

    def _truth(self, expr: Expr, context: _Reach) -> None:
        """Require that a condition is at each copy what it is in the whole."""
        self._refuse(self._disagreement(expr, context), expr)

    def _disagreement(self, expr: Expr, context: _Reach) -> StoredNode | None:
        """Require that a condition holds in the whole just if it does at some copy. Find a node whose copies differ."""
        if context.spans_pieces or not _can_pool(expr):
            self._pooled_truth(expr, _alone(context))
            return None
        self._pooled_truth(expr, self._pooled(context))
        return self._probes.find(context.nodes, partial(self._probes.differ_in_truth, Call("boolean", (expr,))))

    def _pooled_truth(self, expr: Expr, context: _Reach) -> None:
        match expr:
            case _ if type_of(expr) == "node-set":
                self._nodes(expr, context)
            case Call("boolean" | "exists", (argument,)) if type_of(argument) == "node-set":
                self._nodes(argument, context)
            case Logical("or", operands):
                for operand in operands:
                    self._pooled_truth(operand, context)
            case Compare(_, left, right):
                are_both_nodes = type_of(left) == type_of(right) == "node-set"
                for side in (left, right):
                    if type_of(side) == "node-set":
                        reach = self._nodes(side, _alone(context) if are_both_nodes else context)
                        self._require_uncut(reach.nodes, expr)
                    else:
                        self._value(side, context)
            case _:
                self._value(expr, context)

    def _value(self, expr: Expr, context: _Reach) -> None:
        """Require that an expression has at each copy the value that it has in the whole."""
        context = _alone(context)
        match expr:
            case _ if type_of(expr) == "node-set":
                reach = self._nodes(expr, context)
                self._require_uncut(reach.nodes, expr)
                self._require_countable(reach, expr)
            case Compare():
                self._truth(expr, context)
            case Logical() | Call("not" | "boolean" | "exists" | "empty"):
                for operand in expr.children():
                    self._truth(operand, context)
            case If(condition, then, otherwise):
                self._truth(condition, context)
                self._value(then, context)
                self._value(otherwise, context)
            case ForEach(_, body):
                self._value(body, self._each(expr, context)._replace(spans_pieces=False))
            case Call(name, (nodes,)) if name == "count" or name in NAME_FUNCTIONS:
                self._require_countable(self._nodes(nodes, context), expr)
            case Call("generate-id", (nodes,)):
                self._require_countable(self._nodes(nodes, context)._replace(spans_pieces=True), expr)
            case Call("path" | "base-uri", (nodes,)):
                self._require_uncut(_documents_of(self._nodes(nodes, context)), expr)
            case _:
                for part in expr.children():
                    self._value(part, context)

    # Questions to the store

    def _pooled(self, context: _Reach) -> _Reach:
        """The context of the evaluations at every copy of each context node."""
        nodes = context.nodes if context.has_all_copies else self._probes.with_all_copies(context.nodes)
        return _Reach(nodes, has_all_copies=True)

    def _require_uncut(self, nodes: Expr, part: Expr) -> None:
        self._refuse(self._probes.find(nodes), part)

    def _require_countable(self, reach: _Reach, part: Expr) -> None:
        """Require that no evaluation gives two copies of one node."""
        if reach.spans_pieces:
            self._refuse(self._probes.find(reach.nodes) or self._probes.find_owner(reach.nodes), part)

    def _require_same_nodes(self, step: Step, origins: Expr, part: Expr) -> None:
        differ = partial(self._probes.differ_in_nodes, Path(Context(), (step,)))
        self._refuse(self._probes.find(origins, differ), part)

    def _refuse(self, cut: StoredNode | None, part: Expr) -> None:
        if cut is None:
            return
        what = self._catalog.expression(cut.pathid) if cut.pathid else "the document"
        raise EditError(
            f"`split=` has cut {what} into copies that each hold only their own piece, so {show(part)} may not have "
            "the one value that it has in the whole document. Nothing was changed. Go by attributes or by what lies "
            "within a record, count through a whole path as in (//name)[1], or load the file without `split=`"
        )


def _alone(context: _Reach) -> _Reach:
    """The context of one evaluation that is pooled with no other."""
    return context if context.spans_pieces else context._replace(has_all_copies=False)


def _union(reaches: list[_Reach]) -> _Reach:
    return _Reach(
        Union(tuple(reach.nodes for reach in reaches)),
        has_all_copies=all(reach.has_all_copies for reach in reaches),
        spans_pieces=any(reach.spans_pieces for reach in reaches),
    )


def _extended(nodes: Expr, step: Step) -> Path:
    return Path(nodes.start, (*nodes.steps, step)) if isinstance(nodes, Path) else Path(nodes, (step,))


def _documents_of(reach: _Reach) -> Expr:
    return _extended(reach.nodes, _DOCUMENT)


def _one_by_one(predicates: tuple[Expr, ...]) -> list[Expr]:
    """`[a and b]` as `[a][b]`, so that b is judged only where a holds. `[a and position() = 1]` has to stay."""
    parts: list[Expr] = []
    for predicate in predicates:
        if is_positional(predicate):
            parts.append(predicate)
        else:
            parts += (Call("boolean", (part,)) if is_positional(part) else part for part in conjuncts(predicate))
    return parts


def _can_pool(condition: Expr) -> bool:
    """Whether a condition looks into any node's content, and can be evaluated given only its context node."""
    steps = (step for part in condition.walk() if isinstance(part, Path) for step in part.steps)
    reads_item = any(isinstance(part, Item) for part in in_same_context(condition))
    needs_more = reads_item or uses_position(condition) or uses_current(condition)
    return not needs_more and any(step.axis in _INTO_CONTENT for step in steps)
