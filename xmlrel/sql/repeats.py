"""Tell where SQLite would do again, for each of many rows, work that the stream engine does once."""

from xmlrel.plan.costs import Costs
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import Hop, Join, Route, sideways_step
from xmlrel.xpath.analysis import may_fail, uses_current
from xmlrel.xpath.syntax import Context, Expr, Filter, ForEach, Root, SetOperation, Union

_MANY_NODES = 50
"""SQLite reads this many nodes in the time that the stream engine needs to recall a value."""
_MUCH_WORK = 200_000
"""Reading fewer nodes than this, in all, takes too little time to matter."""


class Repeats:
    """Of one statement."""

    def __init__(self, costs: Costs) -> None:
        self._costs = costs
        self.reason: str | None = None

    def is_shared(self, nodes: Expr) -> bool:
        """Whether many context nodes have the same value for a node-set, which SQLite would work out for each."""
        match nodes:
            case Filter(primary) | ForEach(primary) | SetOperation(_, primary) | Join(primary):
                return self.is_shared(primary)
            case Union(operands):
                return any(map(self.is_shared, operands))
            case Route(Root()):
                return self._costs.catalog.count(DOCUMENTS) != 1
            case Route(start, hops):
                return hops[0].direction == "up" or self.is_shared(start)
        return False

    def note(self, nodes: Expr, context: Paths, calls: float) -> None:
        """The node-set is read to its end, that many times."""
        if self.is_shared(nodes) and self._is_costly(nodes, context, calls):
            self.reason = "SQL would evaluate one path again for each of many nodes that share its value"
        elif _looks_sideways(nodes) and self._is_costly(nodes, context, calls):
            self.reason = "SQL would read the same neighbours again for each of many nodes"

    def note_search(self, hop: Hop, sources: float) -> None:
        """Positions are counted on a hop from that many nodes. Value has no index by path, so SQLite scans it."""
        catalog = self._costs.catalog
        if sources <= 1 or not (hop.is_sideways and hop.down) or catalog.by_table(hop.tails).keys() != {"Value"}:
            return
        if hop.is_sibling:
            parents = {catalog[path].parent or 0 for path in hop.tails}
            others = catalog.count(frozenset(child for path in parents for child in catalog.children(path)))
            groups = catalog.count(frozenset(parents))
        else:
            others, groups = catalog.totals.get("Value", 0), catalog.count(DOCUMENTS)
        if hop.tails <= catalog.text_paths:  # Comments and instructions, however many, may all be in one place.
            groups = max(groups, catalog.count(hop.tails))
        if (passed := others / max(groups, 1)) > _MANY_NODES and sources * passed > _MUCH_WORK:
            self.reason = "SQL would pass the same neighbours again for each of many nodes"

    def _is_costly(self, nodes: Expr, context: Paths, calls: float) -> bool:
        return calls > 1 and (touched := self._touched(nodes, context)) > _MANY_NODES and calls * touched > _MUCH_WORK

    def _touched(self, nodes: Expr, context: Paths) -> float:
        match nodes:
            case Union(operands):
                return sum(self._touched(operand, context) for operand in operands)
            case Filter(primary) | ForEach(primary) | SetOperation(_, primary) | Join(primary):
                return max(self._touched(primary, context), self._costs.touched(nodes, context))
        return self._costs.touched(nodes, context)


def _looks_sideways(nodes: Expr) -> bool:
    if not isinstance(nodes, Route) or (index := sideways_step(nodes)) is None:
        return False
    return not (may_fail(nodes) or uses_current(Route(Context(), nodes.hops[index:])))
