"""Choose the structural join for a hop that goes up or down, by what is known of its inputs.

The sources of a join are the context nodes, and its targets all the nodes on the hop's tails.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, groupby, islice
from typing import NamedTuple

from xmlrel.model import Row
from xmlrel.plan.links import Link
from xmlrel.plan.nodes import Hop
from xmlrel.stream import spill
from xmlrel.stream.bfs_join import bfs_join
from xmlrel.stream.srpj import srpj_anc, srpj_des
from xmlrel.stream.ssmj import ssmj_anc, ssmj_des
from xmlrel.stream.twig_stack import Edge, edge_pairs


class StructuralJoin(NamedTuple):
    """The algorithm chosen for a hop, with the name that `explain` shows."""

    name: str
    run: Callable[[Iterator[Row], Iterator[Row]], Iterator[Row]]
    """From the sources, and the targets in document order, to the targets that a source leads to, in document order."""
    wants_breadth_first: bool = False
    """Whether the targets must come in breadth-first order instead."""


def choose_join(hop: Hop, *, sources_sorted: bool) -> StructuralJoin:
    """Return the join for a hop. `sources_sorted` says whether the sources will come in document order."""
    link = hop.down or hop.up
    assert link
    is_down = hop.direction == "down"
    is_containment = link.is_exact and hop.direction != "both" and hop.steps[-1].axis != "related"
    if is_containment and not sources_sorted:
        return StructuralJoin("SRPJ-Des" if is_down else "SRPJ-Anc", partial(_run_srpj, link, is_down=is_down))
    if _suits_bfs_join(link):
        join = _bfs(link, is_down=is_down)
    elif is_containment:
        join = StructuralJoin("SSMJ-Des" if is_down else "SSMJ-Anc", partial(_run_ssmj, link, is_down=is_down))
    else:
        join = StructuralJoin("rTwigStack", partial(_run_twig_stack, hop))
    if sources_sorted:
        return join
    return join._replace(run=lambda sources, targets: join.run(spill.in_document_order(sources), targets))


def _suits_bfs_join(link: Link) -> bool:
    """Whether a link joins parents and children that have a `gdorder`, and the breadth-first join is the best for it.

    Parents on several levels have to be sorted, which pays only if they nest.
    """
    children_have_gdorder = link.catalog.by_table(link.lower).keys() in ({"Element"}, {"Attribute"})
    parents_share_table = len(link.catalog.by_table(link.upper)) == 1
    return link.is_direct and children_have_gdorder and parents_share_table and (link.nests or _is_one_level(link))


def _is_one_level(link: Link) -> bool:
    """Whether a link's upper nodes all have one depth, so that their breadth-first order is document order."""
    return len({link.catalog[pathid].depth for pathid in link.upper}) == 1


def _bfs(link: Link, *, is_down: bool) -> StructuralJoin:
    depths = {pathid: link.catalog[pathid].depth for pathid in link.upper | link.lower}
    depth_of = depths.__getitem__
    is_one_level = _is_one_level(link)

    def run(sources: Iterator[Row], targets: Iterator[Row]) -> Iterator[Row]:
        if not is_one_level:
            sources = spill.breadth_first(sources, depth_of)
        if is_down:
            found = bfs_join(sources, targets, depth_of, output_parents=False)
        else:
            found = bfs_join(targets, sources, depth_of, output_parents=True)
        return found if is_one_level else spill.in_document_order(found)

    name = "BFS join, children out" if is_down else "BFS join, parents out"
    return StructuralJoin(name, run, wants_breadth_first=not is_one_level)


def _run_ssmj(link: Link, sources: Iterator[Row], targets: Iterator[Row], *, is_down: bool) -> Iterator[Row]:
    if is_down:
        return ssmj_des(sources, targets, or_self=link.or_self)
    return ssmj_anc(targets, sources, or_self=link.or_self)


def _run_srpj(link: Link, sources: Iterator[Row], targets: Iterator[Row], *, is_down: bool) -> Iterator[Row]:
    """Run SRPJ, which keeps its sources in memory. If they are too many for that, sort them and run SSMJ."""
    in_memory = list(islice(sources, spill.ROWS_IN_MEMORY + 1))
    if len(in_memory) > spill.ROWS_IN_MEMORY:
        return _run_ssmj(link, spill.in_document_order(chain(in_memory, sources)), targets, is_down=is_down)
    if is_down:
        return srpj_des(in_memory, targets, or_self=link.or_self)
    return srpj_anc(targets, in_memory, or_self=link.or_self)


def _run_twig_stack(hop: Hop, sources: Iterator[Row], targets: Iterator[Row]) -> Iterator[Row]:
    """Run the first phase of rTwigStack, on a twig of one edge."""
    edge = Edge(parent=0, child=1, hop=hop)
    found = (target for _, _, target in edge_pairs([sources, targets], [edge]))
    if hop.up:
        return spill.in_document_order(found)
    return (target for target, _ in groupby(found))  # They come in order, once for each source above.
