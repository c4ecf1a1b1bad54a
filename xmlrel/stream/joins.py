"""Choose the join for a hop that goes up or down, by what is known of its inputs."""

from collections.abc import Callable, Iterator
from itertools import chain, groupby, islice
from typing import NamedTuple

from xmlrel.model import Row
from xmlrel.plan.links import Link, Paths
from xmlrel.plan.nodes import Hop
from xmlrel.stream import spill
from xmlrel.stream.bfs_join import bfs_join
from xmlrel.stream.srpj import srpj_anc, srpj_des
from xmlrel.stream.ssmj import ssmj_anc, ssmj_des
from xmlrel.stream.twig_stack import Edge, edge_pairs

Rows = Iterator[Row]


class Join(NamedTuple):
    """The algorithm chosen for a hop, with the name that `explain` shows."""

    name: str
    run: Callable[[Rows, Rows], Rows]
    """From the sources, and the targets in document order, to the targets that a source leads to, in document order."""
    wants_gdorder: bool = False
    """The targets must come breadth-first instead."""


def choose_join(hop: Hop, sources_sorted: bool) -> Join:
    link = hop.down or hop.up
    assert link
    is_down = hop.direction == "down"
    is_twig = hop.direction == "both" or hop.steps[-1].axis == "related"
    if not is_twig and not sources_sorted and link.is_exact:
        return Join(
            "SRPJ-Des" if is_down else "SRPJ-Anc", lambda sources, targets: _srpj(link, is_down, sources, targets)
        )
    has_gdorder = link.catalog.by_table(link.lower).keys() in ({"Element"}, {"Attribute"})
    has_gdorder = has_gdorder and len(link.catalog.by_table(link.upper)) == 1
    if link.is_direct and has_gdorder and (link.nests or _is_one_level(link, link.upper)):
        join = _bfs(link, is_down)
    elif not is_twig and link.is_exact:
        join = Join(
            "SSMJ-Des" if is_down else "SSMJ-Anc", lambda sources, targets: _ssmj(link, is_down, sources, targets)
        )
    else:
        join = Join("rTwigStack", lambda sources, targets: _twig(hop, sources, targets))
    if sources_sorted:
        return join
    return join._replace(run=lambda sources, targets: join.run(spill.in_document_order(sources), targets))


def _is_one_level(link: Link, paths: Paths) -> bool:
    return len({link.catalog[pathid].depth for pathid in paths}) == 1


def _bfs(link: Link, is_down: bool) -> Join:
    depth_of = {pathid: link.catalog[pathid].depth for pathid in link.upper | link.lower}.__getitem__
    is_one_level = _is_one_level(link, link.upper)  # Breadth-first order is then document order.

    def run(sources: Rows, targets: Rows) -> Rows:
        if not is_one_level:
            sources = spill.breadth_first(sources, depth_of)
        parents, children = (sources, targets) if is_down else (targets, sources)
        found = bfs_join(parents, children, depth_of, output_parents=not is_down)
        return found if is_one_level else spill.in_document_order(found)

    return Join("BFS join, " + ("children out" if is_down else "parents out"), run, not is_one_level)


def _ssmj(link: Link, is_down: bool, sources: Rows, targets: Rows) -> Rows:
    return ssmj_des(sources, targets, link.or_self) if is_down else ssmj_anc(targets, sources, link.or_self)


def _srpj(link: Link, is_down: bool, sources: Rows, targets: Rows) -> Rows:
    held = list(islice(sources, spill.IN_MEMORY + 1))
    if len(held) > spill.IN_MEMORY:
        return _ssmj(link, is_down, spill.in_document_order(chain(held, sources)), targets)
    return srpj_des(held, targets, link.or_self) if is_down else srpj_anc(targets, held, link.or_self)


def _twig(hop: Hop, sources: Rows, targets: Rows) -> Rows:
    edge = Edge(0, 1, hop)
    found = (target for _, _, target in edge_pairs([sources, targets], [edge]))
    return spill.in_document_order(found) if hop.up else (row for row, _ in groupby(found))
