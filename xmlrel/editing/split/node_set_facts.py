"""What the split guard knows about a node-set without evaluating it, and how that knowledge combines."""

from collections.abc import Sequence
from typing import NamedTuple

from xmlrel.xpath.syntax import Call, Context, Expr, NodeTest, Path, Root, Step, Union

PARENT_STEP = Step("parent")
_DOCUMENT_STEP = Step("ancestor-or-self", NodeTest(), (Call("not", (Path(Context(), (PARENT_STEP,)),)),))
"""`ancestor-or-self::node()[not(..)]`, which leads from any node to its document node."""


class NodeSetFacts(NamedTuple):
    """What is known of a node-set, or of the context nodes of an expression, over all its evaluations."""

    superset: Expr
    """An expression that needs no context, and gives at least every node that any evaluation gives."""
    has_all_copies: bool
    """Whether the pooled evaluations give every copy of each of their nodes."""
    spans_pieces: bool = False
    """Whether one evaluation may give several copies of a node. Of contexts, only the outermost does."""

    def unpooled(self) -> "NodeSetFacts":
        """Return this context for an evaluation that must be right by itself, without those at the other copies."""
        return self if self.spans_pieces else self._replace(has_all_copies=False)

    def one_at_a_time(self) -> "NodeSetFacts":
        """Return the context of a predicate or of a step, which is evaluated at each of these nodes separately."""
        return self._replace(spans_pieces=False)

    def documents(self) -> Expr:
        """Return an expression for at least the document nodes of these nodes."""
        return followed_by(self.superset, _DOCUMENT_STEP)


OUTERMOST_CONTEXT = NodeSetFacts(Root(), has_all_copies=True, spans_pieces=True)
"""The context of a whole query, which is all the documents at once."""


def union_of(operands: Sequence[NodeSetFacts]) -> NodeSetFacts:
    """Return what is known of the union of some node-sets."""
    return NodeSetFacts(
        Union(tuple(operand.superset for operand in operands)),
        has_all_copies=all(operand.has_all_copies for operand in operands),
        spans_pieces=any(operand.spans_pieces for operand in operands),
    )


def followed_by(nodes: Expr, step: Step) -> Path:
    """Return the path `nodes/step`."""
    if isinstance(nodes, Path):
        return Path(nodes.start, (*nodes.steps, step))
    return Path(nodes, (step,))
