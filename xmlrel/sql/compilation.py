"""What the parts of the compiler share: the state of one statement, and the context of one expression in it."""

from collections.abc import Callable
from dataclasses import dataclass

from xmlrel.plan.costs import SEEK_COST, Costs
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.notes import Notes
from xmlrel.sql.builder import RelationBuilder
from xmlrel.sql.joins import AxisJoins
from xmlrel.sql.primitives import NULL, TRUE, Sql, parameter
from xmlrel.sql.relations import NodeColumns, Relation
from xmlrel.sql.repeats import RepeatedWork
from xmlrel.xpath.syntax import Expr, Type


@dataclass(frozen=True)
class SqlScope:
    """The context of an expression, as SQL."""

    node: NodeColumns | None = None
    """The context node. None at the top of a query, where paths start at the documents."""
    calls: float = 1
    """An estimate of how often the expression will be evaluated."""
    position: Sql = TRUE
    size: Sql = TRUE
    item: Sql = NULL
    """In a predicate on a sequence, the value that is tested."""

    @property
    def paths(self) -> Paths:
        """The label paths that the context node can have."""
        return self.node.paths if self.node else DOCUMENTS


CompileScalar = Callable[[Expr, SqlScope, Type], Sql]
"""Compiles any expression and converts its value to a scalar type. It is `ScalarCompiler.convert`."""


class Compilation:
    """The state of one statement while it is compiled: what it is made with, and what has been found out about it."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self.catalog = costs.catalog
        self.build = RelationBuilder(self.catalog)
        self.joins = AxisJoins(self.build, costs)
        self.notes = Notes()
        self.repeated_work = RepeatedWork(costs)
        self.setup_cost = 0.0
        """The estimated work that is done before the first row comes."""
        self.variables: dict[str, str] = {}
        """The name of each variable's parameter."""

    @property
    def has_one_document(self) -> bool:
        return self.catalog.count(DOCUMENTS) == 1

    def variable(self, name: str) -> Sql:
        """Return the parameter to which an XPath variable will be bound."""
        return parameter(self.variables.setdefault(name, f"variable{len(self.variables) + 1}"))

    def distinct(self, relation: Relation, row_count: float) -> Relation:
        """Return a relation's nodes once each, and add what that takes for `row_count` rows to `setup_cost`."""
        if not relation.is_distinct:
            self.setup_cost += row_count * SEEK_COST
        return self.build.distinct(relation)

    def note_full_read(self, nodes: Expr, scope: SqlScope) -> None:
        """Take note that a node-set may be read to its end each time that it is evaluated."""
        self.repeated_work.note_full_read(nodes, scope.paths, scope.calls)
