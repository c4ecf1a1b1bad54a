"""Each join against its definition by nested loops."""

import random

import pytest
from support.generators import document, seeds
from support.oracle import stored

from bench import baselines
from xmlrel.model import DOCID, MAXORDER, ORDER, PARENTORDER
from xmlrel.stream.bfs_join import bfs_join
from xmlrel.stream.srpj import srpj_anc, srpj_des
from xmlrel.stream.ssmj import ssmj_anc, ssmj_des


def elements(store, order='"order"'):
    columns = '"order", maxorder, pathid, docid, value, parentorder, parentmax'
    return [tuple(row.values()) for row in store.sql(f"SELECT {columns} FROM Element ORDER BY {order}")]


def depths(store):
    return {row["pathid"]: row["depth"] for row in store.sql("SELECT pathid, depth FROM Path")}.__getitem__


def two_lists(seed, order='"order"'):
    rng = random.Random(seed)
    store = stored(*(document(rng, size=120) for _ in range(3)))
    rows = elements(store, order)
    return (
        store,
        rng,
        *([row for row in rows if rng.random() < share] for share in rng.choices([0, 0.1, 0.5, 1], [1, 4, 4, 2], k=2)),
    )


def holds(above, below, or_self):
    return above[ORDER] + (not or_self) <= below[ORDER] <= above[MAXORDER]


@pytest.mark.parametrize("or_self", [False, True])
@pytest.mark.parametrize("seed", seeds(25))
def test_the_selective_joins(seed, or_self):
    _, rng, above, below = two_lists(seed)
    for anc, des in ((ssmj_anc, ssmj_des), (srpj_anc, srpj_des)):
        assert list(anc(iter(above), below, or_self)) == [a for a in above if any(holds(a, b, or_self) for b in below)]
        assert list(des(above, iter(below), or_self)) == [b for b in below if any(holds(a, b, or_self) for a in above)]
        rng.shuffle(above)
        rng.shuffle(below)


@pytest.mark.parametrize("seed", seeds(25))
def test_the_breadth_first_join(seed):
    store, _, parents, children = two_lists(seed, "docid, gdorder")
    assert list(bfs_join(parents, iter(children), depths(store), output_parents=False)) == [
        child for child in children if any(child[PARENTORDER] == parent[ORDER] for parent in parents)
    ]
    assert list(bfs_join(parents, iter(children), depths(store), output_parents=True)) == [
        parent for parent in parents if any(child[PARENTORDER] == parent[ORDER] for child in children)
    ]


def test_a_childless_parent_last_on_its_level_does_not_consume_deeper_children():
    store = stored("<r><x><p><c>deep</c></p></x><p/></r>")
    _, _, childless, deeper, child = elements(store, "gdorder")
    assert list(bfs_join([childless, deeper], [child], depths(store), output_parents=False)) == [child]


@pytest.mark.parametrize("seed", seeds(10))
def test_the_benchmarks_baselines_are_right(seed):
    _, _, above, below = two_lists(seed)
    pairs = sorted((a, b) for a in above for b in below if holds(a, b, False) and a[DOCID] == b[DOCID])
    assert sorted(baselines.stack_tree(above, below)) == pairs
    assert not below or sorted(baselines.range_partition(above, below)) == pairs
    assert sorted(baselines.queue_join(above, below)) == sorted(b for a, b in pairs if b[PARENTORDER] == a[ORDER])
