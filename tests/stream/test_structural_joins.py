"""Each of the papers' joins against its definition by nested loops, and the queries for which each is chosen."""

import random

import pytest
from support.generators import document, seeds
from support.oracle import stored, texts

from bench import baselines
from xmlrel.model import DOCID, MAXORDER, ORDER, PARENTORDER
from xmlrel.stream.bfs_join import bfs_join
from xmlrel.stream.srpj import srpj_anc, srpj_des
from xmlrel.stream.ssmj import ssmj_anc, ssmj_des

DOCUMENT_ORDER = '"order"'
BREADTH_FIRST = "docid, gdorder"


def elements(store, order_by):
    columns = '"order", maxorder, pathid, docid, value, parentorder, parentmax'
    return [tuple(row.values()) for row in store.sql(f"SELECT {columns} FROM Element ORDER BY {order_by}")]


def depth_reader(store):
    """Return what gives the depth of a path id."""
    return {row["pathid"]: row["depth"] for row in store.sql("SELECT pathid, depth FROM Path")}.__getitem__


def random_store(rng):
    return stored(*(document(rng, size=120) for _ in range(3)))


def two_samples(rng, rows):
    """Return two random selections of some rows. Either may be empty, or have them all."""
    shares = rng.choices([0, 0.1, 0.5, 1], weights=[1, 4, 4, 2], k=2)
    return [[row for row in rows if rng.random() < share] for share in shares]


def is_under(lower, upper, *, or_self=False):
    return upper[ORDER] < lower[ORDER] <= upper[MAXORDER] or (or_self and lower[ORDER] == upper[ORDER])


def is_child(lower, upper):
    return lower[PARENTORDER] == upper[ORDER]


@pytest.mark.parametrize("or_self", [False, True])
@pytest.mark.parametrize("seed", seeds(25))
def test_the_selective_joins(seed, or_self):
    rng = random.Random(seed)
    uppers, lowers = two_samples(rng, elements(random_store(rng), DOCUMENT_ORDER))

    def check(ancestors_join, descendants_join):
        ancestors = [upper for upper in uppers if any(is_under(lower, upper, or_self=or_self) for lower in lowers)]
        descendants = [lower for lower in lowers if any(is_under(lower, upper, or_self=or_self) for upper in uppers)]
        assert list(ancestors_join(iter(uppers), lowers, or_self=or_self)) == ancestors
        assert list(descendants_join(uppers, iter(lowers), or_self=or_self)) == descendants

    check(ssmj_anc, ssmj_des)
    rng.shuffle(uppers)
    rng.shuffle(lowers)
    check(srpj_anc, srpj_des)


@pytest.mark.parametrize("seed", seeds(25))
def test_the_breadth_first_join(seed):
    rng = random.Random(seed)
    store = random_store(rng)
    uppers, lowers = two_samples(rng, elements(store, BREADTH_FIRST))
    children = [lower for lower in lowers if any(is_child(lower, upper) for upper in uppers)]
    parents = [upper for upper in uppers if any(is_child(lower, upper) for lower in lowers)]
    assert list(bfs_join(uppers, iter(lowers), depth_reader(store), output_parents=False)) == children
    assert list(bfs_join(uppers, iter(lowers), depth_reader(store), output_parents=True)) == parents


def test_a_childless_parent_last_on_its_level_does_not_consume_deeper_children():
    store = stored("<r><x><p><c>deep</c></p></x><p/></r>")
    _, _, childless, deeper, child = elements(store, BREADTH_FIRST)
    assert list(bfs_join([childless, deeper], [child], depth_reader(store), output_parents=False)) == [child]


@pytest.mark.parametrize("seed", seeds(10))
def test_the_benchmarks_baselines_are_right(seed):
    rng = random.Random(seed)
    uppers, lowers = two_samples(rng, elements(random_store(rng), DOCUMENT_ORDER))
    pairs = sorted(
        (upper, lower)
        for upper in uppers
        for lower in lowers
        if is_under(lower, upper) and upper[DOCID] == lower[DOCID]
    )
    children = sorted(lower for upper, lower in pairs if is_child(lower, upper))
    assert sorted(baselines.stack_tree(uppers, lowers)) == pairs
    assert not lowers or sorted(baselines.range_partition(uppers, lowers)) == pairs
    assert sorted(baselines.queue_join(uppers, lowers)) == children


@pytest.mark.parametrize(
    ("xpath", "operators"),
    [
        ("//a[@k > 0]/b", ["SimplePath", "BFS join, children out", "BFS join, parents out"]),
        ("//a[. != 'y']//c", ["SSMJ-Des"]),
        ("//a[.//c[. > 0]]", ["SSMJ-Anc"]),
        ("//a[.//c = '1']", ["PathWithPredicate", "SRPJ-Anc"]),
        ("//b[. = '1']//c", ["SRPJ-Des"]),
        ("//b~>a", ["rTwigStack"]),
    ],
)
def test_the_stream_engine_chooses_each_operator(xpath, operators):
    store = stored("<r><a k='1'><b><c>1</c></b><a k='0'><b><a><c>2</c></a></b></a></a><a/></r>")
    plan = store.explain(xpath, engine="stream")
    assert (plan.engine, plan.sql) == ("stream", None)
    assert [operator for operator in operators if operator not in str(plan)] == []
    assert texts(store, xpath)
